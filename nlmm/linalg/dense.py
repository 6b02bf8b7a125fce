"""LAPACK's LU factorisation of a full matrix."""

from scipy.linalg import get_lapack_funcs

from nlmm.arrays import Array
from nlmm.linalg.equilibration import Equilibrated
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.solver import SingularError, Solve, Solver


def dense_solver(n: int) -> Solver:
    """It takes the entries row by row."""
    return Equilibrated(Pattern.full(n), _Dense(n))


class _Dense:
    name = "dense"

    def __init__(self, n: int) -> None:
        self._shape = (n, n)

    def factorize(self, entries: Array) -> Solve:
        getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (entries,))
        lu, pivots, zero_pivot = getrf(entries.reshape(self._shape))
        if zero_pivot:
            raise SingularError

        def solve(b: Array, transpose: bool, _: float | None) -> Array:
            return getrs(lu, pivots, b, int(transpose))[0]

        return solve
