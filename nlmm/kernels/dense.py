"""Products and LU factors of dense matrices, from a few rows to a few hundred."""

import numpy as np

from nlmm.kernels.compiling import kernel, subroutine
from nlmm.kernels.gauge import Gauge
from nlmm.kernels.pointwise import Floats, Indices
from nlmm.kernels.scaling import balance

_PANEL = 32  # columns that are eliminated before the rest is updated by one matrix product
_ONE = np.uint64(1)


@subroutine
def multiply(matrix: Floats, x: Floats, out: Floats) -> None:
    """out = matrix @ x[:columns]. Four rows share each load of x."""
    rows, columns = matrix.shape
    for block in range(rows // 4):
        i = 4 * block
        a = b = c = d = 0.0
        for j in range(columns):
            a += matrix[i, j] * x[j]
            b += matrix[i + 1, j] * x[j]
            c += matrix[i + 2, j] * x[j]
            d += matrix[i + 3, j] * x[j]
        out[i] = a
        out[i + 1] = b
        out[i + 2] = c
        out[i + 3] = d
    for i in range(rows - rows % 4, rows):
        a = 0.0
        for j in range(columns):
            a += matrix[i, j] * x[j]
        out[i] = a


@subroutine
def _eliminate_panel(matrix: Floats, order: Indices, start: int, stop: int) -> None:
    """Factorise the columns from start to stop, and complete the same rows of U."""
    n, end = np.uint64(len(matrix)), np.uint64(stop)
    for k in range(np.uint64(start), end):
        pivot = k
        for i in range(k + _ONE, n):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        if pivot != k:
            order[k], order[pivot] = order[pivot], order[k]
            for j in range(n):
                matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        reciprocal = matrix[k, k] = 1 / matrix[k, k]
        for i in range(k + _ONE, n):
            factor = matrix[i, k] = matrix[i, k] * reciprocal
            for j in range(k + _ONE, end):
                matrix[i, j] -= factor * matrix[k, j]
    for k in range(np.uint64(start), end):
        for i in range(k + _ONE, end):
            factor = matrix[i, k]
            for j in range(end, n):
                matrix[i, j] -= factor * matrix[k, j]


@kernel
def _factorize(matrix: Floats, order: Indices) -> None:
    """Overwrite with L and U of matrix[order]. The diagonal holds the pivots' reciprocals."""
    n = len(matrix)
    for i in range(n):
        order[i] = i
    for start in range(0, n, _PANEL):
        stop = min(start + _PANEL, n)
        _eliminate_panel(matrix, order, start, stop)
        if stop < n:
            product = np.dot(matrix[stop:, start:stop].copy(), matrix[start:stop, stop:].copy())
            for i in range(n - stop):
                row = matrix[stop + i, stop:]
                for j in range(n - stop):
                    row[j] -= product[i, j]


@subroutine
def factorize_pencil(
    E: Floats,
    J: Floats,
    shift: float,
    gauge: Gauge,
    row_scales: Floats,
    order: Indices,
    scratch: Floats,
) -> None:
    """Overwrite J with the factor of shift E - J, and fill in the gauge's couplings."""
    n = len(E)
    couplings = gauge.couplings[2].reshape(n, n)
    for i in range(n):
        for j in range(n):
            couplings[i, j] = abs(shift * E[i, j]) + abs(J[i, j])
        gauge.diagonal[i] = couplings[i, i]
    balance(gauge.couplings, row_scales, scratch)
    for i in range(n):
        scale = row_scales[i]
        for j in range(n):
            J[i, j] = scale * (shift * E[i, j] - J[i, j])
    _factorize(J, order)


@subroutine
def solve_dense(factor: Floats, order: Indices, row_scales: Floats, b: Floats, x: Floats) -> None:
    """Solve with the factor of a matrix whose rows were scaled."""
    n = np.uint64(len(b))
    for i in range(n):
        total = 0.0
        for j in range(i):
            total += factor[i, j] * x[j]
        row = np.uint64(order[i])
        x[i] = b[row] * row_scales[row] - total
    for back in range(n):
        row = n - _ONE - back
        total = 0.0
        for j in range(row + _ONE, n):
            total += factor[row, j] * x[j]
        x[row] = (x[row] - total) * factor[row, row]
