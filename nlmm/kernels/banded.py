"""Substitution with a banded LU factor.

LAPACK factorises, but its own substitution calls BLAS once a column, which on a narrow band
costs several times the arithmetic.
"""

import numpy as np
from numpy.typing import NDArray

from nlmm.kernels.cache import kernel
from nlmm.kernels.pointwise import Floats, Indices


@kernel
def substitute(
    factor: Floats, pivots: NDArray[np.int32], lower: int, order: Indices, b: Floats
) -> Floats:
    """Solve with the transposed result of dgbtrf, for a matrix permuted by `order`."""
    n, diagonal = len(b), factor.shape[1] - 1 - lower
    # Padding on both sides lets the loops run past the matrix's corners without a test.
    x, one, pad = np.zeros(diagonal + n + lower), np.uint64(1), np.uint64(diagonal)
    for j in range(np.uint64(n)):
        x[pad + j] = b[np.uint64(order[j])]
    for j in range(np.uint64(n)):
        swap = pad + np.uint64(pivots[j])
        value = x[swap]
        x[swap], x[pad + j] = x[pad + j], value
        for i in range(one, np.uint64(lower + 1)):
            x[pad + j + i] -= factor[j, pad + i] * value
    solution = np.empty(n)
    for k in range(np.uint64(n)):
        row = np.uint64(n) - one - k
        value = x[pad + row] * (1 / factor[row, pad])
        solution[np.uint64(order[row])] = value
        for i in range(pad):
            x[row + i] -= factor[row, i] * value
    return solution
