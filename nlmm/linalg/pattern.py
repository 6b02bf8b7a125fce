"""Where a sparse matrix has its entries, and what that says of the cost of factorising it."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from nlmm.arrays import Array, Matrix

# An unknown that is coupled to more than this times sqrt(n) others is a hub, such as a lumped
# mass that touches a whole surface. Orderings put hubs last, where they cause almost no fill.
_HUB_DEGREE = 3
# Fitted to the factors of SuperLU and PARDISO on 2-D and 3-D meshes.
_FILL_A_LEVEL = 3
_SEPARATOR_BLOCKS = 20
_WORTH_NARROWING = 200  # off-diagonals; half of a wider band is of no use to a banded solver either


def canonical(matrix: Matrix) -> Matrix:
    """In CSR form with sorted, distinct entries. Stored zeros stay, so a pattern is stable."""
    if sp.issparse(matrix) and matrix.format == "csr" and matrix.has_canonical_format:
        return matrix
    return sp.coo_array(matrix).tocsr()


@dataclass(frozen=True, eq=False)
class Pattern:
    """The index arrays of a square, canonical CSR matrix."""

    indptr: Array
    columns: Array

    @classmethod
    def of(cls, matrix: Matrix) -> "Pattern":
        matrix = canonical(matrix)
        return cls(matrix.indptr, matrix.indices)

    @classmethod
    def full(cls, n: int) -> "Pattern":
        return cls(np.arange(n + 1) * n, np.tile(np.arange(n), n))

    @property
    def n(self) -> int:
        return len(self.indptr) - 1

    @property
    def size(self) -> int:
        return len(self.columns)

    @functools.cached_property
    def rows(self) -> Array:
        """The row of each entry."""
        return np.repeat(np.arange(self.n, dtype=self.columns.dtype), np.diff(self.indptr))

    @functools.cached_property
    def diagonal(self) -> Array:
        """Which entries lie on the diagonal."""
        return np.flatnonzero(self.rows == self.columns)

    def matrix(self, entries: Array) -> Matrix:
        return sp.csr_array((entries, self.columns, self.indptr), shape=(self.n, self.n))

    def graph(self) -> Matrix:
        return self.matrix(np.ones(self.size, dtype=bool))

    @functools.cached_property
    def order(self) -> Array:
        """The unknowns in an order that makes the band narrow."""
        graph = self.graph()
        graph = graph + graph.T
        order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        width = sum(self._bandwidths(_positions(order)))
        if width > _WORTH_NARROWING:
            return order
        # scipy may start in the middle of a chain, which doubles the band. It ends at a far end.
        from_end = _cuthill_mckee(graph, order[0])
        is_better = len(from_end) == self.n and sum(self._bandwidths(_positions(from_end))) < width
        return from_end if is_better else order

    @functools.cached_property
    def position(self) -> Array:
        """Where each unknown stands in `order`."""
        return _positions(self.order)

    @functools.cached_property
    def bandwidths(self) -> tuple[int, int]:
        """The numbers of sub- and superdiagonals in that order."""
        return self._bandwidths(self.position)

    @property
    def band_height(self) -> int:
        """The rows of LAPACK's band storage, which has room for the fill of pivoting."""
        lower, upper = self.bandwidths
        return 2 * lower + upper + 1

    def band_places(self) -> Array:
        """Where each entry goes in that storage, counted column by column."""
        position = self.position.astype(np.int64)
        rows, columns = position[self.rows], position[self.columns]
        return columns * self.band_height + sum(self.bandwidths) + rows - columns

    def _bandwidths(self, position: Array) -> tuple[int, int]:
        below = position[self.rows] - position[self.columns]
        return int(below.max(initial=0)), -int(below.min(initial=0))

    @functools.cached_property
    def separator(self) -> float:
        """About how many unknowns cut the mesh in two: the mean width of the band."""
        degrees = np.maximum(np.diff(self.indptr), np.bincount(self.columns, minlength=self.n))
        ordinary = degrees <= max(_HUB_DEGREE * np.sqrt(self.n), 4 * np.median(degrees))
        if not ordinary.all():
            return Pattern.of(self.graph()[ordinary][:, ordinary]).separator
        first = self.position.copy()
        np.minimum.at(first, self.rows, self.position[self.columns])
        return float(np.mean(self.position - first))

    @functools.cached_property
    def expected_fill(self) -> float:
        """About how many entries L and U have after nested dissection, within a factor of three.

        Each level of dissection adds a few entries an unknown, which is all that counts in 2-D.
        In 3-D the dense blocks of the largest separators outweigh that.
        """
        per_row = self.size / self.n
        levels = np.log2(2 + self.separator)
        dissected = _FILL_A_LEVEL * np.sqrt(per_row) * self.n * levels
        dissected += _SEPARATOR_BLOCKS * self.separator**2
        return float(max(self.size, min(dissected, self.n * (2 * self.separator + 1))))


def joined(first: Pattern, second: Pattern) -> tuple[Pattern, Array, Array]:
    """The pattern of a sum, and for each of its entries whether the first and the second has it."""
    marks = first.matrix(np.full(first.size, 1, dtype=np.int8))
    marks = marks + second.matrix(np.full(second.size, 2, dtype=np.int8))
    return Pattern.of(marks), marks.data != 2, marks.data != 1


@functools.lru_cache(maxsize=4)
def full_indices(n: int) -> tuple[Array, Array]:
    """Those of a dense matrix in CSR form, in the type that the kernels are compiled for."""
    pattern = Pattern.full(n)
    return pattern.indptr.astype(np.uint32), pattern.columns.astype(np.uint32)


def _positions(order: Array) -> Array:
    return np.argsort(order).astype(order.dtype)


def _cuthill_mckee(graph: Matrix, start: int) -> Array:
    """The unknowns that are connected to `start`, breadth first and the least connected first."""
    by_degree = np.argsort(np.diff(graph.indptr), kind="stable")
    renumbered = graph[by_degree][:, by_degree].sorted_indices()
    first = _positions(by_degree)[start]
    return by_degree[breadth_first_order(renumbered, first, return_predecessors=False)]
