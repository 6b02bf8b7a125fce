"""NumPy's functions that combine entries: matrix products, sums, differences and the like."""

import functools
import math
import string
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib.array_utils import normalize_axis_tuple

from nlmm.arrays import Array, Matrix
from nlmm.models.tracing.forms import check_entries, from_entries
from nlmm.models.tracing.nonlinear import WIDEST_SUM
from nlmm.models.tracing.refusals import OR_BLACK_BOX, Refusal
from nlmm.models.tracing.traced import (
    FUNCTIONS,
    UFUNC_METHODS,
    Traced,
    follows,
    lift,
    plain,
    plain_index,
    refuse_function,
)

_GRADIENT_STENCIL = 3  # each entry of np.gradient reads at most so many neighbours


def _along(matrix: Matrix, array: Any, axis: int) -> Any:
    """The matrix applied to each line of the array along this axis."""
    lines: Any = np.moveaxis(lift(array), axis, 0)
    if matrix.shape[1] != len(lines):
        raise ValueError(f"a matrix of shape {matrix.shape} cannot act on {len(lines)} entries")
    count = math.prod(lines.shape[1:])
    operator = sp.csr_array(matrix)
    if count != 1:
        check_entries(operator.nnz * count)
        operator = sp.kron(operator, sp.eye_array(count), format="csr")
    result: Any = Traced.of(lines.form().mapped(operator), (matrix.shape[0], *lines.shape[1:]))
    return np.moveaxis(result, 0, axis).astype(float)  # a copy in C order, as NumPy's results are


def _is_plain_matrix(value: Any) -> bool:
    is_dense = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    return (is_dense or (sp.issparse(value) and value.dtype.kind != "c")) and value.ndim == 2


@follows(np.matmul)
def _matmul(a: Any, b: Any) -> Any:
    if _is_plain_matrix(a):
        return _along(a, b, -2 if np.ndim(b) > 1 else 0)
    if _is_plain_matrix(b):
        return _along(b.T, a, -1)
    a, b = (lift(part.toarray() if sp.issparse(part) else part) for part in (a, b))
    if b.ndim == 1:
        return np.einsum("...k,k->...", a, b)
    if a.ndim == 1:
        return np.einsum("k,...kj->...j", a, b)
    return np.einsum("...ik,...kj->...ij", a, b)


