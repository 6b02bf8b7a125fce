"""A sparse matrix applied to four vectors at once, which costs little more than applying it to one.

The arrays of vectors have the shape (n, 4). The matrix is in CSR form with 32-bit indices.
"""

import numpy as np
from numpy.typing import NDArray

from nlmm.kernels.compiling import kernel
from nlmm.kernels.pointwise import Floats

WIDTH = 4

Indices32 = NDArray[np.int32]


@kernel
def multiply(starts: Indices32, columns: Indices32, entries: Floats, X: Floats) -> Floats:
    product = np.empty((len(starts) - 1, WIDTH))
    for row in range(len(product)):
        a = b = c = d = 0.0
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column = np.uint64(columns[k])
            a += entries[k] * X[column, 0]
            b += entries[k] * X[column, 1]
            c += entries[k] * X[column, 2]
            d += entries[k] * X[column, 3]
        product[row, 0] = a
        product[row, 1] = b
        product[row, 2] = c
        product[row, 3] = d
    return product


@kernel
def gauss_seidel(
    starts: Indices32, columns: Indices32, entries: Floats, X: Floats, B: Floats, forward: bool
) -> None:
    """One sweep on M X = B, in place. A row without a diagonal is passed over."""
    for step in range(len(X)):
        row = step if forward else len(X) - 1 - step
        a, b, c, d = B[row, 0], B[row, 1], B[row, 2], B[row, 3]
        diagonal = 0.0
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column = np.uint64(columns[k])
            if column == np.uint64(row):
                diagonal = entries[k]
            else:
                a -= entries[k] * X[column, 0]
                b -= entries[k] * X[column, 1]
                c -= entries[k] * X[column, 2]
                d -= entries[k] * X[column, 3]
        if diagonal != 0:
            reciprocal = 1 / diagonal
            X[row, 0] = a * reciprocal
            X[row, 1] = b * reciprocal
            X[row, 2] = c * reciprocal
            X[row, 3] = d * reciprocal
