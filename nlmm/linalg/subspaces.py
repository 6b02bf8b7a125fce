"""Orthonormal bases: a singular value decomposition by blocks of rows, and Gram-Schmidt."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dgeqrt

from nlmm.arrays import Array, Matrix
from nlmm.errors import NumericalError
from nlmm.linalg.solver import Factorization
from nlmm.precision import ROUNDING
from nlmm.progress import progress

ROWS = 2**15  # rows of a tall matrix that are in memory at once
# Beside the largest singular value, or a vector's own length. Columns that come from solves carry
# errors of about this size, so what is smaller says nothing about the model.
RANK_TOLERANCE = 1e-12

_QR_PANEL = 32  # LAPACK's usual block size
_SKETCH = 128  # random combinations of the rows that are drawn in one pass over the matrix
_WITNESSES = 16  # of them must add nothing new; by chance, all do so with odds of 1e-16
MOST_ENTRIES = 2**26  # of a tall matrix that is held whole, unless more is asked for: 512 MB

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
        R = np.triu(dgeqrt(min(_QR_PANEL, size), stacked, overwrite_a=True)[0][:size])
    assert R is not None
    if not np.isfinite(R).all():
        raise NumericalError("the columns to be decomposed are not finite")
    return R


def svd(rows: Rows, n: int, keep: Callable[[Array], int] = len) -> tuple[Array, Array, Array]:
    """The first `keep(sigma)` left singular vectors U of X, its singular values, and U^T X.

    Snapshots have few independent columns, and it is much cheaper to decompose only those. Then
    the singular values end where they have fallen to rounding.
    """
    Z = _row_space(rows, n, keep)
    if Z is None:
        return _svd_by_qr(rows, n, keep)
    if n * Z.shape[1] > MOST_ENTRIES:
        U, sigma, coordinates = _svd_by_qr(lambda block: rows(block) @ Z, n, keep)
    else:
        slim = _product(rows, n, Z)
        U, sigma, coordinates = _svd_by_qr(lambda block: slim[block], n, keep)
    return U, sigma, coordinates @ Z.T


def _row_space(rows: Rows, n: int, keep: Callable[[Array], int]) -> Array | None:
    """Orthonormal Z with X = X Z Z^T to rounding, or None if it would save too little.

    Random combinations of the rows are drawn until the last of them add nothing to the others.
    """
    width = rows(slice(0, 1)).shape[1]
    most = min(n, width) // 2
    sigma = np.zeros(min(n, width))  # as far as it is known, to ask `keep` how much it wants
    sigma[:1] = 1
    rng = np.random.default_rng(0)
    sketch = np.empty((0, width))
    while max(len(sketch) + _SKETCH, keep(sigma)) <= most:
        drawn = np.zeros((_SKETCH, width))
        for block in progress(row_blocks(n), "range of the columns"):
            part = rows(block)
            drawn += (rng.random((_SKETCH, len(part))) - 0.5) @ part
        if not (np.isfinite(drawn).all() and drawn.any()):
            return None
        sketch = np.vstack([sketch, drawn])
        Z, R = scipy.linalg.qr(sketch.T, mode="economic", check_finite=False)
        new = np.abs(R).max(axis=1) / np.abs(R).max()  # what each column of Z contributes
        sigma[: len(new)] = np.sort(new)[::-1]
        rank = int(np.flatnonzero(new > ROUNDING)[-1]) + 1
        size = max(rank + _WITNESSES, keep(sigma))
        if size <= len(sketch):
            return Z[:, :size]
    return None


def _product(rows: Rows, n: int, right: Array) -> Array:
    result = np.empty((n, right.shape[1]), order="F")
    for block in progress(row_blocks(n), "singular vectors"):
        result[block] = rows(block) @ right
    return result


def _svd_by_qr(rows: Rows, n: int, keep: Callable[[Array], int]) -> tuple[Array, Array, Array]:
    R = triangular_factor(rows, n)
    try:
        _, sigma, right = scipy.linalg.svd(R, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:
        _, sigma, right = scipy.linalg.svd(R, full_matrices=False, lapack_driver="gesvd")
    right = right[: keep(sigma)]
    U = _product(rows, n, right.T)
    # X times a right singular vector errs by rounding times sigma_1, mostly along earlier vectors.
    U, triangle = scipy.linalg.qr(U, mode="economic", overwrite_a=True, check_finite=False)
    return U, sigma, triangle @ right


def gram_schmidt(columns: Array, tolerance: float = RANK_TOLERANCE) -> tuple[Array, Array]:
    """Q and R with columns = Q R, leaving out each column that depends on those before it."""
    Q = extended(columns[:, :0], columns, tolerance)
    return Q, Q.conj().T @ columns


def extended(known: Array, columns: Array, tolerance: float = RANK_TOLERANCE) -> Array:
    """The orthonormal columns `known`, and then a new one for each column that they miss."""
    n, size = known.shape
    room = min(n, size + columns.shape[1])
    Q = np.empty((n, room), dtype=np.result_type(known, columns, float), order="F")
    Q[:, :size] = known
    for column in columns.T:
        remainder = orthogonal_part(column, Q[:, :size])
        length = np.linalg.norm(remainder)
        if size < room and length > tolerance * np.linalg.norm(column):
            Q[:, size] = remainder / length
            size += 1
    return Q[:, :size]


def krylov_vectors(
    factor: Factorization, E: Matrix, first: Array, count: int, transpose: bool = False
) -> Array:
    """Orthonormal columns that span `first` and its images under (s E - A)^-1 E, `count` blocks.

    Each block starts from the orthogonalised one before: plain powers turn parallel too soon.
    """
    block = first.reshape(len(first), -1)
    Q = block[:, :0]
    for index in range(count):
        size = Q.shape[1]
        Q = extended(Q, block)
        if index == count - 1 or Q.shape[1] == size:
            break
        block = factor.solve((E.T if transpose else E) @ Q[:, size:], transpose)
    return Q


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
