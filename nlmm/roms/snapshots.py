"""The FOM's training runs, as a method sees them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.linalg.subspaces import row_blocks
from nlmm.models.model import Model
from nlmm.roms.interface import Samples
from nlmm.simulation.runs import Run, Training


@dataclass(frozen=True)
class Trajectory:
    """What the FOM did in one run."""

    run: Run
    outputs: Array  # (times, p)
    states: Any  # (times, n); it may be on disk, so index the part that you need


class Snapshots:
    """All training runs. The arrays hold one run after the other along their first axis."""

    def __init__(self, runs: Sequence[Trajectory]) -> None:
        self.runs = tuple(runs)
        self.training = Training(tuple(trajectory.run for trajectory in runs))
        self.times = self.training.times
        self.inputs = self.training.inputs
        self.outputs = np.vstack([trajectory.outputs for trajectory in runs])
        states = [trajectory.states for trajectory in runs]
        self.states = states[0] if len(states) == 1 else _Stacked(states)

    def coordinates(self, V: Array, x0: Array) -> Array:
        """The q, shape (runs * times, k), whose x0 + V q are nearest to the states."""
        tested = [
            sum((trajectory.states[:, rows] - x0[rows]) @ V[rows] for rows in row_blocks(len(V)))
            for trajectory in self.runs
        ]
        return np.linalg.lstsq(V.T @ V, np.vstack(tested).T)[0].T

    def samples(self, fom: Model, q: Array) -> Samples:
        """The reduced states q of all snapshots, each with its input and parameter values."""
        return Samples(q, self.inputs, self.training.mu_values(fom))


class _Stacked:
    """Arrays of one shape, one below the other. Only what is indexed is read."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self._parts = parts
        self._length, n = parts[0].shape
        self.shape = (len(parts) * self._length, n)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        for part in self._parts:
            yield from part[...]

    def __getitem__(self, index: Any) -> Array:
        times, states = index if isinstance(index, tuple) else (index, slice(None))
        if times is Ellipsis:
            times = slice(None)
        wanted = np.arange(len(self))[times]
        part_of, row_of = np.divmod(np.atleast_1d(wanted), self._length)
        result = np.empty((len(row_of), *np.arange(self.shape[1])[states].shape))
        for part in np.unique(part_of):
            rows = row_of[part_of == part]
            block = self._parts[part][rows.min() : rows.max() + 1, states]
            result[part_of == part] = block[rows - rows.min()]
        return result if np.ndim(wanted) else result[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self[...]