@follows(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = (part if _is_plain_matrix(part) else lift(part) for part in (a, b))
    if a.ndim == 0 or b.ndim == 0:
        return a * b
    return _matmul(a, b) if b.ndim <= 2 else np.tensordot(a, b, (-1, -2))


@follows(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = lift(a), lift(b)
    if isinstance(axes, int):
        axes = (range(a.ndim - axes, a.ndim), range(axes))
    first = list(string.ascii_lowercase[: a.ndim])
    second = list(string.ascii_uppercase[: b.ndim])
    for i, j in zip(*map(np.atleast_1d, axes), strict=True):
        second[j] = first[i]
    kept = [letter for letter in first + second if (first + second).count(letter) == 1]
    return np.einsum(f"{''.join(first)},{''.join(second)}->{''.join(kept)}", a, b)


@follows(np.einsum)
def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    """Every operand is given all the axes. Their product is then summed over those that go."""
    arrays = [lift(operand) for operand in operands]
    given, arrow, result = subscripts.replace(" ", "").partition("->")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    labels = []
    most_dots = 0
    for label, array in zip(given.split(","), arrays, strict=True):
        dots = array.ndim - len(label.replace("...", ""))
        labels.append(label.replace("...", spare[:dots][::-1]))
        most_dots = max(most_dots, dots)
    if not arrow:
        result = "..." + "".join(sorted(c for c in given if c.isalpha() and given.count(c) == 1))
    result = result.replace("...", spare[:most_dots][::-1])
    axes = result + "".join(sorted(set("".join(labels)) - set(result)))

    aligned = []
    for label, array in zip(labels, arrays, strict=True):
        own = "".join(letter for letter in axes if letter in label)
        ids = np.einsum(f"{label}->{own}", array.ids)
        missing = [k for k, letter in enumerate(axes) if letter not in label]
        aligned.append(array.rearranged(np.expand_dims(ids, missing)))
    check_entries(math.prod(np.broadcast_shapes(*(array.shape for array in aligned))))
    return np.sum(math.prod(aligned), axis=tuple(range(len(result), len(axes))))


@follows(np.cross)
def _cross(a: Any, b: Any, *, axis: int = -1) -> Any:
    a, b = (np.moveaxis(lift(part), axis, 0) for part in (a, b))
    if len(a) != 3 or len(b) != 3:
        raise Refusal("Tracing follows np.cross for vectors of three entries. Write it out.")
    return np.stack([a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)], axis=axis)


@follows(np.kron)
def _kron(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    first = np.kron(a.ids, np.ones(b.shape, np.int64))
    second = np.kron(np.ones(a.shape, np.int64), b.ids)
    return a.rearranged(first) * b.rearranged(second)


FUNCTIONS[np.inner] = lambda a, b: np.tensordot(a, b, (-1, -1))
FUNCTIONS[np.vdot] = lambda a, b: lift(a).ravel() @ lift(b).ravel()
FUNCTIONS[np.outer] = lambda a, b: np.multiply.outer(lift(a).ravel(), lift(b).ravel())
FUNCTIONS[np.trace] = lambda a, *where, **named: np.diagonal(a, *where, **named).sum(axis=-1)


@follows(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    matrix = plain(a)
    if matrix is None:
        raise Refusal(
            "The matrix of this solve depends on a state or a parameter. If it is small, write "
            "the solution out. Otherwise make the solution part of the state, with zero rows in E "
            f"and the equations 0 = b - a @ solution, {OR_BLACK_BOX}."
        )
    return np.linalg.inv(matrix) @ b


def _reduce(
    ufunc: np.ufunc, a: Any, axis: Any = 0, dtype: Any = None, keepdims: bool = False
) -> Any:
    a = lift(a)
    axes = tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)
    kept = [length for k, length in enumerate(a.shape) if k not in axes]
    count = math.prod(a.shape[k] for k in axes)
    lines: Any = np.moveaxis(a, axes, range(len(axes))).reshape(count, *kept)
    if ufunc is np.add:
        result = _along(np.ones((1, count)), lines, 0)[0]
    elif count <= WIDEST_SUM:
        result = functools.reduce(ufunc, lines).copy()
    else:
        raise Refusal(
            f"This takes the {ufunc.__name__} of {count:,} entries, and tracing follows at most "
            f"{WIDEST_SUM}. Use a fixed bound, or np.maximum of neighbouring entries. For an "
            f"output, return the entries themselves, {OR_BLACK_BOX}."
        )
    return np.expand_dims(result, axes) if keepdims else result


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


@follows(np.mean)
def _mean(a: Traced, axis: Any = None, **options: Any) -> Any:
    total = _reduce(np.add, a, axis, **options)
    return total * (total.size / a.size)


@follows(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    a, weights = lift(a), lift(weights)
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
    return _along(np.tri(count, dtype=bool), a, axis)


@follows(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    lines: Any = np.moveaxis(lift(a), axis, 0)

    def end(given: Any) -> list[Any]:
        if given is None:
            return []
        if lift(given).ndim == 0:
            return [np.broadcast_to(lift(given), (1, *lines.shape[1:]))]
        return [np.moveaxis(lift(given), axis, 0)]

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
    for along, spacing in zip(axes, spacings, strict=True):
        if np.ndim(spacing) == 0:  # it may be a parameter
            slopes.append(_along(_stencils(f.shape[along], 1.0, edge_order), f, along) / spacing)
        else:
            slopes.append(_along(_stencils(f.shape[along], spacing, edge_order), f, along))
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
    lines = np.moveaxis(lift(y), axis, -1)
    if x is not None:
        dx = np.diff(lift(x) if np.ndim(x) == 1 else np.moveaxis(lift(x), axis, -1))
    return (dx * (lines[..., 1:] + lines[..., :-1]) / 2).sum(axis=-1)


@follows(np.convolve)
def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    longer, shorter = sorted((lift(a), lift(v)), key=len, reverse=True)
    extra = len(shorter) - 1
    padding = {"full": extra, "same": (extra - extra // 2, extra // 2), "valid": 0}[mode]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(longer, padding), len(shorter))
    return windows @ shorter[::-1]


def _scattered(values: Any, places: Array, size: int) -> Traced:
    """For each of `size` places, the sum of the values that go there."""
    entries: Any = np.broadcast_to(lift(values), places.shape)
    count = places.size
    adding = from_entries(np.ones(count), places.ravel(), np.arange(count), (size, count))
    return Traced.of(entries.form().mapped(adding), (size,))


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
