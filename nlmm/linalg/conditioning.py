"""How near a factorised matrix is to a singular one, by a measure that no units affect."""

from collections.abc import Callable

import numpy as np

from nlmm.arrays import Array, Matrix
from nlmm.linalg.solver import Factorization, probe

_LOOSE = 1e-6  # for iterative solves: well below the part of the probe along any one direction
_HARMLESS = 1e7  # a singular matrix magnifies even an unlucky probe by far more


def condition_number(
    factor: Factorization, times: Callable[[Array], Array], sizes: Matrix
) -> float:
    """An estimate of the spectral radius of |M^-1| sizes, where sizes >= |M| entry by entry.

    Rounding hides a zero pivot, so this is how to recognise one: M turns singular when its
    entries change by about `sizes` over this number. Small values are only rough.
    `times` multiplies by M.
    """
    n = sizes.shape[0]
    with np.errstate(all="ignore"):
        row_sums = sizes @ np.ones(n)
        right = factor.solve(row_sums * probe(n), tolerance=_LOOSE)
        terms = sizes @ np.abs(right)
        growth = np.max(terms / row_sums)
        if growth < _HARMLESS:
            return float(growth)
        # One step of the power method, with the signs of the left null vector if there is one.
        terms = terms / growth
        left = factor.solve((sizes.T @ (1 / row_sums)) * probe(n), True, _LOOSE)
        right = factor.solve(np.sign(left).conj() * terms, tolerance=_LOOSE)
        left = left / np.abs(left).max()
        # Multiplying by M itself leaves out the rounding of the factorisation.
        estimate = np.abs(left) @ (sizes @ np.abs(right)) / np.abs(left @ times(right))
    return float(estimate) if np.isfinite(estimate) else np.inf
