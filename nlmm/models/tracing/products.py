"""NumPy's matrix and tensor products."""

import math
import string
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Matrix
from nlmm.models.tracing.forms import check_entries
from nlmm.models.tracing.refusals import Refusal
from nlmm.models.tracing.traced import FUNCTIONS, Traced, as_traced, follows


def axis_first(array: Any, axis: int) -> Any:
    traced: Any = as_traced(array)
    return np.moveaxis(traced, axis, 0)


def along(matrix: Matrix, array: Any, axis: int) -> Any:
    """The matrix applied to each line of the array along this axis."""
    lines = axis_first(array, axis)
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
        return along(a, b, -2 if np.ndim(b) > 1 else 0)
    if _is_plain_matrix(b):
        return along(b.T, a, -1)
    a, b = (as_traced(part.toarray() if sp.issparse(part) else part) for part in (a, b))
    if b.ndim == 1:
        return np.einsum("...k,k->...", a, b)
    if a.ndim == 1:
        return np.einsum("k,...kj->...j", a, b)
    return np.einsum("...ik,...kj->...ij", a, b)


@follows(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = (part if _is_plain_matrix(part) else as_traced(part) for part in (a, b))
    if a.ndim == 0 or b.ndim == 0:
        return a * b
    return _matmul(a, b) if b.ndim <= 2 else np.tensordot(a, b, (-1, -2))


@follows(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = as_traced(a), as_traced(b)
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
    arrays = [as_traced(operand) for operand in operands]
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
    a, b = (axis_first(part, axis) for part in (a, b))
    if len(a) != 3 or len(b) != 3:
        raise Refusal("Tracing follows np.cross for vectors of three entries. Write it out.")
    return np.stack([a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)], axis=axis)


@follows(np.kron)
def _kron(a: Any, b: Any) -> Any:
    a, b = as_traced(a), as_traced(b)
    first = np.kron(a.ids, np.ones(b.shape, np.int64))
    second = np.kron(np.ones(a.shape, np.int64), b.ids)
    return a.rearranged(first) * b.rearranged(second)


FUNCTIONS[np.inner] = lambda a, b: np.tensordot(a, b, (-1, -1))
FUNCTIONS[np.vdot] = lambda a, b: as_traced(a).ravel() @ as_traced(b).ravel()
FUNCTIONS[np.outer] = lambda a, b: np.multiply.outer(as_traced(a).ravel(), as_traced(b).ravel())
FUNCTIONS[np.trace] = lambda a, *where, **named: np.diagonal(a, *where, **named).sum(axis=-1)
