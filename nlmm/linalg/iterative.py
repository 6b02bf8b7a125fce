"""Preconditioned BiCGStab. Only the true residual decides whether it has converged."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, bicgstab

from nlmm.arrays import Array, Matrix, plain
from nlmm.kernels import blocks
from nlmm.linalg.equilibration import equilibrate
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.refinement import ATTAINABLE
from nlmm.linalg.solver import IterationError, Solve

Preconditioner = Callable[[Array], Array]  # of the columns of a matrix

_FULL_ACCURACY = 1e-12
_LEAST_PROGRESS = 0.01  # a round of iterations that gains less than this is not converging
_SAFETY = 0.9  # the iteration's own residual drifts a little from the true one
_JACOBI_ROUND = 100  # enough for that progress at a condition number of some thousands
_FAR_OFF_DIAGONAL = 4.0  # an entry this far above its row's diagonal shows other units


class Iteration:
    """Solves with one matrix. `steps` is the length of a round of iterations."""

    def __init__(self, matrix: Matrix, precondition: Preconditioner, steps: int, name: str) -> None:
        self._matrix = matrix
        self._precondition = precondition
        self._steps = steps
        self._name = name
        self._diagonal = np.abs(matrix.diagonal())[:, None]
        self._weights = _residual_weights(matrix)[:, None]

    def solve(self, b: Array, tolerance: float | None) -> Array:
        columns = b.reshape(len(b), -1)
        x = np.full(columns.shape, np.nan, dtype=self._matrix.dtype)
        finite = np.flatnonzero(np.isfinite(columns).all(axis=0))  # the others stay NaN
        for start in range(0, len(finite), blocks.WIDTH):
            chosen = finite[start : start + blocks.WIDTH]
            with np.errstate(all="ignore"):
                x[:, chosen] = self._solve_block(columns[:, chosen], tolerance)
        return x.reshape(b.shape)

    def _solve_block(self, b: Array, tolerance: float | None) -> Array:
        x = np.zeros(b.shape, dtype=self._matrix.dtype)
        residual = self._weights * b
        sizes = starts = _norms(residual)
        goals = max(tolerance or 0.0, _FULL_ACCURACY) * starts
        while (is_open := sizes > goals).any():
            # Each column gets length one: they share one iteration, whose tests are absolute.
            lengths = np.where(is_open, sizes, np.inf)
            gain = (goals / sizes)[is_open].min()
            x = x + sizes * self._round(residual / lengths, gain)
            residual = self._beyond_rounding(b, x)
            enough = np.maximum(goals, _LEAST_PROGRESS * sizes)
            sizes = _norms(residual)
            if not (sizes <= enough).all():
                raise IterationError(
                    f"{self._name} does not converge on this matrix of order {len(b):,} "
                    f"(relative residual {(sizes / starts)[is_open].max():.0e})"
                )
        return x

    def _round(self, residual: Array, gain: float) -> Array:
        """BiCGStab on all columns as on one long vector."""
        shape = residual.shape

        def operator(apply: Callable[[Array], Array]) -> LinearOperator:
            square = residual.size, residual.size
            return LinearOperator(
                square, lambda x: apply(x.reshape(shape)).ravel(), dtype=self._matrix.dtype
            )

        update, _ = bicgstab(
            operator(lambda x: self._weights * times(self._matrix, x)),
            residual.ravel(),
            rtol=0.0,
            atol=_SAFETY * gain,
            maxiter=self._steps,
            M=operator(lambda x: self._precondition(x / self._weights)),
        )
        return update.reshape(shape)

    def _beyond_rounding(self, b: Array, x: Array) -> Array:
        """The weighted residual, without the rows that hold as well as rounding allows."""
        residual = b - times(self._matrix, x)
        is_noise = np.abs(residual) < ATTAINABLE * self._diagonal * np.abs(x)
        return np.where(is_noise, 0, self._weights * residual)


def times(matrix: Matrix, X: Array) -> Array:
    """matrix @ X. scipy takes as long for each column of a block as for a single vector."""
    is_real = X.dtype == matrix.dtype == float
    if is_real and X.shape[1] == blocks.WIDTH and matrix.indices.dtype == np.int32:
        return blocks.multiply(matrix.indptr, matrix.indices, plain(matrix.data), plain(X))
    return matrix @ X


def _norms(columns: Array) -> Array:
    """Of each column, without overflow or underflow. NaN is passed on."""
    return np.array([scipy.linalg.norm(column, check_finite=False) for column in columns.T])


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
        diagonal = require_diagonal(matrix, label)[:, None]

        def prepare(oriented: Matrix, _: bool) -> Iteration:
            return Iteration(oriented, lambda residual: residual / diagonal, _JACOBI_ROUND, label)

        return both_ways(matrix, prepare)
