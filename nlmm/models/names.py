"""The names and units of inputs, outputs and fields, and where the states lie in space."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from nlmm.arrays import Array, as_matrix, dense
from nlmm.errors import InputError, suggestion

SIGNAL_LABELS = ("input_names", "output_names", "input_units", "output_units")
_MOST_COORDINATES = 3


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """u1, u2, ..., for the prefix u."""
    return tuple(f"{prefix}{i + 1}" for i in range(count))


def _as_tuple(given: Any) -> tuple[Any, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(given) if is_list else (given,)


def as_names(given: Any, what: str) -> tuple[str, ...]:
    """Distinct texts. One text stands for a list of one."""
    names = _as_tuple(given)
    seen: set[str] = set()
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{what} must be texts that are not empty, but one is {name!r:.60}")
        if name in seen:
            raise InputError(f"{what} has {name!r:.60} twice")
        seen.add(name)
    return tuple(str(name) for name in names)


def checked_names(given: Any, what: str, count: int) -> tuple[str, ...]:
    names = as_names(given, what)
    if len(names) != count:
        things = what.removesuffix("_names")
        raise InputError(f"{what} has {len(names)} name(s), but the model has {count} {things}(s)")
    return names


def checked_units(given: Any, what: str, count: int) -> tuple[str, ...]:
    """A text for each signal, which is empty where the unit is not known. The number 1 is "1"."""
    units = ["1" if unit == 1 else unit for unit in _as_tuple(given)]
    for unit in units:
        if not isinstance(unit, str) or not unit.isprintable():
            raise InputError(f"{what} must be texts on one line, but one is {unit!r:.60}")
    if len(units) != count:
        things = what.removesuffix("_units")
        raise InputError(f"{what} has {len(units)} unit(s), but the model has {count} {things}(s)")
    return tuple(str(unit).strip() for unit in units)


def checked_ranges(given: Any, outputs: Sequence[str]) -> dict[str, list[float | None]]:
    """[lowest, highest] for some of the outputs. An open end is None, which JSON can hold."""
    if not isinstance(given, Mapping):
        raise InputError(f"output_ranges must map outputs to [low, high], not {given!r:.60}")
    ranges = {}
    for name, ends in given.items():
        if name not in outputs:
            hint = suggestion(str(name), outputs)
            raise InputError(f"output_ranges: unknown output '{name}': {hint}")
        pair = list(ends) if isinstance(ends, Iterable) else []
        are_numbers = len(pair) == 2 and all(isinstance(end, Real | None) for end in pair)
        low, high = with_open_ends(pair) if are_numbers else (math.nan, math.nan)
        if not low < high:
            raise InputError(
                f"output_ranges: {name} needs [low, high], not {ends!r:.60}. "
                "An open end is None in Python, and null in YAML"
            )
        ranges[name] = [end if math.isfinite(end) else None for end in (low, high)]
    return ranges


def with_open_ends(ends: Sequence[float | None]) -> tuple[float, float]:
    low, high = ends
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def checked_points(given: Any, what: str, n_states: int) -> Array:
    """The coordinates of each state, shape (n, dimensions)."""
    points = dense(as_matrix(given, what, n_states, None))
    if not 1 <= points.shape[1] <= _MOST_COORDINATES:
        raise InputError(f"{what} has {points.shape[1]} coordinates a state; give one to three")
    return points
