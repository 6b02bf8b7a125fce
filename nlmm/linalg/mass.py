"""The one owner of solves with a mass matrix E, and of whether it is singular.

What is found out about a matrix is kept for as long as that object lives, so it must not be
changed afterwards.
"""

import weakref

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, dense
from nlmm.linalg.banded import is_narrow
from nlmm.linalg.choice import direct_solver, is_dense, last_resort
from nlmm.linalg.conditioning import condition_number
from nlmm.linalg.dense import dense_solver
from nlmm.linalg.fallback import Fallback
from nlmm.linalg.iterative import Jacobi
from nlmm.linalg.pattern import Pattern, canonical
from nlmm.linalg.solver import Factorization, SingularError, Solver, scale_rows

# A singular matrix whose entries carry the rounding of their assembly has a larger one.
_SINGULAR_CONDITION = 1e14
_DIRECT_FILL = 3e6  # above it a factorisation costs more than the few solves that E gets

_known: dict[int, Factorization | None] = {}  # by the id of a living matrix; None if singular


def is_diagonal(E: Matrix) -> bool:
    present = np.count_nonzero(canonical(E).data if sp.issparse(E) else E)
    return bool(present == np.count_nonzero(E.diagonal()))


def is_singular(E: Matrix) -> bool:
    """Whether E is singular up to rounding, in whatever units its rows and columns are."""
    return _factorization(E) is None


def solve_mass(E: Matrix, b: Array, transpose: bool = False) -> Array:
    """E^-1 b, or E^-T b, for a vector or the columns of a matrix. Raises SingularError."""
    factor = _factorization(E)
    if factor is None:
        raise SingularError(matrix="E")
    return factor.solve(b, transpose)


def _factorization(E: Matrix) -> Factorization | None:
    key = id(E)
    if key not in _known:
        try:
            _known[key] = _factorize(E)
        except SingularError:
            _known[key] = None
        weakref.finalize(E, _known.pop, key, None)
    return _known[key]


def _factorize(E: Matrix) -> Factorization:
    """The result holds no reference to the object E, which would keep it in `_known` for ever."""
    sizes = abs(E)
    if not (sizes.sum(axis=0).all() and sizes.sum(axis=1).all() and np.isfinite(sizes.sum())):
        raise SingularError
    if is_diagonal(E):
        inverse = 1 / E.diagonal()
        return Factorization("diagonal", False, lambda b, *_: scale_rows(inverse, b))
    if is_dense(E):
        solver = dense_solver(E.shape[0])
        entries = dense(E).astype(float).ravel()
    else:
        solver = _sparse_solver(Pattern.of(E))
        entries = canonical(E).data.astype(float, copy=False)
    factor = Factorization(solver.name, False, solver.factorize(entries))
    if condition_number(factor, E.dot, sizes) > _SINGULAR_CONDITION:
        raise SingularError
    return factor


def _sparse_solver(pattern: Pattern) -> Solver:
    if is_narrow(pattern) or pattern.expected_fill <= _DIRECT_FILL:
        return direct_solver(pattern)
    # The iteration fails on a singular E too, which is a finding and not worth a notice.
    return Fallback(pattern.n, Jacobi(pattern), lambda: last_resort(pattern), announce=False)
