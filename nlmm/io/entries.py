"""Sparse matrices from lists of entries, and symmetric ones from one of their triangles."""

import enum
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix
from nlmm.errors import InputError, notify

MIRROR_TOLERANCE = 1e-12  # two triangles that were printed separately may differ by rounding


class Symmetry(enum.IntEnum):
    """The factor from an entry to its mirror image."""

    GENERAL = 0
    SYMMETRIC = 1
    SKEW = -1


def from_entries(
    path: Path,
    positions: Array,
    values: Array,
    shape: tuple[int, int],
    symmetry: Symmetry = Symmetry.GENERAL,
    first: int = 1,
) -> Matrix:
    """`positions` holds the row and the column of each value, counted from `first`."""
    indices = positions - first
    wrong = ((indices < 0) | (indices >= shape) | (indices != np.floor(indices))).any(axis=1)
    if wrong.any():
        row, column = positions[wrong.argmax()]
        raise InputError(
            f"{path}: entry ({row:.15g}, {column:.15g}) is outside its {shape[0]} x {shape[1]} "
            f"matrix (indices count from {first})"
        )
    matrix = sp.coo_array((values, tuple(indices.T.astype(np.int64))), shape=shape).tocsr()
    if matrix.nnz < len(values):
        notify(f"{path}: entries that are listed twice are summed")
    return mirrored(matrix, str(path), symmetry) if symmetry else matrix


def mirrored(matrix: Matrix, label: str, symmetry: Symmetry = Symmetry.SYMMETRIC) -> Matrix:
    """The whole matrix, where each entry is given in either triangle, or alike in both."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        size = " x ".join(map(str, matrix.shape))
        raise InputError(f"{label}: a symmetric matrix cannot be {size}")
    sign = int(symmetry)
    lower = sp.tril(matrix, -1, "csr")
    upper = sign * sp.triu(matrix, 1, "csr").T
    in_both = (lower != 0).multiply(upper != 0)
    if (abs(lower - upper).multiply(in_both) > MIRROR_TOLERANCE * abs(lower)).nnz:
        raise InputError(f"{label}: declared symmetric or skew, but its two triangles differ")
    lower = lower + upper - upper.multiply(in_both)
    return sp.csr_array(lower + sign * lower.T + sp.diags_array(matrix.diagonal()))


def only_triangle(matrix: Matrix) -> str | None:
    """The word upper or lower, if a square matrix has entries on just that side of its diagonal."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        return None
    rows, columns = matrix.nonzero()
    has_upper = (rows < columns).any()
    has_lower = (rows > columns).any()
    if has_upper == has_lower:
        return None
    return "upper" if has_upper else "lower"
