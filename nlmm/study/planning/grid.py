"""Grids: the product of lists of values, each put in at a dotted key."""

import copy
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from nlmm.errors import InputError

MAX_VARIANTS = 100_000  # Snakemake needs minutes to plan more jobs than this


def count(grid: Mapping[str, list[Any]]) -> int:
    return math.prod(map(len, grid.values()))


def points(grid: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for values in itertools.product(*map(_distinct, grid.values())):
        yield dict(zip(grid, values, strict=True))


def _distinct(values: list[Any]) -> list[Any]:
    return list({label(value): value for value in map(_number_if_one, values)}.values())


def _number_if_one(value: Any) -> Any:
    try:
        return float(value) if isinstance(value, str) and math.isfinite(float(value)) else value
    except ValueError:
        return value


def with_values(entry: Mapping[str, Any], point: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `entry` with each value at its key."""
    result = json.loads(json.dumps(entry))  # unlike deepcopy, this parts what aliases share
    for key, value in sorted(point.items(), key=lambda item: item[0].count(".")):
        try:
            _put(result, key.split("."), copy.deepcopy(value))
        except (AttributeError, IndexError, TypeError, ValueError):
            raise InputError(f"grid: '{key}' leads to no option of this entry") from None
    return result


def _put(place: Any, path: list[str], value: Any) -> None:
    part, *rest = path
    index: Any = int(part) if isinstance(place, list) else part
    if not rest:
        place[index] = value
        return
    inner = place[index] if isinstance(place, list) else place.get(index, {})
    if rest[0].isdigit() and not isinstance(inner, list) and inner != {}:
        inner = [inner]  # a single value stands for a list of one
    place[index] = inner
    _put(inner, rest, value)


def variant_name(point: Mapping[str, Any], short: Mapping[str, str]) -> str:
    return ", ".join(f"{short[key]}={label(value)}" for key, value in point.items())


def short_names(keys: Iterable[str]) -> dict[str, str]:
    """`generators.0.x0` is called `x0`, unless another key ends in the same way."""
    ends = {key: key.rpartition(".")[2] for key in keys}
    taken = list(ends.values())
    return {key: key if end.isdigit() or taken.count(end) > 1 else end for key, end in ends.items()}


def label(value: Any) -> str:
    """A value as a variant's name shows it."""
    match value:
        case bool() | None:
            return json.dumps(value)
        case float():
            return repr(value).removesuffix(".0")
        case [only]:
            return label(only)
        case list():
            return f"[{' '.join(map(label, value))}]"
        case dict():
            inner = " ".join(f"{key}={label(value[key])}" for key in sorted(value) if key != "kind")
            return f"{value.get('kind', '')}({inner})"
    return str(value)
