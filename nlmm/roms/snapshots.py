"""The FOM's training runs, as a method sees them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmm.analysis.scaling import Scaling
from nlmm.arrays import Array
from nlmm.linalg.subspaces import row_blocks
from nlmm.models.model import Model
from nlmm.roms.interface import Samples
from nlmm.simulation.runs import Run, Training

_MOST_SAMPLES = 8192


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

    def coordinates(self, V: Array, x0: Array, scaling: Scaling | None = None) -> Array:
        """The q, shape (runs * times, k), whose x0 + V q are nearest to the states."""
        left = scaling.dual(V) if scaling else V
        tested = np.vstack([_tested(run.states, slice(None), x0, left) for run in self.runs])
        return np.linalg.lstsq(left.T @ V, tested.T)[0].T

    def sizes(self, x0: Array) -> Array:
        """The root mean square of each state's distance from x0."""
        squares = np.zeros(len(x0))
        for run in self.runs:
            for rows in row_blocks(len(x0)):
                deviations = run.states[:, rows] - x0[rows]
                squares[rows] += np.einsum("ij,ij->j", deviations, deviations)
        return np.sqrt(squares / len(self.times))

    def rescaled(self, weights: Array) -> "Snapshots":
        """The runs of the same model in the states weights * x."""
        runs = zip(self.runs, self.training.rescaled(weights).runs, strict=True)
        return Snapshots(
            [Trajectory(run, own.outputs, _Weighted(own.states, weights)) for own, run in runs]
        )

    def thinned_samples(self, fom: Model, V: Array) -> Samples:
        """Samples for an orthonormal V: from each run, but no more for many runs than for a few."""
        length = len(self.training.grid.times)
        stride = min(math.ceil(len(self.times) / _MOST_SAMPLES), length)
        parts, rows = [], []
        for index, run in enumerate(self.runs):
            times = slice(index % stride, None, stride)  # other times in each run
            parts.append(_tested(run.states, times, fom.x0, V))
            rows.append(index * length + np.arange(length)[times])
        kept = np.concatenate(rows)
        return Samples(np.vstack(parts), self.inputs[kept], self.training.mu_values(fom)[kept])

    def samples(self, fom: Model, q: Array) -> Samples:
        """The reduced states q of all snapshots, each with its input and parameter values."""
        return Samples(q, self.inputs, self.training.mu_values(fom))


def _tested(states: Any, times: slice, x0: Array, left: Array) -> Array:
    blocks = row_blocks(len(x0))
    return np.sum([(states[times, rows] - x0[rows]) @ left[rows] for rows in blocks], axis=0)


class LazyArray(ABC):
    """Only what is indexed is read."""

    shape: tuple[int, ...]

    @abstractmethod
    def __getitem__(self, index: Any) -> Array: ...

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self[...]


class _Weighted(LazyArray):
    """An array times a weight for each column."""

    def __init__(self, states: Any, weights: Array) -> None:
        self._states = states
        self._weights = weights
        self.shape = states.shape

    def __getitem__(self, index: Any) -> Array:
        columns = index[1] if isinstance(index, tuple) else slice(None)
        return self._states[index] * self._weights[columns]


class _Stacked(LazyArray):
    """Arrays of one shape, one below the other."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self._parts = parts
        self._length, n = parts[0].shape
        self.shape = (len(parts) * self._length, n)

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
