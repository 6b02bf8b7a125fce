"""Running studies through real Snakemake."""

import os
import re
import subprocess
import sys
from collections import Counter

import pandas as pd
import yaml

from cases import ROOT

SNAKEMAKE = [sys.executable, "-m", "snakemake"]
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
        env=os.environ | (env or {}),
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
