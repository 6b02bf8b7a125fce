"""NumPy's sums, differences and other reductions."""

import functools
import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from nlmm.arrays import Array, Matrix
from nlmm.models.tracing import nonlinear, whole_fields
from nlmm.models.tracing.forms import Form, check_entries, from_entries, scattering
from nlmm.models.tracing.products import along, axis_first
from nlmm.models.tracing.refusals import OR_BLACK_BOX, Refusal, refuse_function
from nlmm.models.tracing.traced import (
    FUNCTIONS,
    UFUNC_METHODS,
    Traced,
    as_traced,
    follows,
    plain_index,
)
from nlmm.models.tracing.whole_fields import WIDEST_SUM

_EXTREMES = {np.maximum: 1.0, np.minimum: -1.0, np.logical_or: 1.0, np.logical_and: -1.0}
_LOGICAL = (np.logical_or, np.logical_and)
_GRADIENT_STENCIL = 3  # each entry of np.gradient reads at most so many neighbours


def _reduce(
    ufunc: np.ufunc, a: Any, axis: Any = 0, dtype: Any = None, keepdims: bool = False
) -> Any:
    a = as_traced(a)
    axes = tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)
    kept = [length for k, length in enumerate(a.shape) if k not in axes]
    count = math.prod(a.shape[k] for k in axes)
    lines: Any = np.moveaxis(a, axes, range(len(axes))).reshape(count, *kept)
    if ufunc is np.add:
        result = along(np.ones((1, count)), lines, 0)[0]
    elif ufunc in _EXTREMES and whole_fields.is_long(count, math.prod(kept)):
        result = _extreme(_EXTREMES[ufunc], lines != 0 if ufunc in _LOGICAL else lines)
        result.is_boolean = ufunc in _LOGICAL
    elif count <= WIDEST_SUM:
        result = functools.reduce(ufunc, lines).copy()
    else:
        raise Refusal(
            f"This takes the {ufunc.__name__} of {count:,} entries, and tracing follows at most "
            f"{WIDEST_SUM}. For a product, write np.exp(np.log(a).sum()), {OR_BLACK_BOX}."
        )
    return np.expand_dims(result, axes) if keepdims else result


def _extreme(sign: float, lines: Any) -> Traced:
    """The maximum along the first axis, or with the sign -1 the minimum."""
    columns = (sign * lines).reshape(len(lines), -1).T
    result = Form(len(columns), {})
    for row, column in enumerate(columns):
        result += whole_fields.scalar(nonlinear.largest(column.form()), row, len(columns))
    return Traced.of(result.scaled(np.full(len(columns), sign)), lines.shape[1:])


def _reduction(ufunc: np.ufunc, a: Any, axis: Any = None, **options: Any) -> Any:
    return _reduce(ufunc, a, axis, **options)


for _functions, _ufunc in (
    ((np.sum,), np.add),
    ((np.prod,), np.multiply),
    ((np.max, np.amax), np.maximum),
    ((np.min, np.amin), np.minimum),
    ((np.any,), np.logical_or),
    ((np.all,), np.logical_and),
):
    follows(*_functions)(functools.partial(_reduction, _ufunc))


FUNCTIONS[np.ptp] = lambda a, *where, **named: a.max(*where, **named) - a.min(*where, **named)


@follows(np.mean)
def _mean(a: Traced, axis: Any = None, **options: Any) -> Any:
    total = _reduce(np.add, a, axis, **options)
    return total * (total.size / a.size)


