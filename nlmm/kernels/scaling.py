"""Row scales for pivoting, so that the units of states and equations do not choose the pivots."""

import numpy as np

from nlmm.kernels.compiling import subroutine
from nlmm.kernels.pointwise import Csr, Floats

# Later calls take one sweep, since they start from the scales of a similar matrix.
_FIRST_SWEEPS = 12


@subroutine
def balance(magnitudes: Csr, row_scales: Floats, column_scales: Floats) -> None:
    """Sinkhorn's iteration towards row and column sums of one. Zero scales mean a first call."""
    starts, columns, entries = magnitudes
    n = len(row_scales)
    is_first = False
    for row in range(n):
        is_first |= not 0 < row_scales[row] < np.inf
        column_scales[row] = 1.0
    for sweep in range(_FIRST_SWEEPS if is_first else 1):
        if sweep or not is_first:
            for column in range(n):
                column_scales[column] = 0.0
            for row in range(n):
                for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                    column_scales[columns[k]] += row_scales[row] * entries[k]
            for column in range(n):
                column_scales[column] = 1 / column_scales[column]
        for row in range(n):
            total = 0.0
            for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                total += entries[k] * column_scales[columns[k]]
            row_scales[row] = 1 / total
