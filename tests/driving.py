"""Running studies: through real Snakemake, or much faster in this process."""

import contextlib
import json
import os
import re
import subprocess
import sys
import tracemalloc
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import yaml

from nlmm.report.rows import Results
from nlmm.study.planning.planner import Planner
from nlmm.study.records import Plan, from_plain
from nlmm.study.running import runner

from cases import ROOT

SNAKEMAKE = [sys.executable, "-m", "snakemake"]
FULL_LOG = {"SNAKEMAKE_LOGGER_NLMM_FULL": "true"}  # or a check of the job log could not fail
TINY = {
    "name": "tiny",
    "models": [
        {
            "benchmark": "chafee_infante",
            "parameters": {"size": 40},
            "t_end": 0.5,
            "test": {"same": "(1 + cos(pi*t)) / 2"},
        }
    ],
    "methods": [
        {"kind": "pod"},
        {"kind": "nlmm", "generators": {"kind": "linear", "shift": [1, 10, 100], "x0": 1}},
    ],
    "r_defl": [2, 3],
}


def write(folder, study):
    text = study if isinstance(study, str) else yaml.safe_dump(study, sort_keys=False)
    (folder / "study.yaml").write_text(text, encoding="utf-8")
    return folder / "study.yaml"


def arguments(folder, root=ROOT):
    return ["-s", root / "Snakefile", "-d", folder, "--configfile", folder / "study.yaml"]


def run(command, ok=True, env=None, **options):
    """What the command prints, on both streams."""
    done = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | FULL_LOG | (env or {}),
        timeout=600,
        check=False,
        **options,
    )
    assert (done.returncode == 0) == ok, done.stdout
    return done.stdout


def snakemake(folder, *more, root=ROOT, **options):
    return run([*SNAKEMAKE, *more, *arguments(folder, root)], **options)


def tables_only(folder, name, *more, **options):
    """Without the report, which takes a while."""
    return snakemake(folder, f"results/{name}/summary.csv", *more, **options)


def planned(folder, **options):
    """How many numerical jobs of each stage a run would start."""
    printed = snakemake(folder, "--dry-run", **options)
    return Counter(re.findall(r"output: results/store/(\w+)/", printed))


def summary(folder, name):
    return pd.read_csv(folder / "results" / name / "summary.csv").astype({"variant": object})


def plan_in(folder):
    """The plan of the folder's study, as a job reads it from its file."""
    with contextlib.chdir(folder):
        plan = Planner(folder / "study.yaml", {}).plan()
    return from_plain(Plan, json.loads(json.dumps(asdict(plan))))


def missing(folder):
    """How many stores of each stage are still to be made."""
    jobs = plan_in(folder).jobs
    absent = (job for job in jobs if not (folder / f"results/store/{job}.zarr").exists())
    return Counter(job.partition("/")[0] for job in absent)


def peak_memory_of_run(folder):
    tracemalloc.start()
    run_here(folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run_here(folder):
    """Make the missing stores without Snakemake, and return the summary's rows."""
    plan = plan_in(folder)
    with contextlib.chdir(folder):
        for job in plan.jobs:  # each comes after those that it reads
            if not (store := Path(f"results/store/{job}.zarr")).exists():
                runner.run(plan, store, threads=1)
    return Results(plan, folder / "results" / plan.name).table
