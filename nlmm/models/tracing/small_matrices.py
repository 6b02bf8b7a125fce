"""Determinants, inverses and solves of small matrices, such as a tensor at each point."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from nlmm.models.tracing.refusals import OR_BLACK_BOX, Refusal
from nlmm.models.tracing.traced import as_traced, follows, plain

# Cofactors need no pivots, which would be branches. Their number grows as 2**size.
_LARGEST = 4

_Indices = tuple[int, ...]


def _minors(a: Any) -> Callable[[_Indices, _Indices], Any]:
    """The determinant of any rows and columns, by Laplace's expansion."""
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError("the last two dimensions of the array must be square")
    if a.shape[-1] > _LARGEST:
        raise Refusal(
            f"This matrix depends on a state, an input or a parameter, and has over {_LARGEST} "
            "rows. Make the solution part of the state, with zero rows in E and the equations "
            f"0 = b - a @ solution, {OR_BLACK_BOX}."
        )

    @functools.cache
    def minor(rows: _Indices, columns: _Indices) -> Any:
        if not rows:
            return as_traced(np.ones(a.shape[:-2]))
        total: Any = 0.0
        for k, column in enumerate(columns):
            product = a[..., rows[0], column] * minor(rows[1:], _without(columns, k))
            total = total - product if k % 2 else total + product
        return total

    return minor


def _without(indices: _Indices, position: int) -> _Indices:
    return indices[:position] + indices[position + 1 :]


@follows(np.linalg.det)
def _det(a: Any) -> Any:
    a = as_traced(a)
    every = tuple(range(a.shape[-1]))
    return _minors(a)(every, every)


def _adjugate_and_determinant(a: Any) -> tuple[Any, Any]:
    minor = _minors(a)
    every = tuple(range(a.shape[-1]))
    rows = [
        np.stack(
            [(-1) ** (i + j) * minor(_without(every, j), _without(every, i)) for j in every], -1
        )
        for i in every
    ]
    return np.stack(rows, axis=-2), minor(every, every)


@follows(np.linalg.inv)
def _inv(a: Any) -> Any:
    matrix = plain(a)
    if matrix is not None:
        return as_traced(np.linalg.inv(matrix))
    adjugate, determinant = _adjugate_and_determinant(as_traced(a))
    return adjugate / determinant[..., None, None]


@follows(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    matrix, b = plain(a), as_traced(b)
    if matrix is not None:
        return np.linalg.inv(matrix) @ b
    adjugate, determinant = _adjugate_and_determinant(as_traced(a))
    return adjugate @ b / (determinant[..., None] if b.ndim == 1 else determinant[..., None, None])


@follows(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    factor = _inv(a) if n < 0 else a
    identity = as_traced(np.broadcast_to(np.eye(a.shape[-1]), a.shape))
    return functools.reduce(np.matmul, [factor] * abs(n), identity)
