"""`vary`: points in the space of parameters and free names, and inputs with those filled in."""

import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nlmm.errors import InputError
from nlmm.expressions import syntax
from nlmm.io import tables

MAX_SAMPLES = 10_000
_DIGITS = 12  # kept of a drawn value, so that the last bit of a logarithm changes no store's name
_RESERVED = {"t", "pi", "e"}


def check_count(count: int) -> None:
    if count > MAX_SAMPLES:
        raise InputError(f"samples: {count:,} runs are asked for; the limit is {MAX_SAMPLES:,}")


def drawn(
    ranges: Mapping[str, Any], count: int | None, seed: tuple[int, int]
) -> list[dict[str, float]]:
    """The start of a scrambled Halton sequence, so that a larger count keeps the earlier points."""
    if not ranges:
        raise InputError("expected a range for at least one name")
    names = sorted(ranges)
    bounds = [_range(name, ranges[name]) for name in names]
    if count is None:
        raise InputError("needs `samples`, the number of points to draw")
    check_count(count)
    from scipy.stats import qmc  # slow to import

    fractions = qmc.Halton(len(names), seed=np.random.default_rng(seed)).random(count)
    columns = {}
    for name, (low, high, is_log), fraction in zip(names, bounds, fractions.T, strict=True):
        columns[name] = low * (high / low) ** fraction if is_log else low + (high - low) * fraction
    return [
        {name: float(f"{columns[name][index]:.{_DIGITS}g}") for name in ranges}
        for index in range(count)
    ]


def _range(name: str, given: Any) -> tuple[float, float, bool]:
    parts = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    is_log = len(parts) == 3 and parts[2] == "log"
    try:
        low, high = map(float, parts[:2] if is_log else parts)
    except (TypeError, ValueError):
        expected = "[low, high] or [low, high, log]"
        raise InputError(f"{name}: expected {expected}, got {given!r:.60}") from None
    if not (math.isfinite(low) and math.isfinite(high)):
        raise InputError(f"{name}: the ends of a range must be finite")
    if low >= high:
        raise InputError(f"{name}: the range from {low:g} to {high:g} is empty")
    if is_log and low <= 0:
        raise InputError(f"{name}: a logarithmic range must be positive, but starts at {low:g}")
    return low, high, is_log


def listed(path: Path, count: int | None) -> list[dict[str, float]]:
    """The rows of a CSV file whose header holds the names: all, or the first `count`."""
    columns = tables.read_named_columns(path)
    available = len(next(iter(columns.values())))
    if count and count > available:
        raise InputError(f"samples: {count} are asked for, but {path} has {available} rows")
    check_count(count or available)
    return [
        {name: float(column[index]) for name, column in columns.items()}
        for index in range(count or available)
    ]


@functools.lru_cache(maxsize=1024)
def free_names(text: str) -> frozenset[str]:
    """The names in an input's expression that are neither the time nor a constant."""
    return frozenset(syntax.free_names(text) - _RESERVED)


def substituted(text: str, values: Mapping[str, float]) -> str:
    """The expression with numbers in place of those free names that have one."""
    known = {name: values[name] for name in free_names(text) if name in values}
    return syntax.canonical(syntax.substituted(text, known)) if known else text
