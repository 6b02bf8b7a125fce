"""Run one job of a plan: `python -m nlmm.study.running.runner PLAN OUTPUT THREADS`."""

import importlib
import sys
import warnings
from pathlib import Path
from typing import Any

import threadpoolctl

from nlmm.errors import InputError, Notice, as_command
from nlmm.io.loading import load_model
from nlmm.io.storage import writing
from nlmm.study.plan import Plan
from nlmm.study.planning.hashing import file_digest
from nlmm.study.running.job import Job, outcome
from nlmm.study.running.timing import machine, warm_up


def load_job(plan: Plan, name: str, stores: Path) -> Job:
    if name not in plan.jobs:
        raise InputError(f"{name} is no longer part of the study; run snakemake again")
    job = plan.jobs[name]
    model = plan.data["models"][job["model"]]
    for file, planned in (model["files"] | job["files"]).items():
        if not Path(file).is_file() or file_digest(Path(file)) != planned:
            raise InputError(f"{file} changed while the study was running; run snakemake again")
    with warnings.catch_warnings(action="ignore", category=Notice):  # the planner has shown them
        fom = load_model(model["source"], **model["parameters"])
    inputs = {role: stores / f"{upstream}.zarr" for role, upstream in job["inputs"].items()}
    return Job(fom, job["options"], inputs, warm_up())


def run(plan: Plan, output: Path, threads: int) -> None:
    name = f"{output.parent.name}/{output.stem}"
    stage = importlib.import_module(f"nlmm.study.running.{output.parent.name}")
    job = load_job(plan, name, output.parent.parent)
    with threadpoolctl.threadpool_limits(threads), writing(output) as store:
        result: dict[str, Any] = {"status": "ok", "message": ""}
        try:
            stage.run(job, store)
        except (Exception, SystemExit) as error:
            result = outcome(error)
        planned = plan.jobs[name]
        store.attrs |= result | {
            "model": plan.data["models"][planned["model"]],
            "options": planned["options"],
            "inputs": planned["inputs"],
            "compile_s": job.compile_s,
            "machine": machine(),
        }
    print(f"{name}: {result['status']} {result['message']}")


if __name__ == "__main__":
    with as_command():
        try:
            run(Plan(Path(sys.argv[1])), Path(sys.argv[2]), int(sys.argv[3]))
        except MemoryError:
            sys.exit(f"nlmm: error: out of memory for {sys.argv[2]}. Give it more and run again")
