"""What a stage is given, and how a failure becomes a result."""

import errno
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.cost import untimed
from nlmm.errors import DivergedError, InputError, NumericalError, UnsupportedError
from nlmm.io.storage import Store, StoreError
from nlmm.models.model import Model
from nlmm.simulation.runs import Run, Training
from nlmm.simulation.signals import as_signal
from nlmm.simulation.time_grid import TimeGrid

_IN_MEMORY = 2**26  # entries of a trajectory that is read at once
_PASSING = {
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.ENOMEM),
    *(errno.EMFILE, errno.ENFILE, errno.ESTALE, errno.EINTR, errno.EAGAIN),
}


class Upstream(Exception):
    """A store that this job reads holds a failure, which then is this job's result too."""


@dataclass(frozen=True)
class Job:
    fom: Model
    options: dict[str, Any]
    inputs: dict[str, Path]
    compile_s: float = 0.0

    def experiment(self, run: dict[str, Any]) -> Run:
        return Run(as_signal(run["signal"], self.fom.n_inputs), TimeGrid(**run["grid"]))

    @property
    def training(self) -> Training | None:
        return (
            Training((self.experiment(self.options["training"]),))
            if "training" in self.options
            else None
        )

    def read(self, role: str, what: str = "") -> Store:
        store = Store(self.inputs[role])
        if (status := store.attrs["status"]) != "ok":
            raise Upstream(
                status if status == "skipped" else "failed", f"{what}{store.attrs['message']}"
            )
        return store


def outcome(error: BaseException) -> dict[str, str]:
    """The status and message of an error. A passing fault is raised again: it is no result."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, MemoryError | StoreError) or getattr(cause, "errno", 0) in _PASSING:
            raise cause
        cause = cause.__cause__
    if isinstance(error, Upstream):
        return {"status": error.args[0], "message": error.args[1]}
    if not isinstance(error, InputError | NumericalError):
        print("".join(traceback.format_exception(error)))  # into the job's log
        return {"status": "failed", "message": f"{type(error).__name__}: {error}"}
    statuses = {DivergedError: "diverged", UnsupportedError: "skipped"}
    return {"status": statuses.get(type(error), "failed"), "message": str(error)}


class StoredStates:
    """A stored trajectory, shape (times, n). Reading it is never part of a method's time."""

    def __init__(self, store: Store) -> None:
        lazy = store.lazy("x")
        self.shape, self._states = lazy.shape, lazy[...] if lazy.size <= _IN_MEMORY else lazy

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        with untimed():
            return np.array(self._states[index])  # a copy, which the method may overwrite

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self[...]
