"""LAPACK's banded LU factorisation, for chains and 1-D meshes in any order of the states."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from nlmm.arrays import Array, plain
from nlmm.kernels.banded import substitute
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.solver import SingularError, Solve

_WIDEST_BAND = 48  # sub- and superdiagonals; beyond it SuperLU's fill is the smaller


def is_narrow(pattern: Pattern) -> bool:
    return sum(pattern.bandwidths) <= _WIDEST_BAND


class Banded:
    name = "banded"

    def __init__(self, pattern: Pattern) -> None:
        self._order = pattern.order.astype(np.int64)
        self._lower, self._upper = pattern.bandwidths
        self._height = pattern.band_height
        self._places = pattern.band_places()

    def factorize(self, entries: Array) -> Solve:
        lower, upper, order = self._lower, self._upper, self._order
        band = np.zeros(len(order) * self._height, dtype=entries.dtype)
        band[self._places] = entries
        gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        stored = band.reshape(len(order), self._height).T
        lu, pivots, zero_pivot = gbtrf(stored, lower, upper, overwrite_ab=True)
        if zero_pivot:
            raise SingularError
        is_real = not np.iscomplexobj(lu)
        by_column = np.ascontiguousarray(lu.T)

        def solve(b: Array, transpose: bool, _: float | None) -> Array:
            if is_real and b.ndim == 1 and not transpose:
                x = plain(b).copy()
                substitute(by_column, pivots, lower, order, x, np.empty(len(x) + self._height))
                return x
            x = np.empty(b.shape, dtype=lu.dtype)
            x[order] = gbtrs(lu, lower, upper, b[order], pivots, trans=int(transpose))[0]
            return x

        return solve
