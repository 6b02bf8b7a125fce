"""The cluster profiles, and the installed package. CI runs the tests marked `cluster`."""

import os
import re
import sys
from pathlib import Path

import pytest

from nlmm.io.storage import Store
from nlmm.study import slurm_status
from nlmm.study.plan import store_paths

from cases import ROOT
from driving import TINY, plan_in, planned, run, snakemake, summary, write

# It runs the job at once. With FIRST_IS_KILLED, the first one ends as at a time limit, in silence.
FAKE_SBATCH = """#!/bin/sh
for script; do :; done
echo "$*" >> submitted
number=$(wc -l < submitted)
if [ -n "$FIRST_IS_KILLED" ] && [ "$number" -eq 1 ]; then state=TIMEOUT
elif sh "$script" >> jobs.log 2>&1; then state=COMPLETED
else state=FAILED
fi
echo $state > "state-$number"
echo "$number"
"""
FAKE_SQUEUE = """#!/bin/sh
for argument; do case $argument in --jobs=*) cat "state-${argument#--jobs=}";; esac; done
"""
METHOD = """
def basis(fom):
    if fom.n_states == 80:
        raise MemoryError
    return [1.0] * fom.n_states
"""
CANCELLED_AT_FIRST = """
import os, subprocess, time

def basis(fom):
    if not os.path.exists("tried"):
        open("tried", "w").close()
        subprocess.run(["scancel", os.environ["SLURM_JOB_ID"]], check=True)
        time.sleep(100)
    return [1.0] * fom.n_states
"""


def fake_commands(folder, **scripts):
    """The environment in which these stand in for SLURM's."""
    (folder / "bin").mkdir()
    for name, script in scripts.items():
        (folder / "bin" / name).write_text(script)
        (folder / "bin" / name).chmod(0o755)
    return {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}


def submit_bases(folder, model, method, *more, **options):
    """Make the study's bases through the generic profile. Returns their stores."""
    (folder / "m.py").write_text(method)
    write(folder, {"models": TINY["models"][0] | model, "methods": {"kind": "m.py"}})
    stores = store_paths(job for job in plan_in(folder).jobs if job.startswith("basis/"))
    profile = ["--workflow-profile", ROOT / "profiles/cluster-generic"]
    profile += ["--seconds-between-status-checks", "1", "--latency-wait", "1"]
    snakemake(folder, *stores, *profile, *more, cwd=folder, **options)
    return [folder / store for store in stores]


def requested_mb(folder):
    return [int(mb) for mb in re.findall(r"--mem=(\d+)", (folder / "submitted").read_text())]


@pytest.mark.slow
def test_a_job_that_the_scheduler_kills_is_tried_again_with_more(tmp_path):
    env = fake_commands(tmp_path, sbatch=FAKE_SBATCH, squeue=FAKE_SQUEUE)
    large = {"parameters": {"size": 120_000}}
    (store,) = submit_bases(tmp_path, large, METHOD, env=env | {"FIRST_IS_KILLED": "1"})
    first, second = requested_mb(tmp_path)
    assert store.exists() and second == 2 * first and first > 1000


@pytest.mark.slow
def test_a_failing_job_costs_its_group_no_store_and_no_work(tmp_path):
    env = fake_commands(tmp_path, sbatch=FAKE_SBATCH, squeue=FAKE_SQUEUE)
    sizes = {"grid": {"size": [70, 80, 90, 100]}}
    stores = submit_bases(tmp_path, sizes, METHOD, "--retries", "1", env=env, ok=False)
    assert len(requested_mb(tmp_path)) == 2  # all four share a submission, and then its retry
    assert [store.exists() for store in stores] == [True, False, True, True]
    for store in stores[2:]:
        assert Store(store)["V"].shape[1] == 1
    logs = [path.read_text() for path in tmp_path.glob("results/store/logs/basis/*")]
    assert sum("kept from an earlier attempt" in log for log in logs) == 3
    assert planned(tmp_path)["basis"] == 1 and not list(tmp_path.glob("results/store/.spares"))


@pytest.mark.parametrize(
    ("squeue", "sacct", "expected"),
    [
        ("echo PENDING", "", "running"),
        ("echo COMPLETING", "", "running"),
        ("echo COMPLETED", "", "success"),
        ("echo OUT_OF_MEMORY", "", "failed"),
        ("echo 'CLUSTER: x'; echo TIMEOUT", "", "failed"),
        ("echo 'Invalid job id' >&2; exit 1", "echo CANCELLED by 0", "failed"),
        ("echo 'Invalid job id' >&2; exit 1", "echo 'it is disabled' >&2; exit 1", "success"),
        ("echo 'Unable to contact slurm controller' >&2; exit 1", "", "running"),
    ],
)
def test_the_status_of_a_slurm_job(tmp_path, monkeypatch, squeue, sacct, expected):
    env = fake_commands(tmp_path, squeue=f"#!/bin/sh\n{squeue}", sacct=f"#!/bin/sh\n{sacct}")
    monkeypatch.setenv("PATH", env["PATH"])
    assert slurm_status.status("12;x") == expected


@pytest.mark.cluster
def test_a_job_that_a_real_slurm_cancels_is_tried_again(tmp_path):
    (store,) = submit_bases(tmp_path, {}, CANCELLED_AT_FIRST)
    assert store.exists() and len(list(tmp_path.glob(".snakemake/nlmm/cluster-*.log"))) == 2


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
