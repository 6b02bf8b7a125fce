"""Orthonormal bases: a singular value decomposition by blocks of rows, and Gram-Schmidt."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dgeqrt

from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.progress import progress

ROWS = 2**15  # rows of a tall matrix that are in memory at once
RANK_TOLERANCE = 1e-12

Rows = Callable[[slice], Array]  # those rows of a matrix that need not exist as a whole


def numerical_rank(singular_values: Array, tolerance: float = RANK_TOLERANCE) -> int:
    return int(np.sum(singular_values > tolerance * singular_values.max(initial=0)))


def row_blocks(n: int) -> list[slice]:
    return [slice(start, min(start + ROWS, n)) for start in range(0, n, ROWS)]


def triangular_factor(rows: Rows, n: int) -> Array:
    """R of the QR decomposition, block by block. Unlike X^T X, it keeps small singular values."""
    R = None
    for block in progress(row_blocks(n), "QR decomposition"):
        part = rows(block)
        stacked = np.empty((len(part) + (0 if R is None else len(R)), part.shape[1]), order="F")
        stacked[: len(part)] = part
        if R is not None:
            stacked[len(part) :] = R
        size = min(stacked.shape)
        R = np.triu(dgeqrt(min(32, size), stacked, overwrite_a=True)[0][:size])
    assert R is not None
    if not np.isfinite(R).all():
        raise NumericalError("the columns to be decomposed are not finite")
    return R


def svd(rows: Rows, n: int, keep: Callable[[Array], int] = len) -> tuple[Array, Array, Array]:
    """The first `keep(sigma)` left singular vectors U of X, all of sigma, and U^T X."""
    R = triangular_factor(rows, n)
    try:
        _, sigma, right = scipy.linalg.svd(R, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:
        _, sigma, right = scipy.linalg.svd(R, full_matrices=False, lapack_driver="gesvd")
    right = right[: keep(sigma)]
    U = np.empty((n, len(right)), order="F")
    for block in progress(row_blocks(n), "singular vectors"):
        U[block] = rows(block) @ right.T
    # X times a right singular vector errs by rounding times sigma_1, mostly along earlier vectors.
    U, triangle = scipy.linalg.qr(U, mode="economic", overwrite_a=True, check_finite=False)
    return U, sigma, triangle @ right


def gram_schmidt(columns: Array, tolerance: float = RANK_TOLERANCE) -> tuple[Array, Array]:
    """Q and R with columns = Q R, leaving out each column that depends on those before it."""
    Q = np.empty((len(columns), min(columns.shape)), dtype=columns.dtype, order="F")
    size = 0
    for column in columns.T:
        remainder = orthogonal_part(column, Q[:, :size])
        length = np.linalg.norm(remainder)
        if size < Q.shape[1] and length > tolerance * np.linalg.norm(column):
            Q[:, size] = remainder / length
            size += 1
    return Q[:, :size], Q[:, :size].conj().T @ columns


def orthogonal_part(vectors: Array, Q: Array) -> Array:
    """What the orthonormal Q misses of the vectors. A second pass removes rounding."""
    for _ in range(2):
        vectors = vectors - Q @ (vectors.conj().T @ Q).conj().T
    return vectors


def real_parts(columns: Array) -> Array:
    """Real columns that span complex ones and their conjugates."""
    if not np.iscomplexobj(columns):
        return columns
    return np.stack([columns.real, columns.imag], axis=2).reshape(len(columns), -1)


def unit_columns(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1)
