"""Preconditioned BiCGStab. Only the true residual decides whether it has converged."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab

from nlmm.arrays import Array, Matrix
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.scaling import equilibrate
from nlmm.linalg.solver import EPS, IterationError, Solve

Preconditioner = Callable[[Array], Array]

_FULL_ACCURACY = 1e-12
_ROUNDING = 64 * EPS  # of a row's residual, beside its diagonal term
_LEAST_PROGRESS = 0.01  # a round of iterations that gains less than this is not converging
_JACOBI_ROUND = 100  # enough for that progress at a condition number of some thousands
_FAR_OFF_DIAGONAL = 4.0  # an entry this far above its row's diagonal shows other units


class Iteration:
    """Solves with one matrix. `steps` is the length of a round of iterations."""

    def __init__(self, matrix: Matrix, precondition: Preconditioner, steps: int, name: str) -> None:
        self._matrix = matrix
        self._diagonal = np.abs(matrix.diagonal())
        self._steps = steps
        self._name = name
        self._weights = weights = _residual_weights(matrix)
        operator = functools.partial(LinearOperator, matrix.shape, dtype=matrix.dtype)
        self._operator = operator(lambda x: weights * (matrix @ x))
        self._preconditioner = operator(lambda residual: precondition(residual / weights))

    def solve(self, b: Array, tolerance: float | None) -> Array:
        if b.ndim == 2:
            return np.column_stack([self.solve(column, tolerance) for column in b.T])
        x = np.zeros(len(b), dtype=self._matrix.dtype)
        if not np.isfinite(b).all():
            return x + np.nan  # as a direct solver would
        with np.errstate(all="ignore"):
            residual = self._weights * b
            size = start = _norm(residual)
            goal = max(tolerance or 0.0, _FULL_ACCURACY) * start
            while size > goal:
                # scipy's tests for a breakdown are absolute, so it gets a residual of length one.
                update, _ = bicgstab(
                    self._operator,
                    residual / size,
                    rtol=goal / size / 2,
                    maxiter=self._steps,
                    M=self._preconditioner,
                )
                x = x + size * update
                residual = self._beyond_rounding(b, x)
                previous = size
                size = _norm(residual)
                if not size <= max(goal, _LEAST_PROGRESS * previous):
                    raise IterationError(
                        f"{self._name} does not converge on this matrix of order {len(b):,} "
                        f"(relative residual {size / start:.0e})"
                    )
        return x

    def _beyond_rounding(self, b: Array, x: Array) -> Array:
        """The weighted residual, without the rows that hold as well as rounding allows."""
        residual = b - self._matrix @ x
        is_noise = np.abs(residual) < _ROUNDING * self._diagonal * np.abs(x)
        return np.where(is_noise, 0, self._weights * residual)


def _norm(x: Array) -> float:
    largest = float(np.abs(x).max())
    return largest * float(np.linalg.norm(x / largest)) if largest else 0.0


def _residual_weights(matrix: Matrix) -> Array:
    """Factors that make the equations comparable, whatever their units."""
    diagonal = np.abs(matrix.diagonal())
    largest = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    if (largest <= _FAR_OFF_DIAGONAL * diagonal).all():
        return 1 / diagonal
    return equilibrate(Pattern.of(matrix), matrix.data).rows


def both_ways(matrix: Matrix, prepare: Callable[[Matrix, bool], Iteration]) -> Solve:
    """Solves with a matrix and its transpose. Each is prepared for when it is first needed."""

    @functools.cache
    def iteration(transpose: bool) -> Iteration:
        return prepare(matrix.T.tocsr() if transpose else matrix, transpose)

    return lambda b, transpose, tolerance: iteration(transpose).solve(b, tolerance)


def require_diagonal(matrix: Matrix, name: str) -> Array:
    diagonal = matrix.diagonal()
    if not diagonal.all():
        raise IterationError(f"{name} cannot take a matrix with zeros on its diagonal")
    return diagonal


class Jacobi:
    """For mass matrices, whose condition number does not grow as the mesh is refined."""

    name = "jacobi"

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern

    def factorize(self, entries: Array) -> Solve:
        matrix = self._pattern.matrix(entries)
        label = "Jacobi's preconditioner"
        diagonal = require_diagonal(matrix, label)

        def prepare(oriented: Matrix, _: bool) -> Iteration:
            return Iteration(oriented, lambda residual: residual / diagonal, _JACOBI_ROUND, label)

        return both_ways(matrix, prepare)
