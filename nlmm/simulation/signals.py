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
from nlmm.io.signal_files import Input, read_signals
from nlmm.models.model import Model
from nlmm.models.names import numbered
from nlmm.simulation.time_grid import SAME_TIME

_ULPS = 4  # by which a time of the grid may differ from the same time in a file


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
            raise _wrong_count(self.name, values.shape[1], self.n_inputs)
        finite = np.isfinite(values).all(axis=1)
        if not finite.all():
            raise InputError(f"{self.name} is not finite at t = {times[finite.argmin()]:g}")
        return values

    def __call__(self, t: float) -> Array:
        return self.sample(np.array([t], dtype=float))[0]


def _wrong_count(name: str, given: int, needed: int) -> InputError:
    return InputError(
        f"{name} gives {given} input(s), but the model has {needed} (one for each column of B)"
    )


def as_signal(u: Any, of: Model | int) -> Signal:
    """The inputs of a model, or so many unnamed ones.

    `u` is a function or a file for all of them, or has for each a number, an expression in t, or
    `{"file": csv, "column": heading}`.
    """
    inputs = inputs_of(of)
    if isinstance(u, Signal):
        return dataclasses.replace(u, n_inputs=len(inputs))
    if callable(u):
        return Signal(
            lambda times: np.array([np.array(u(t)).ravel() for t in times]), "u(t)", len(inputs)
        )
    if is_file(u) and "column" not in (source := as_source(u)):
        times, columns = read_signals(Path(source["file"]), inputs)
        return _interpolated(columns.path, times, columns.for_all(inputs))
    parts = u if isinstance(u, list | tuple) or np.ndim(u) else [u]
    parts = [as_source(part) if is_file(part) else canonical(part) for part in parts]
    name = ", ".join(part if isinstance(part, str) else part["file"] for part in parts)
    return _side_by_side(parts, f"the signal [{name:.80}]", inputs)


def inputs_of(of: Model | int) -> list[Input]:
    if isinstance(of, Model):
        return list(map(Input, of.input_names, of.input_units))
    return list(map(Input, numbered("u", of)))


def is_file(given: Any) -> bool:
    is_named_so = isinstance(given, str) and given.lower().endswith(".csv")
    return is_named_so or isinstance(given, os.PathLike | Mapping)


def as_source(given: Any) -> dict[str, str]:
    """`file`, and perhaps `column`, from a mapping or a path."""
    source = dict(given) if isinstance(given, Mapping) else {"file": given}
    if set(source) - {"column"} != {"file"}:
        raise InputError(
            "a signal from a file is {file: PATH} or {file: PATH, column: HEADING}, "
            f"not {given!r:.60}"
        )
    if not isinstance(source["file"], str | os.PathLike):
        raise InputError(f"file: expected a path, got {source['file']!r:.60}")
    if not isinstance(source.get("column", ""), str):
        raise InputError(
            f"column: expected one heading, got {source['column']!r:.60}. "
            "The columns after the time of a file without a header are called u1, u2, ..."
        )
    return source | {"file": os.fspath(source["file"])}


def _side_by_side(parts: list[Any], name: str, inputs: list[Input]) -> Signal:
    """From an expression or a file's column for each input."""
    if len(parts) != len(inputs):
        raise _wrong_count(name, len(parts), len(inputs))
    read = functools.cache(lambda file: read_signals(Path(file), inputs))
    functions: list[Callable[[Array], Array]] = []
    breakpoints = np.zeros(0)
    for part, wanted in zip(parts, inputs, strict=True):
        if isinstance(part, str):
            functions.append(_in_time(part))
        else:
            times, columns = read(part["file"])
            column = _interpolated(columns.path, times, columns.one(part.get("column"), wanted))
            functions.append(column.sample)
            breakpoints = np.union1d(breakpoints, column.breakpoints)

    def values(times: Array) -> Array:
        return np.reshape([np.ravel(g(times)) for g in functions], (len(functions), len(times))).T

    return Signal(values, name, len(inputs), breakpoints)


@functools.lru_cache(maxsize=256)
def _in_time(text: str) -> Expression:
    return Expression(text, ["t"])


def _interpolated(path: Path, t: Array, rows: Array) -> Signal:
    """Linear between the rows, and with a jump where two have one time. No extrapolation.

    At a jump it still has the earlier value, since an implicit step that ends there lies before it.
    """
    starts = np.flatnonzero(np.diff(t) > 0)  # the rows at which the linear pieces start
    slopes = (rows[starts + 1] - rows[starts]) / (t[starts + 1] - t[starts])[:, None]
    # A grid's 3 * 0.1 is the file's 0.3, and must not lie beyond a jump there.
    ends = t[starts + 1] + _ULPS * np.spacing(np.abs(t[starts + 1]))
    slack = SAME_TIME * (t[-1] - t[0])

    def values(times: Array) -> Array:
        if times.min() < t[0] - slack or times.max() > t[-1] + slack:
            raise InputError(
                f"{path} covers t = {t[0]:g} to {t[-1]:g}, "
                f"but the run needs {times.min():g} to {times.max():g}"
            )
        piece = np.minimum(np.searchsorted(ends, times), len(starts) - 1)
        return rows[starts[piece]] + slopes[piece] * (times - t[starts[piece]])[:, None]

    return Signal(values, str(path), rows.shape[1], np.unique(t))
