"""Classical algebraic multigrid from pyamg, as the preconditioner of BiCGStab.

It suits diffusion, where its cost grows only as fast as n. It does not suit saddle points or waves.
"""

import functools
import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from nlmm.arrays import Array, Matrix, plain
from nlmm.kernels import blocks
from nlmm.linalg.iterative import Iteration, both_ways, require_diagonal, times
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.solver import IterationError, Solve

_NAME = "multigrid"
_ROUND = 15  # iterations; on a matrix that suits multigrid, each gains a factor of 10 to 100
_COARSEST = 400  # unknowns that are solved for directly
_LARGEST_COARSEST = 5_000  # where coarsening stalls above this, the last level is only smoothed
_STRONG = 0.25  # the classical threshold for a coupling, beside the strongest of its row
_ISOLATED = 1e-6  # a row whose other entries sum to this part of its diagonal is a Dirichlet row
_DIFFUSIVE = 4.0  # no coupling by diffusion is this much larger than its diagonal
_REUSABLE = 1.5  # coarse levels serve other matrices whose scales are within this factor


class Multigrid:
    """The coarse levels are kept for as long as the matrices stay alike, as in time stepping."""

    name = "amg"

    def __init__(self, pattern: Pattern) -> None:
        # pyamg's kernels take only 32-bit indices.
        indices = (part.astype(np.int32, copy=False) for part in (pattern.indptr, pattern.columns))
        self._pattern = Pattern(*indices)
        self._hierarchy: _Hierarchy | None = None

    def factorize(self, entries: Array) -> Solve:
        matrix = self._pattern.matrix(entries)
        require_diagonal(matrix, _NAME)
        signs, stand_in = _positive_stand_in(matrix)
        signs = signs[:, None]
        if self._hierarchy is None or not self._hierarchy.suits(stand_in):
            self._hierarchy = None  # free its memory first
            self._hierarchy = _Hierarchy(stand_in)
        hierarchy = self._hierarchy

        def prepare(oriented: Matrix, transpose: bool) -> Iteration:
            finest = oriented
            if stand_in is not matrix:
                finest = stand_in.T.tocsr() if transpose else stand_in

            def precondition(residual: Array) -> Array:
                if transpose:
                    return signs * hierarchy.cycles(finest, residual, transpose)
                return hierarchy.cycles(finest, signs * residual, transpose)

            return Iteration(oriented, precondition, _ROUND, _NAME)

        return both_ways(matrix, prepare)


def _positive_stand_in(matrix: Matrix) -> tuple[Array, Matrix]:
    """The sign of each row, and a real matrix with a positive diagonal to precondition with.

    For K + i w M it is K + |w| M, which differs from it by at most sqrt(2) in any mode.
    """
    diagonal = matrix.diagonal()
    signs = np.where(diagonal.real < 0, -1.0, 1.0)
    if not np.iscomplexobj(matrix) and signs.min() > 0:
        return signs, matrix
    entries = matrix.data * signs.repeat(np.diff(matrix.indptr))
    if np.iscomplexobj(matrix):
        turn = np.where(signs * diagonal.imag < 0, -1.0, 1.0)
        entries = entries.real + turn.repeat(np.diff(matrix.indptr)) * entries.imag
    return signs, sp.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


@dataclass(frozen=True, eq=False)
class _Level:
    interpolation: Matrix  # from this level to the next finer one
    restriction: Matrix
    matrix: Matrix

    @functools.cached_property
    def transposed(self) -> Matrix:
        return self.matrix.T.tocsr()


