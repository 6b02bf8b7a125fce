"""Run jobs of a plan: `python -m nlmm.study.running.runner PLAN OUTPUT... THREADS`."""

import contextlib
import gc
import importlib
import sys
import warnings
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import threadpoolctl

from nlmm.errors import InputError, Notice, as_command
from nlmm.io.storage import Writer, read_attributes, writing
from nlmm.io.user_code import split_reference
from nlmm.linalg.choice import linear_solver
from nlmm.study import spares
from nlmm.study.descriptions import description
from nlmm.study.plan import read_plan
from nlmm.study.reads import Reads, files_read
from nlmm.study.records import Plan, PlannedJob, choices_of
from nlmm.study.running.job import Job, Outcome, load_job, outcome
from nlmm.study.running.machine import machine
from nlmm.study.running.timing import Compilation

_SNAKEMAKES_FILE = ".snakemake_timestamp"  # which it touches in every folder that a job makes


def run(plan: Plan, output: Path, threads: int) -> None:
    run_batch(plan, [output], threads)


def run_batch(plan: Plan, outputs: list[Path], threads: int) -> None:
    """Jobs of one model, which is loaded once."""
    waiting = []
    for output in outputs:
        name = _job_of(output)
        if name not in plan.jobs:
            raise InputError(f"{name} is no part of this study")
        if spares.take(output):
            print(f"{name}: kept from an earlier attempt")
        else:
            waiting.append(output)
    if not waiting:
        return
    names = list(map(_job_of, waiting))
    stage = importlib.import_module(f"nlmm.study.running.{waiting[0].parent.name}")
    is_users = _runs_users_code(plan, plan.jobs[names[0]])
    is_data = plan.models[plan.jobs[names[0]].model].is_data
    with files_read() if is_users else contextlib.nullcontext(Reads()) as reads:
        # What is read to load data goes on a record of its own, since the job's name has the data.
        with files_read() if is_users and is_data else contextlib.nullcontext():
            job = load_job(plan, names, waiting[0].parent.parent)
        with threadpoolctl.threadpool_limits(threads):
            for output in waiting:
                _make_store(stage, job, output, reads)
                job = replace(job, is_warm=True)


def _make_store(stage: Any, job: Job, output: Path, reads: Reads) -> None:
    name = _job_of(output)
    planned = job.plan.jobs[name]
    with writing(output) as store:
        result = _run_stage(stage, job, planned, store)
        store.attrs["reads"] = _all_reads(job, planned, reads)
        store.attrs |= asdict(result) | description(job.plan, planned) | {"machine": machine()}
        store.reserve(_SNAKEMAKES_FILE)
    if planned.resources.is_short:
        spares.keep(output)
    print(f"{name}: {result.status} {result.message}")


def _job_of(store: Path) -> str:
    return f"{store.parent.name}/{store.stem}"


def _run_stage(stage: Any, job: Job, planned: PlannedJob, store: Writer) -> Outcome:
    model = job.plan.models[planned.model]
    compilation = Compilation()
    result = Outcome()
    with compilation.watched(), _notices() as notices:
        try:
            if not model.is_data and split_reference(model.source) and planned.runs:
                compilation.warm_up(job.fom, job.run(planned.runs[0]).inputs[0])
            with linear_solver(model.linear_solver):
                stage.run(job, planned.task, store)
        except (Exception, SystemExit) as error:
            result = outcome(error)
    store.attrs |= {"compile_s": compilation.seconds, "notices": notices}
    return result


@contextlib.contextmanager
def _notices() -> Iterator[list[str]]:
    """Show notices as before, and also collect them for the store."""
    notices: list[str] = []
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
        if issubclass(category, Notice) and str(message) not in notices:
            notices.append(str(message))
        show(message, category, *more, **named)

    with warnings.catch_warnings():
        warnings.showwarning = collect
        yield notices


def _runs_users_code(plan: Plan, planned: PlannedJob) -> bool:
    model = plan.models[planned.model]
    sources = [] if model.is_data else [model.source]
    sources += [choice.source for choice in choices_of(planned.task)]
    return any(map(split_reference, sources))


def _all_reads(job: Job, planned: PlannedJob, reads: Reads) -> dict[str, str | None]:
    """A store is out of date as soon as one that it was made from is."""
    model = job.plan.models[planned.model]
    in_the_name = planned.files if model.is_data else model.files | planned.files
    record = reads.as_record(Path(job.plan.folder), in_the_name)
    for earlier in planned.inputs:
        inherited = read_attributes(job.stores / f"{earlier}.zarr").get("reads", {})
        for entry, known in inherited.items():
            if record.setdefault(entry, known) != known:
                record[entry] = "changed between two jobs"
    return record


def main() -> None:
    gc.freeze()  # or each collection, in a timing and at the exit, walks through all libraries
    plan, *names, threads = sys.argv[1:]
    outputs = list(map(Path, names))
    try:
        run_batch(read_plan(Path(plan), *map(_job_of, outputs)), outputs, int(threads))
    except MemoryError:
        sys.exit(f"nlmm: error: out of memory for {outputs[0]}. Give it more and run again")


if __name__ == "__main__":
    with as_command():
        main()
