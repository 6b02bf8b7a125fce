"""The FOM's training runs for `reduce`, which has no stores to keep them in."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.cost import untimed
from nlmm.errors import DivergedError
from nlmm.models.model import Model
from nlmm.roms.snapshots import LazyArray, Snapshots, Trajectory
from nlmm.simulation.integration import trajectory
from nlmm.simulation.runs import Training


@contextlib.contextmanager
def simulated(fom: Model, training: Training, on_disk: bool = False) -> Iterator[Snapshots]:
    """Several runs go to temporary files, so that memory does not grow. One does if `on_disk`."""
    with tempfile.TemporaryDirectory(prefix="nlmm-") as folder:
        runs = []
        for index, run in enumerate(training.runs):
            try:
                y, x = trajectory(fom, run)
            except DivergedError as error:
                raise DivergedError(f"the FOM's training run {index + 1} {error}") from error
            is_stored = on_disk or len(training.runs) > 1
            states = _OnDisk(Path(folder, f"{index}.npy"), x) if is_stored else x
            runs.append(Trajectory(run, y, states))
            del x
        yield Snapshots(runs)


class _OnDisk(LazyArray):
    """An array in a file. As with a study's stores, writing and reading it is not timed."""

    def __init__(self, path: Path, values: Array) -> None:
        self._path = path
        self.shape = values.shape
        with untimed():
            np.save(path, values)

    def __getitem__(self, index: Any) -> Array:
        with untimed():
            return np.array(np.load(self._path, mmap_mode="r")[index])