@follows(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    a, weights = as_traced(a), as_traced(weights)
    if weights.shape != a.shape:
        return np.moveaxis(a, axis, -1) @ weights / weights.sum()
    return (a * weights).sum(axis) / weights.sum(axis)


@follows(np.var)
def _var(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = ((a - a.mean(axis, keepdims=True)) ** 2).sum(axis, keepdims=keepdims)
    return squares / (a.size // squares.size - ddof)


FUNCTIONS[np.std] = lambda *arguments, **options: np.sqrt(_var(*arguments, **options))


@follows(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    is_of_vectors = x.ndim == 1 or (axis is not None and np.ndim(axis) == 0)
    if ord in (None, "fro") or (is_of_vectors and ord == 2):
        return np.sqrt((x**2).sum(axis, keepdims=keepdims))
    if not is_of_vectors or ord <= 0:
        refuse_function(f"numpy.linalg.norm with ord={ord}")
    if ord == np.inf:
        return abs(x).max(axis, keepdims=keepdims)
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


@follows(np.cumsum)
def _cumsum(a: Any, axis: int | None = None) -> Any:
    if axis is None:
        return _cumsum(a.ravel(), 0)
    count = a.shape[axis]
    check_entries(count**2)
    return along(np.tri(count, dtype=bool), a, axis)


@follows(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    lines = axis_first(a, axis)

    def end(given: Any) -> list[Any]:
        if given is None:
            return []
        if as_traced(given).ndim == 0:
            return [np.broadcast_to(as_traced(given), (1, *lines.shape[1:]))]
        return [axis_first(given, axis)]

    differences = np.concatenate([*end(prepend), lines, *end(append)])
    for _ in range(n):
        differences = differences[1:] - differences[:-1]
    return np.moveaxis(differences, 0, axis)


@follows(np.gradient)
def _gradient(f: Traced, *spacings: Any, axis: Any = None, edge_order: Any = 1) -> Any:
    axes = tuple(range(f.ndim)) if axis is None else normalize_axis_tuple(axis, f.ndim)
    if len(spacings) <= 1:
        spacings = (spacings or (1.0,)) * len(axes)
    slopes = []
    for k, spacing in zip(axes, spacings, strict=True):
        if np.ndim(spacing) == 0:  # it may be a parameter
            slopes.append(along(_stencils(f.shape[k], 1.0, edge_order), f, k) / spacing)
        else:
            slopes.append(along(_stencils(f.shape[k], spacing, edge_order), f, k))
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


def _stencils(count: int, spacing: Any, edge_order: Any) -> Matrix:
    """The matrix of np.gradient, from what NumPy gives for three combs of ones."""
    width = min(_GRADIENT_STENCIL, count)
    rows = np.arange(count)[:, None]
    combs = (rows % width == np.arange(width)) * 1.0
    responses = np.gradient(combs, spacing, axis=0, edge_order=edge_order)
    columns = np.clip(rows - 1, 0, count - width) + np.arange(width)
    weights = responses[rows, columns % width]
    return from_entries(weights.ravel(), np.repeat(rows, width), columns.ravel(), (count, count))


@follows(np.trapezoid)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    lines = axis_first(y, axis).T
    if x is not None:
        dx = np.diff(axis_first(x, 0 if np.ndim(x) == 1 else axis).T)
    return (dx * (lines[..., 1:] + lines[..., :-1]) / 2).sum(axis=-1).T


@follows(np.convolve)
def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    both: list[Any] = [as_traced(a), as_traced(v)]
    longer, shorter = sorted(both, key=len, reverse=True)
    extra = len(shorter) - 1
    paddings = {"full": (extra, extra), "same": (extra - extra // 2, extra // 2), "valid": (0, 0)}
    padded = np.pad(longer, paddings[mode])
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(shorter))
    return windows @ shorter[::-1]


def _scattered(values: Any, places: Array, size: int) -> Traced:
    """For each of `size` places, the sum of the values that go there."""
    entries: Any = np.broadcast_to(as_traced(values), places.shape)
    return Traced.of(entries.form().mapped(scattering(places.ravel(), size)), (size,))


@follows(np.bincount)
def _bincount(x: Array, weights: Traced, minlength: int = 0) -> Traced:
    return _scattered(weights, np.asarray(x), max(minlength, np.max(x) + 1))


def _at(ufunc: np.ufunc, target: Any, index: Any, values: Any = None) -> None:
    if ufunc not in (np.add, np.subtract):
        refuse_function(f"{ufunc.__name__}.at")
    places = np.asarray(np.arange(target.size).reshape(target.shape)[plain_index(index)])
    change = _scattered(values, places, target.size).reshape(target.shape)
    target[...] = ufunc(target, change)


UFUNC_METHODS.update(reduce=_reduce, at=_at)
