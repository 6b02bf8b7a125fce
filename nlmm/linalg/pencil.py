"""LU factorisations of shift * E - J that fit the matrix: dense, banded or sparse."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from nlmm.arrays import Array, Matrix, dense, plain
from nlmm.cost import count
from nlmm.errors import NumericalError
from nlmm.kernels.banded import substitute

_WIDEST_BAND = 48  # sub- and superdiagonals; beyond it SuperLU's fill is the smaller


class SingularError(NumericalError):
    def __init__(self, reason: str = "is singular") -> None:
        super().__init__(f"the matrix {reason}")


@dataclass(frozen=True)
class Factorization:
    kind: Literal["dense", "banded", "sparse"]
    is_complex: bool
    _solve: Callable[[Array, bool], Array]

    def solve(self, b: Array, transpose: bool = False) -> Array:
        """M^-1 b, or M^-T b (not conjugated), for a vector or the columns of a matrix."""
        if b.dtype.kind == "c" and not self.is_complex:
            return self._solve(b.real, transpose) + 1j * self._solve(b.imag, transpose)
        return self._solve(b.astype(complex) if self.is_complex else b, transpose)


class Pencil:
    """Factorises shift * E - J again and again; the pattern is analysed only when it changes."""

    def __init__(self, E: Matrix) -> None:
        self._E = E
        self._structure: _Structure | None = None

    def factorize(self, J: Matrix, shift: complex) -> Factorization:
        n = J.shape[0]
        count(n, factorizations=1)
        if not sp.issparse(J) or J.nnz > n * n / 4:
            return _dense(shift * dense(self._E) - dense(J))
        if J.format != "csr" or not J.has_canonical_format:
            J = sp.coo_array(J).tocsr()
        if self._structure is None or not self._structure.fits(J):
            self._structure = _Structure(sp.coo_array(self._E).tocsr(), J)
        return self._structure.factorize(J, shift)


def factorize(matrix: Matrix) -> Factorization:
    return Pencil(sp.csr_array(matrix.shape)).factorize(-matrix, 0.0)


def _check(entries: Array) -> None:
    if not np.isfinite(entries).all():
        raise SingularError("has entries that are not finite")


def _dense(matrix: Array) -> Factorization:
    _check(matrix)
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    lu, pivots, info = getrf(matrix)
    if info:
        raise SingularError
    return Factorization(
        "dense", np.iscomplexobj(lu), lambda b, transpose: getrs(lu, pivots, b, int(transpose))[0]
    )


class _Structure:
    """Where the entries of E and J go in the matrix that is factorised."""

    def __init__(self, E: Matrix, J: Matrix) -> None:
        self._n, self._pattern = n, _ = J.shape[0], (J.indptr.copy(), J.indices.copy())
        self._E, both = E.data, (E.tocoo(), J.tocoo())
        rows = np.concatenate([part.row for part in both]).astype(np.int64)
        columns = np.concatenate([part.col for part in both]).astype(np.int64)
        graph = sp.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(n, n))
        self._order = reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True).astype(np.int64)
        position = np.argsort(self._order)
        below = position[rows] - position[columns]
        self._lower, self._upper = int(below.max(initial=0)), -int(below.min(initial=0))
        self._banded = self._lower + self._upper <= _WIDEST_BAND
        if self._banded:
            height = 2 * self._lower + self._upper + 1  # with room for the fill of pivoting
            places = position[columns] * height + self._lower + self._upper + below
            self._size = n * height
        else:
            entries, places = np.unique(columns * n + rows, return_inverse=True)
            self._csc = entries % n, np.searchsorted(entries, np.arange(n + 1) * n)
            self._size = len(entries)
            self._symmetric = graph.multiply(graph.T).nnz > 0.8 * graph.nnz
        self._places = places[: E.nnz], places[E.nnz :]

    def fits(self, J: Matrix) -> bool:
        return all(map(np.array_equal, self._pattern, (J.indptr, J.indices)))

    def factorize(self, J: Matrix, shift: complex) -> Factorization:
        entries = np.zeros(self._size, dtype=np.result_type(J.dtype, self._E, shift, float))
        entries[self._places[1]] = -J.data
        entries[self._places[0]] += shift * self._E
        _check(entries)
        return self._band(entries) if self._banded else self._sparse(entries)

    def _band(self, entries: Array) -> Factorization:
        lower, upper, order = self._lower, self._upper, self._order
        gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (entries,))
        lu, pivots, info = gbtrf(entries.reshape(self._n, -1).T, lower, upper, overwrite_ab=True)
        if info:
            raise SingularError
        is_complex, rows = np.iscomplexobj(lu), np.ascontiguousarray(lu.T)

        def solve(b: Array, transpose: bool) -> Array:
            if b.ndim == 1 and not (transpose or is_complex):
                return substitute(rows, pivots, lower, order, plain(b))
            x = np.empty(b.shape, dtype=lu.dtype)
            x[order] = gbtrs(lu, lower, upper, b[order], pivots, trans=int(transpose))[0]
            return x

        return Factorization("banded", is_complex, solve)

    def _sparse(self, entries: Array) -> Factorization:
        matrix = sp.csc_array((entries, *self._csc), shape=(self._n, self._n))
        try:
            if self._symmetric:  # a symmetric ordering halves the fill of a mesh's matrix
                lu = splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
            else:
                lu = splu(matrix)
        except RuntimeError as error:
            if "singular" in str(error):
                raise SingularError from None
            raise MemoryError(str(error)) from error

        def solve(b: Array, transpose: bool) -> Array:
            return lu.solve(b, "T" if transpose else "N")

        return Factorization("sparse", np.iscomplexobj(entries), solve)
