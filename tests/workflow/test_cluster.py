"""The cluster profiles, and the installed package. CI runs the tests marked `cluster`."""

import os
import re
import sys
from pathlib import Path

import pytest

from cases import ROOT
from driving import TINY, run, summary, tables_only, write

FAKE_SBATCH = """#!/bin/sh
for script; do :; done
echo "$*" >> "{log}"
[ "$(wc -l < "{log}")" -gt 1 ] || FAULT=1; export FAULT
sh "$script" >> "{log}.out" 2>&1
echo 1
"""
FIRST_TRY_FAILS = """
import os

def basis(fom):
    if os.environ.get("FAULT"):
        raise MemoryError
    return fom.B.toarray()
"""


@pytest.mark.slow
def test_requests_follow_the_size_grow_on_retry_and_short_jobs_are_grouped(tmp_path):
    (sbatch := tmp_path / "sbatch").write_text(FAKE_SBATCH.format(log=tmp_path / "submitted"))
    sbatch.chmod(0o755)
    (tmp_path / "m.py").write_text(FIRST_TRY_FAILS)
    large = TINY["models"][0] | {"parameters": {"size": 120_000}}
    small = TINY["models"][0] | {"grid": {"size": [70, 80, 90]}}
    profile = "--workflow-profile", ROOT / "profiles/cluster-generic"
    env, requests = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}, []
    for model in (large, small):
        write(tmp_path, TINY | {"models": model, "methods": {"kind": "m.py"}, "reference": False})
        target = re.findall(
            r"output: (results/store/basis/\S+)", tables_only(tmp_path, "tiny", "-n")
        )
        (tmp_path / "submitted").write_text("\n" * (model is small))
        run(
            [
                sys.executable,
                "-m",
                "snakemake",
                *target,
                *profile,
                "-s",
                ROOT / "Snakefile",
                "--configfile",
                "study.yaml",
            ],
            env=env,
            cwd=tmp_path,
        )
        requests.append(
            [int(mb) for mb in re.findall(r"--mem=(\d+)", (tmp_path / "submitted").read_text())]
        )
        assert all((tmp_path / store).exists() for store in target)
    (first, second), (three_jobs,) = requests
    assert second == 2 * first and first > 1000 and three_jobs < 2 * 700


@pytest.mark.cluster
@pytest.mark.parametrize("profile", ["slurm", "cluster-generic"])
def test_slurm_gives_the_errors_of_a_local_run(tmp_path, profile):
    """With the wheel's own commands, in a folder made by `nlmm init`."""
    commands = Path(os.environ.get("NLMM_INSTALLED_IN", sys.prefix)) / "bin"
    flags = ["--workflow-profile", f"profiles/{profile}"]
    if profile == "slurm":  # a test cluster has no accounting
        flags += ["--slurm-status-command", "squeue", "--slurm-no-account"]
        flags += ["--slurm-init-seconds-before-status-checks", "2"]
    for folder, more in ((tmp_path / "local", []), (tmp_path / "cluster", flags)):
        run([commands / "nlmm", "init", folder])
        write(folder, TINY)
        printed = run([commands / "snakemake", *more, "--configfile", "study.yaml"], cwd=folder)
    assert re.search("submitted with SLURM jobid|external jobid", printed)
    local, cluster = (summary(tmp_path / name, "tiny").rel_l1 for name in ("local", "cluster"))
    assert len(local) == 4 and cluster.tolist() == pytest.approx(local.tolist(), rel=1e-12)
