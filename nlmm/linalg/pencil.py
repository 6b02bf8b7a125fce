"""The way in to the linear solvers: factorisations of shift * E - J, and of single matrices."""

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, dense
from nlmm.cost import count
from nlmm.linalg.choice import chosen_solver, is_dense, solver_for
from nlmm.linalg.dense import dense_solver
from nlmm.linalg.pattern import Pattern, canonical, joined
from nlmm.linalg.solver import Factorization, SingularError

__all__ = ["Factorization", "Pencil", "SingularError", "factorize"]


class Pencil:
    """Factorises shift * E - J again and again; the pattern is analysed only when it changes."""

    def __init__(self, E: Matrix) -> None:
        self._E = E
        self._sum: _DenseSum | _SparseSum | None = None

    def factorize(self, J: Matrix, shift: complex) -> Factorization:
        n = J.shape[0]
        count(n, factorizations=1)
        J = dense(J) if is_dense(J) else canonical(J)
        if self._sum is None or not self._sum.fits(J):
            self._sum = _SparseSum(self._E, J) if sp.issparse(J) else _DenseSum(self._E)
        with np.errstate(all="ignore"):
            entries = self._sum.entries(J, shift)
        if not np.isfinite(entries).all():
            raise SingularError("has entries that are not finite")
        solver = self._sum.solver
        solve = solver.factorize(entries)
        count(n, solver=solver.name)
        return Factorization(solver.name, np.iscomplexobj(entries), solve)


def factorize(matrix: Matrix) -> Factorization:
    """For solves with a model's E, use nlmm.linalg.mass instead."""
    return Pencil(sp.csr_array(matrix.shape)).factorize(-matrix, 0.0)


class _DenseSum:
    def __init__(self, E: Matrix) -> None:
        self._E = dense(E)
        self.solver = dense_solver(len(self._E))

    def fits(self, J: Matrix) -> bool:
        return not sp.issparse(J)

    def entries(self, J: Matrix, shift: complex) -> Array:
        return (shift * self._E - J).ravel()


class _SparseSum:
    """Where the entries of E and J go in their sum, and the solver for that pattern."""

    def __init__(self, E: Matrix, J: Matrix) -> None:
        E = canonical(E)
        self._E = E.data
        self._of_J = Pattern(J.indptr.copy(), J.indices.copy())
        pattern, in_E, in_J = joined(Pattern.of(E), self._of_J)
        self._size = pattern.size
        self._places_of_E = _places(in_E)
        self._places_of_J = _places(in_J)
        self._choice = chosen_solver()
        self.solver = solver_for(pattern, self._choice)

    def fits(self, J: Matrix) -> bool:
        return (
            sp.issparse(J)
            and self._choice == chosen_solver()
            and np.array_equal(J.indptr, self._of_J.indptr)
            and np.array_equal(J.indices, self._of_J.columns)
        )

    def entries(self, J: Matrix, shift: complex) -> Array:
        entries = np.zeros(self._size, dtype=np.result_type(J.dtype, self._E, shift, float))
        entries[self._places_of_J] = -J.data
        entries[self._places_of_E] += shift * self._E
        return entries


def _places(marks: Array) -> Array | slice:
    return slice(None) if marks.all() else np.flatnonzero(marks)
