"""The names of a model's inputs, outputs and fields, and where its states lie in space."""

from collections.abc import Iterable
from typing import Any

from nlmm.arrays import Array, as_matrix, dense
from nlmm.errors import InputError

_MOST_COORDINATES = 3


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """u1, u2, ..., for the prefix u."""
    return tuple(f"{prefix}{i + 1}" for i in range(count))


def as_names(given: Any, what: str) -> tuple[str, ...]:
    """Distinct texts. One text stands for a list of one."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    names = tuple(given) if is_list else (given,)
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


def checked_points(given: Any, n_states: int) -> Array:
    """The coordinates of each state, shape (n, dimensions)."""
    points = dense(as_matrix(given, "points", n_states, None))
    if not 1 <= points.shape[1] <= _MOST_COORDINATES:
        raise InputError(f"points has {points.shape[1]} coordinates a state; give one to three")
    return points
