"""Grids: the product of lists of values, each put in at a dotted key."""

import copy
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from nlmm.errors import InputError

MAX_VARIANTS = 100_000


def count(grid: Mapping[str, list[Any]]) -> int:
    return math.prod(map(len, grid.values()))


def points(grid: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    distinct = [
        {label(v): v for v in map(_number_if_one, values)}.values() for values in grid.values()
    ]
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*distinct))


def _number_if_one(value: Any) -> Any:
    try:
        return float(value) if isinstance(value, str) and math.isfinite(float(value)) else value
    except ValueError:
        return value


def with_values(entry: Mapping[str, Any], point: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `entry` with each value at its key."""
    result = json.loads(json.dumps(entry))  # unlike deepcopy, this parts what aliases share
    for key, value in sorted(point.items(), key=lambda item: item[0].count(".")):
        *parents, last = key.split(".")
        place = result
        try:
            for part, following in zip(parents, [*parents, last][1:], strict=True):
                index: Any = int(part) if isinstance(place, list) else part
                inner = place[index] if isinstance(place, list) else place.get(index, {})
                if following.isdigit() and not isinstance(inner, list) and inner != {}:
                    inner = [inner]  # a single value stands for a list of one
                place[index] = place = inner
            place[int(last) if isinstance(place, list) else last] = copy.deepcopy(value)
        except (AttributeError, IndexError, TypeError, ValueError):
            raise InputError(f"grid: '{key}' leads to no option of this entry") from None
    return result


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
