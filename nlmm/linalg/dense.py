"""LAPACK's LU factorisation of a full matrix."""

from scipy.linalg import get_lapack_funcs

from nlmm.arrays import Array
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.solver import SingularError, Solve


class Dense:
    """Its pattern is `Pattern.full(n)`."""

    name = "dense"

    def __init__(self, pattern: Pattern) -> None:
        self._shape = (pattern.n, pattern.n)

    def factorize(self, entries: Array) -> Solve:
        getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (entries,))
        lu, pivots, zero_pivot = getrf(entries.reshape(self._shape))
        if zero_pivot:
            raise SingularError

        def solve(b: Array, transpose: bool, _: float | None) -> Array:
            return getrs(lu, pivots, b, int(transpose))[0]

        return solve