class _Hierarchy:
    """The levels below the finest, which each cycle is given."""

    def __init__(self, matrix: Matrix) -> None:
        self._levels = _coarse_levels(matrix)
        self._coarsest = None
        last = self._levels[-1].matrix if self._levels else matrix
        if last.shape[0] <= _LARGEST_COARSEST:
            try:
                self._coarsest = splu(last.tocsc())
            except RuntimeError:
                raise IterationError(f"the coarsest level of {_NAME} is singular") from None
        self._diagonal = matrix.diagonal()
        with np.errstate(all="ignore"):
            self._smooth = self.cycles(matrix, np.ones((matrix.shape[0], 1)), False)[:, 0]
            self._energy = self._smooth @ (matrix @ self._smooth)

    def suits(self, matrix: Matrix) -> bool:
        """Whether it acts much as the first matrix did, on rough vectors and on a smooth one."""
        with np.errstate(all="ignore"):
            energy = self._smooth @ (matrix @ self._smooth)
            ratios = np.append(matrix.diagonal() / self._diagonal, energy / self._energy)
        return bool(ratios.min() >= 1 / _REUSABLE and ratios.max() <= _REUSABLE)

    def cycles(self, matrix: Matrix, columns: Array, transpose: bool) -> Array:
        """A cycle for each column, and for a complex one for each of its parts."""
        parts = np.ascontiguousarray(columns).view(float)
        if parts.shape[1] in (1, blocks.WIDTH):
            return self._cycle(matrix, parts, transpose).view(columns.dtype)
        result = np.empty(parts.shape)
        for start in range(0, parts.shape[1], blocks.WIDTH):
            width = min(blocks.WIDTH, parts.shape[1] - start)
            padded = np.zeros((len(parts), blocks.WIDTH))
            padded[:, :width] = parts[:, start : start + width]
            result[:, start : start + width] = self._cycle(matrix, padded, transpose)[:, :width]
        return result.view(columns.dtype)

    def _cycle(self, matrix: Matrix, b: Array, transpose: bool, depth: int = 0) -> Array:
        """One V-cycle from zero, with a Gauss-Seidel sweep on the way down and on the way up."""
        if depth == len(self._levels) and self._coarsest is not None:
            return np.ascontiguousarray(self._coarsest.solve(b, "T" if transpose else "N"))
        x = np.zeros(b.shape)
        _sweep(matrix, x, b, forward=True)
        if depth < len(self._levels):
            level = self._levels[depth]
            residual = times(level.restriction, b - times(matrix, x))
            coarse = level.transposed if transpose else level.matrix
            x += times(level.interpolation, self._cycle(coarse, residual, transpose, depth + 1))
        _sweep(matrix, x, b, forward=False)
        return x


def _sweep(matrix: Matrix, x: Array, b: Array, forward: bool) -> None:
    if x.shape[1] == blocks.WIDTH:
        blocks.gauss_seidel(matrix.indptr, matrix.indices, plain(matrix.data), x, b, forward)
        return
    from pyamg.relaxation.relaxation import gauss_seidel

    gauss_seidel(matrix, x, b, sweep="forward" if forward else "backward")


def _coarse_levels(matrix: Matrix) -> list[_Level]:
    import pyamg  # slow to import, and most models never need it

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        levels = pyamg.ruge_stuben_solver(
            _diffusive_part(matrix),
            strength=("classical", {"theta": _STRONG, "norm": "min"}),
            max_coarse=_COARSEST,
        ).levels
    coarse = [_Level(above.P, above.R, below.A) for above, below in itertools.pairwise(levels)]
    for level in coarse:
        if not (
            np.isfinite(level.matrix.data).all() and np.isfinite(level.interpolation.data).all()
        ):
            raise IterationError(f"{_NAME} cannot coarsen this matrix")
    return coarse


def _diffusive_part(matrix: Matrix) -> Matrix:
    """Without the couplings that would mislead the coarsening, which the smoother handles.

    They are those to Dirichlet rows, and those to a field in other units.
    """
    diagonal = matrix.diagonal()
    counts = np.diff(matrix.indptr)
    sizes = np.abs(matrix.data)
    is_isolated = np.add.reduceat(sizes, matrix.indptr[:-1]) <= (1 + _ISOLATED) * diagonal
    misleads = is_isolated[matrix.indices] | is_isolated.repeat(counts)
    misleads |= sizes > _DIFFUSIVE * diagonal.repeat(counts)
    if not misleads.any():
        return matrix
    part = matrix.copy()
    part.data[misleads] = 0
    part.setdiag(diagonal)
    part.eliminate_zeros()
    return part
