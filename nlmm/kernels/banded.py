"""LU factors of banded matrices.

LAPACK calls BLAS once a column, which on a narrow band costs several times the arithmetic.
"""

import numpy as np
from numpy.typing import NDArray

from nlmm.kernels.compiling import in_place_kernel, subroutine
from nlmm.kernels.pointwise import Floats, Indices


@in_place_kernel
def substitute(
    factor: Floats, pivots: NDArray[np.int32], lower: int, order: Indices, b: Floats, x: Floats
) -> None:
    """Overwrite b with the solution, by the transposed result of dgbtrf for the matrix in `order`.

    The work space x is longer than b by the height of the band. That padding lets the loops run
    past the matrix's corners without a test.
    """
    n, diagonal = len(b), factor.shape[1] - 1 - lower
    one, pad = np.uint64(1), np.uint64(diagonal)
    for j in range(len(x)):
        x[j] = 0.0
    for j in range(np.uint64(n)):
        x[pad + j] = b[np.uint64(order[j])]
    for j in range(np.uint64(n)):
        swap = pad + np.uint64(pivots[j])
        value = x[swap]
        x[swap], x[pad + j] = x[pad + j], value
        for i in range(one, np.uint64(lower + 1)):
            x[pad + j + i] -= factor[j, pad + i] * value
    for k in range(np.uint64(n)):
        row = np.uint64(n) - one - k
        value = x[pad + row] * (1 / factor[row, pad])
        b[np.uint64(order[row])] = value
        for i in range(pad):
            x[row + i] -= factor[row, i] * value


@subroutine
def factorize_band(band: Floats, pivots: NDArray[np.int32], lower: int) -> None:
    """What dgbtrf does, on the transpose of its storage. A zero pivot gives NaN or infinity."""
    n, height = np.uint64(len(band)), np.uint64(band.shape[1])
    one, below = np.uint64(1), np.uint64(lower)
    diagonal = height - one - below
    reach = np.uint64(0)  # one past the last column in which the rows so far have entries
    for j in range(n):
        offset = np.uint64(0)
        for i in range(one, below + one):
            if abs(band[j, diagonal + i]) > abs(band[j, diagonal + offset]):
                offset = np.uint64(i)
        pivots[j] = j + offset
        reach = max(reach, min(j + offset + diagonal - below + one, n))
        if offset:
            for column in range(j, reach):
                top = diagonal + j - column
                swapped = band[column, top]
                band[column, top] = band[column, top + offset]
                band[column, top + offset] = swapped
        reciprocal = 1 / band[j, diagonal]
        for i in range(one, below + one):
            band[j, diagonal + i] *= reciprocal
        for column in range(j + one, reach):
            top = diagonal + j - column
            value = band[column, top]
            for i in range(one, below + one):
                band[column, top + i] -= band[j, diagonal + i] * value
