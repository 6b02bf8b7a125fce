"""What a stage is given, and how a failure becomes a result."""

import errno
import traceback
import warnings
from collections import ChainMap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.cost import untimed
from nlmm.errors import DivergedError, InputError, Notice, NumericalError, UnsupportedError
from nlmm.io.loading import load_model
from nlmm.io.storage import Store, StoreError
from nlmm.models.model import Model
from nlmm.reduction import methods
from nlmm.roms.snapshots import Snapshots, Trajectory
from nlmm.simulation.run_specs import RunSpec
from nlmm.simulation.runs import Run, Training
from nlmm.simulation.time_grid import TimeGrid
from nlmm.study.reads import digest_if_any
from nlmm.study.records import Plan, PlannedChoice
from nlmm.study.running.timing import Timing

# Faults of the machine, which say nothing about a method and may be gone at the next attempt.
_PASSING_ERRNOS = {
    errno.EAGAIN,
    errno.EDQUOT,
    errno.EFBIG,
    errno.EINTR,
    errno.EIO,
    errno.EMFILE,
    errno.ENFILE,
    errno.ENOMEM,
    errno.ENOSPC,
    errno.EROFS,
    errno.ESTALE,
}


@dataclass(frozen=True)
class Outcome:
    status: str = "ok"
    message: str = ""


class Upstream(Exception):
    """A store that this job reads holds a failure, which then is this job's result too."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome.message)
        self.outcome = outcome


@dataclass(frozen=True)
class Job:
    plan: Plan
    fom: Model
    stores: Path
    is_warm: bool = False  # whether it follows a job like it in this process
    _opened: dict[str, Store] = field(default_factory=dict)
    _runs: dict[str, Run] = field(default_factory=dict)

    def run(self, name: str) -> Run:
        if name not in self._runs:
            planned = self.plan.runs[name]
            spec = RunSpec(name, **planned.spec)
            self._runs[name] = spec.run(self.fom, TimeGrid(**planned.grid))
        return self._runs[name]

    def read(self, job: str, what: str = "") -> Store:
        """The store of an earlier job. `what` goes before the message of its failure."""
        if job not in self._opened:
            self._opened[job] = Store(self.stores / f"{job}.zarr")
        store = self._opened[job]
        if store.attrs["status"] != "ok":
            status = "skipped" if store.attrs["status"] == "skipped" else "failed"
            raise Upstream(Outcome(status, what + store.attrs["message"]))
        return store

    def choice(self, axis: methods.Axis, planned: PlannedChoice) -> methods.Choice:
        choice = methods.choose(axis, planned.source, planned.options)
        choice.options.check(self.fom)
        return choice

    def training(self, planned: PlannedChoice) -> Training | None:
        if not planned.train:
            return None
        left_out = self.failed_draws(planned)
        if not (kept := [run for run in planned.train if run not in left_out]):
            reason = next(iter(left_out.values()))
            raise Upstream(Outcome("failed", f"the FOM fails on every training draw: {reason}"))
        return Training(tuple(map(self.run, kept)))

    def failed_draws(self, planned: PlannedChoice) -> dict[str, str]:
        """The training draws on which the FOM fails, each with its name and the reason."""
        failures = {}
        for number, (run, job) in enumerate(planned.screens.items()):
            try:
                self.read(job, f"drawn[{number}] ")
            except Upstream as failure:
                failures[run] = failure.outcome.message
        return failures

    def snapshots(self, planned: PlannedChoice) -> tuple[Snapshots | None, Timing]:
        """The FOM's training runs, whose states stay on disk, and what they have cost."""
        if not planned.snapshots:
            return None, Timing()
        trajectories = []
        cost = Timing()
        left_out = self.failed_draws(planned)
        for index, (run, job) in enumerate(zip(planned.train, planned.snapshots, strict=True)):
            if run in left_out:
                continue
            which = f" {index + 1} of {len(planned.train)}" if len(planned.train) > 1 else ""
            store = self.read(job, f"the FOM's training run{which}: ")
            trajectories.append(Trajectory(self.run(run), store["y"], StoredStates(store)))
            cost += Timing(**store.attrs["timing"])
        return Snapshots(trajectories), cost


def load_job(plan: Plan, names: list[str], stores: Path, model_key: str = "") -> Job:
    """For jobs of one model. `model_key` takes another with the same data, for its names."""
    model = plan.models[model_key or plan.jobs[names[0]].model]
    files = ChainMap(*(plan.jobs[name].files for name in names), model.files)
    for file, known in files.items():
        if digest_if_any(Path(file)) != known:
            raise InputError(f"{file} changed while the study was running; run snakemake again")
    with warnings.catch_warnings(action="ignore", category=Notice):  # the planner has shown them
        fom = load_model(model.source, **model.parameters)
    return Job(plan, fom, stores)


def outcome(error: BaseException) -> Outcome:
    """The status and message of an error. A passing fault is raised again: it is no result."""
    _raise_if_passing(error)
    if isinstance(error, Upstream):
        return error.outcome
    if isinstance(error, DivergedError):
        return Outcome("diverged", str(error))
    if isinstance(error, UnsupportedError):
        return Outcome("skipped", str(error))
    if isinstance(error, InputError | NumericalError):
        return Outcome("failed", str(error))
    print("".join(traceback.format_exception(error)))  # into the job's log
    return Outcome("failed", f"{type(error).__name__}: {error}")


def _raise_if_passing(error: BaseException | None) -> None:
    while error is not None:
        if isinstance(error, MemoryError | StoreError | MissingResource):
            raise error
        if isinstance(error, ImportError | FileNotFoundError | PermissionError):
            print("".join(traceback.format_exception(error)))  # into the job's log
            remedy = "Install it" if isinstance(error, ImportError) else "Mend that"
            raise MissingResource(f"{str(error).rstrip('.')}. {remedy} and run again")
        if isinstance(error, OSError) and error.errno in _PASSING_ERRNOS:
            raise error
        error = error.__cause__ or (error.__context__ if error.__suppress_context__ else None)


class MissingResource(InputError):
    """A package or a file that is not to be had here and now, but may be at the next attempt."""


class StoredStates:
    """A stored trajectory, shape (times, n). Only what is indexed is read, and never timed."""

    ndim = 2

    def __init__(self, store: Store) -> None:
        self._states = store.lazy("x")
        self.shape = self._states.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Any:
        step = self._states.chunks[0]
        for start in range(0, len(self), step):
            yield from self[start : start + step]

    def __getitem__(self, index: Any) -> Array:
        parts = index if isinstance(index, tuple) else (index,)
        with untimed():
            if all(map(_is_plain_index, parts)):
                return np.asarray(self._states[index])
            return self._states[...][index]  # zarr lacks numpy's other ways to index

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self[...]


def _is_plain_index(part: Any) -> bool:
    if isinstance(part, slice):
        return part.step is None or part.step > 0
    return part is Ellipsis or isinstance(part, int | np.integer)
