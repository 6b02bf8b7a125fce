"""Checked conversion of what users hand over as matrices and vectors."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from nlmm.errors import InputError

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a numpy array or a scipy sparse array

MAX_DIMENSION = 20_000_000
MAX_ENTRIES = 1_000_000_000


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def count_nonzero(matrix: Matrix) -> int:
    return int(np.count_nonzero(matrix.data if sp.issparse(matrix) else matrix))


def is_identity(matrix: Matrix) -> bool:
    return count_nonzero(matrix) == matrix.shape[0] and bool((matrix.diagonal() == 1).all())


def unit_divisors(matrix: Array) -> tuple[Array, Array]:
    """Divisors of the rows, shape (r, 1), and then of the columns, that take the units out."""
    rows = np.abs(matrix).max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = np.abs(matrix / rows).max(axis=0)
    columns[columns == 0] = 1
    return rows, columns


def scaled(matrix: Matrix, rows: Array | None, columns: Array | None) -> Matrix:
    """diag(rows) @ matrix @ diag(columns), in the matrix's storage. None leaves a side alone."""
    if not sp.issparse(matrix):
        matrix = matrix if rows is None else rows[:, None] * matrix
        return matrix if columns is None else matrix * columns
    matrix = sp.csr_array(matrix, copy=True)
    if rows is not None:
        matrix.data *= np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        matrix.data *= columns[matrix.indices]
    return matrix


def by_field(values: Array, fields: Sequence[int]) -> list[Array]:
    """The rows of each field, as views."""
    return np.split(values, np.cumsum(fields)[:-1])


def as_real(value: Any, name: str) -> Matrix:
    """Finite float64 entries; sparse input becomes a canonical CSR array of its own."""
    try:
        matrix = value if sp.issparse(value) else np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {matrix.dtype}")
    if sp.issparse(matrix):
        # Convert first: duplicate entries of an integer type would overflow when summed.
        matrix = sp.csr_array(matrix.astype(np.result_type(matrix.dtype, np.float64)))
        matrix.sum_duplicates()
    entries: Any = matrix.data if sp.issparse(matrix) else matrix
    if entries.dtype.kind == "c" and entries.imag.any():
        raise InputError(f"{name} has complex entries; models must be real")
    if not np.isfinite(entries).all():
        raise InputError(f"{name} has NaN or infinite entries")
    return matrix.real.astype(np.float64, copy=False)


def as_matrix(value: Any, name: str, rows: int | None, columns: int | None) -> Matrix:
    """A real matrix of that shape (None: any). A vector may lie either way."""
    matrix = as_real(value, name)
    given = matrix.shape
    if matrix.ndim < 2:
        as_row = rows == 1 or (rows is None and columns != 1)
        matrix = dense(matrix).reshape((1, -1) if as_row else (-1, 1))

    def fits(shape: tuple[int, ...]) -> bool:
        return len(shape) == 2 and rows in (None, shape[0]) and columns in (None, shape[1])

    if not fits(matrix.shape) and 1 in matrix.shape and fits(matrix.shape[::-1]):
        matrix = sp.csr_array(matrix.T) if sp.issparse(matrix) else matrix.T
    if not fits(matrix.shape):
        counts = (rows, "row"), (columns, "column")
        wanted = " and ".join(f"{count} {what}(s)" for count, what in counts if count is not None)
        size = " x ".join(map(str, given)) or "a scalar"
        raise InputError(f"{name} is {size}, but needs {wanted or 'two dimensions'}")
    return matrix


def as_vector(value: Any, name: str, size: int) -> Array:
    """A real vector of that size; None is zero."""
    if value is None:
        return np.zeros(size)
    return np.array(dense(as_matrix(value, name, size, 1))).ravel()


def check_size(name: str, shape: tuple[int, ...], entries: int) -> None:
    """Refuse an absurd header before anything is allocated for it."""
    if max(shape, default=0) > MAX_DIMENSION or entries > MAX_ENTRIES:
        raise InputError(
            f"{name} declares {' x '.join(map(str, shape))} with {entries:,} entries; the limits "
            f"are {MAX_DIMENSION:,} rows or columns and {MAX_ENTRIES:,} entries"
        )


def plain(values: Array) -> Array:
    """The one array type that the kernels are compiled for."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def times(G: Matrix, V: Array) -> Array:
    """G @ V. scipy would first copy all of a column-major V, even for a few rows of G."""
    if not sp.issparse(G) or V.flags.c_contiguous:
        return G @ V
    used, columns = np.unique(G.indices, return_inverse=True)
    return sp.csr_array((G.data, columns, G.indptr), shape=(G.shape[0], len(used))) @ V[used]
