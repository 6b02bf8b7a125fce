"""Equilibration, so that the units of states and equations do not decide the pivots."""

from dataclasses import dataclass

import numpy as np

from nlmm.arrays import Array
from nlmm.cost import count
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.refinement import ACCEPTABLE, ATTAINABLE, refined
from nlmm.linalg.solver import SingularError, Solve, Solver, scale_rows
from nlmm.linalg.superlu import with_matched_pivots

# Pivoting loses at most this factor of accuracy on a matrix whose diagonal entries are all within
# it of the largest entry. Such a matrix is factorised as it is.
_HARMLESS_SPREAD = 1e3
_BALANCED = 4.0  # the largest entry of each row and column ends within this factor of 1
_MOST_PASSES = 30  # each pass halves the logarithm of an imbalance
_NEGLIGIBLE_DIAGONAL = 1e-60  # beside its row: no choice of units explains so small a one
_DRIFT = 30.0  # a scaling serves until the entries have grown, or the diagonal shrunk, this much


@dataclass(frozen=True)
class Equilibration:
    """diag(rows) M diag(columns). The factors are powers of two, so they cause no rounding."""

    rows: Array
    columns: Array


def equilibrate(pattern: Pattern, entries: Array) -> Equilibration:
    """Factors that bring the largest entry of each row and column near 1.

    Ruiz's iteration has many such fixed points. It starts here from a unit diagonal, which no
    factor on an equation affects, and which leaves a penalty row as a plain Dirichlet row.
    """
    sizes = np.abs(entries)

    def largest(lines: Array, row_factors: Array, column_factors: Array) -> Array:
        result = np.zeros(pattern.n)
        scaled = sizes * row_factors[pattern.rows] * column_factors[pattern.columns]
        np.maximum.at(result, lines, scaled)
        return result

    columns = np.ones(pattern.n)
    diagonal = pattern.matrix(sizes).diagonal()
    has_diagonal = diagonal > _NEGLIGIBLE_DIAGONAL * largest(pattern.rows, columns, columns)
    rows = np.where(has_diagonal, _reciprocal(diagonal), 0.0)
    if not has_diagonal.all():  # as for the multipliers and the constraints of a saddle point
        columns = np.where(has_diagonal, 1.0, _reciprocal(largest(pattern.columns, rows, columns)))
        in_row = largest(pattern.rows, np.ones(pattern.n), columns)
        rows = np.where(has_diagonal, rows, _reciprocal(in_row))
    for _ in range(_MOST_PASSES):
        in_row = largest(pattern.rows, rows, columns)
        in_column = largest(pattern.columns, rows, columns)
        maxima = np.concatenate([in_row, in_column])
        if not maxima.all():
            raise SingularError
        if maxima.max() <= _BALANCED and maxima.min() >= 1 / _BALANCED:
            break
        rows = rows / np.sqrt(in_row)
        columns = columns / np.sqrt(in_column)
    return Equilibration(_power_of_two(rows), _power_of_two(columns))


def _reciprocal(sizes: Array) -> Array:
    return 1 / np.where(sizes >= np.finfo(float).tiny, sizes, 1.0)


def _power_of_two(factors: Array) -> Array:
    return np.exp2(np.round(np.log2(factors)))


class Equilibrated:
    """A direct solver that is handed each badly scaled matrix in better units.

    No scaling is right for every matrix, so its solutions are then checked and refined as well.
    Where that fails too, the matrix is factorised again, with pivots that no scaling affects.
    """

    def __init__(self, pattern: Pattern, solver: Solver) -> None:
        self.name = solver.name
        self._pattern = pattern
        self._solver = solver
        self._rescue_helps = True
        self._scaling: Equilibration | None = None
        self._factors = np.empty(0)  # of each entry
        self._diagonal = np.empty(0)  # of the scaled matrix for which the scaling was found

    def factorize(self, entries: Array) -> Solve:
        if self._is_well_scaled(entries):
            return self._solver.factorize(entries)
        scaling = self._scaling_for(entries)
        solve_scaled = self._checked(entries * self._factors)

        def solve(b: Array, transpose: bool, tolerance: float | None) -> Array:
            before = scaling.columns if transpose else scaling.rows
            after = scaling.rows if transpose else scaling.columns
            with np.errstate(all="ignore"):
                return scale_rows(after, solve_scaled(scale_rows(before, b), transpose, tolerance))

        return solve

    def _checked(self, entries: Array) -> Solve:
        matrix = self._pattern.matrix(entries)
        sizes = self._pattern.matrix(np.abs(entries))
        current = self._solver.factorize(entries)
        is_trusted = {False: False, True: False}  # for plain and for transposed solves
        is_rescued = False

        def solve(b: Array, transpose: bool, tolerance: float | None) -> Array:
            nonlocal current, is_rescued
            if tolerance is not None and is_trusted[transpose]:
                return current(b, transpose, tolerance)
            goal = ATTAINABLE if tolerance is None else ACCEPTABLE
            x, errors = refined(matrix, sizes, current, b, transpose, goal)
            is_trusted[transpose] = errors[0] <= ACCEPTABLE and bool(b.any())
            if errors[-1] > ACCEPTABLE and self._rescue_helps and not is_rescued:
                is_rescued = True
                other = with_matched_pivots(matrix)
                other_x, other_errors = refined(matrix, sizes, other, b, transpose, goal)
                self._rescue_helps = other_errors[-1] < errors[-1] / 2
                if self._rescue_helps:
                    count(self._pattern.n, solver="superlu")
                    current = other
                    return other_x
            return x

        return solve

    def _is_well_scaled(self, entries: Array) -> bool:
        sizes = np.abs(entries)
        diagonal = sizes[self._pattern.diagonal]
        return len(diagonal) == self._pattern.n and sizes.max() / _HARMLESS_SPREAD < diagonal.min()

    def _scaling_for(self, entries: Array) -> Equilibration:
        """The last scaling while it serves, since finding one can cost more than a banded LU."""
        pattern = self._pattern
        if self._scaling is not None:
            with np.errstate(over="ignore"):
                sizes = np.abs(entries) * self._factors
            has_shrunk = (sizes[pattern.diagonal] < self._diagonal / _DRIFT).any()
            if sizes.max() <= _DRIFT and not has_shrunk:
                return self._scaling
        with np.errstate(all="ignore"):
            scaling = equilibrate(pattern, entries)
            factors = scaling.rows[pattern.rows] * scaling.columns[pattern.columns]
        if not np.isfinite(factors).all():
            raise SingularError("has entries whose sizes span more than floating point holds")
        self._scaling = scaling
        self._factors = factors
        self._diagonal = np.abs(entries[pattern.diagonal]) * factors[pattern.diagonal]
        return scaling
