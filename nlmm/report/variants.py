"""Short labels for the values of a grid: of a value with parts, only the parts that differ."""

from collections.abc import Sequence
from typing import Any

from nlmm.study.planning.grid import label
from nlmm.study.records import Case


def short_label(value: Any, rivals: Sequence[Any]) -> str:
    """What tells `value` from the other values in `rivals`. It is never the same for two."""
    value = _unwrapped(value)
    others = [other for other in map(_unwrapped, rivals) if other != value]
    if isinstance(value, list) and value and all(isinstance(part, dict) for part in value):
        lists = [other if isinstance(other, list) else [other] for other in others]
        return " + ".join(
            short_label(part, [other[place] for other in lists if place < len(other)])
            for place, part in enumerate(value)
        )
    if not isinstance(value, dict):
        return label(value)
    kind = value.get("kind", "")
    firsts = [other[0] if isinstance(other, list) and other else other for other in others]
    alike = [other for other in firsts if isinstance(other, dict) and other.get("kind", "") == kind]
    differing = [
        f"{key}={label(part)}"
        for key, part in sorted(value.items())
        if any(other.get(key) != part for other in alike)
    ]
    return " ".join([str(kind), *differing]).strip() or label(value)


def _unwrapped(value: Any) -> Any:
    """A single value stands for a list of one."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def grid_labels(cases: Sequence[Case]) -> list[dict[str, str]]:
    """For each case, a label for each value of its grid."""
    rivals: dict[tuple[str, str], dict[str, Any]] = {}
    for case in cases:
        for key, value in case.grid.items():
            rivals.setdefault((case.method, key), {})[label(value)] = value
    short = {
        (method, key, full): short_label(value, list(values.values()))
        for (method, key), values in rivals.items()
        for full, value in values.items()
    }
    return [
        {key: short[case.method, key, label(value)] for key, value in case.grid.items()}
        for case in cases
    ]


def method_variant(case: Case, labels: dict[str, str]) -> str:
    """A value with a `kind` says by itself what it is, so its key is left out."""
    parts = []
    for key in case.method_grid:
        value = _unwrapped(case.grid[key])
        has_kind = isinstance(value, dict) and "kind" in value
        parts.append(labels[key] if has_kind else f"{key}={labels[key]}")
    return ", ".join(parts)
