"""Input signals u(t): expressions, measurements or a Python function."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import InputError
from nlmm.expressions.expression import Expression
from nlmm.expressions.syntax import canonical
from nlmm.io.tables import read_table
from nlmm.simulation.time_grid import SAME_TIME


@dataclass(frozen=True)
class Signal:
    """`sample(times)` has shape (times, inputs); `signal(t)` has shape (inputs,).

    `breakpoints` are the sorted times of a table's rows, at which the signal may bend or jump.
    """

    _values: Callable[[Array], Array]
    name: str
    n_inputs: int
    breakpoints: Array = dataclasses.field(default_factory=lambda: np.zeros(0), compare=False)

    def sample(self, times: Array) -> Array:
        values = np.ascontiguousarray(self._values(times), dtype=float)
        if values.shape[1] != self.n_inputs:
            raise InputError(
                f"{self.name} gives {values.shape[1]} input(s), but the model has "
                f"{self.n_inputs} (one for each column of B)"
            )
        finite = np.isfinite(values).all(axis=1)
        if not finite.all():
            raise InputError(f"{self.name} is not finite at t = {times[finite.argmin()]:g}")
        return values

    def __call__(self, t: float) -> Array:
        return self.sample(np.array([t], dtype=float))[0]


def as_signal(u: Any, n_inputs: int) -> Signal:
    """From a number or expression in t for each input, `{"file": csv}`, a path or a function."""
    if isinstance(u, Signal):
        return dataclasses.replace(u, n_inputs=n_inputs)
    if callable(u):
        return Signal(
            lambda times: np.array([np.array(u(t)).ravel() for t in times]), "u(t)", n_inputs
        )
    if isinstance(u, os.PathLike) or (isinstance(u, str) and u.lower().endswith(".csv")):
        u = {"file": u}
    if isinstance(u, Mapping):
        if set(u) != {"file"}:
            raise InputError(f"a signal from a file is written {{file: PATH}}, not {u!r:.60}")
        return _measured(Path(u["file"]), n_inputs)
    entries = [canonical(entry) for entry in (u if np.ndim(u) else [u])]
    expressions = [_in_time(entry) for entry in entries]

    def values(times: Array) -> Array:
        return np.reshape([g(times) for g in expressions], (len(expressions), len(times))).T

    return Signal(values, f"the signal [{', '.join(entries):.80}]", n_inputs)


@functools.lru_cache(maxsize=256)
def _in_time(text: str) -> Expression:
    return Expression(text, ["t"])


def _measured(path: Path, n_inputs: int) -> Signal:
    """Linear interpolation in a table of time and one column an input. No extrapolation."""
    table = read_table(path)
    t = table[:, 0]
    if len(t) < 2 or table.shape[1] < 2:
        raise InputError(f"{path}: needs at least two rows, of time and one column an input")
    if (np.diff(t) <= 0).any():
        at = int(np.argmax(np.diff(t) <= 0))
        raise InputError(f"{path}: time must increase, but {t[at + 1]:g} follows {t[at]:g}")

    def values(times: Array) -> Array:
        slack = SAME_TIME * (t[-1] - t[0])
        if times.min() < t[0] - slack or times.max() > t[-1] + slack:
            raise InputError(
                f"{path} covers t = {t[0]:g} to {t[-1]:g}, "
                f"but the run needs {times.min():g} to {times.max():g}"
            )
        return np.column_stack([np.interp(times, t, column) for column in table.T[1:]])

    return Signal(values, str(path), n_inputs, t)
