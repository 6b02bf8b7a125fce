"""scipy's sparse LU factorisation."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.sparse.linalg import splu

from nlmm.arrays import Array, Matrix
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.solver import SingularError, Solve

_MIRRORED = 0.8  # a pattern counts as symmetric if this part of its entries have a mirror image
_DIAGONAL_PIVOT = 0.01  # the diagonal is the pivot if it is this part of its column's largest
_STEPS_A_FACTOR = 8  # of two, in which the sizes of pivots are told apart


class SuperLU:
    name = "superlu"

    def __init__(self, pattern: Pattern) -> None:
        self._by_column = pattern.matrix(np.arange(pattern.size)).tocsc()
        graph = pattern.graph()
        self._is_symmetric = graph.multiply(graph.T).nnz > _MIRRORED * graph.nnz

    def factorize(self, entries: Array) -> Solve:
        places = self._by_column
        matrix = sp.csc_array((entries[places.data], places.indices, places.indptr), places.shape)
        lu = _splu(matrix, _DIAGONAL_PIVOT if self._is_symmetric else None)

        def solve(b: Array, transpose: bool, _: float | None) -> Array:
            return lu.solve(b, "T" if transpose else "N")

        return solve


def with_matched_pivots(matrix: Matrix) -> Solve:
    """The pivots are the entries, one in each row and column, whose product is largest.

    Scaling changes all such products by the same factor, so this choice has no units.
    """
    weights = abs(matrix)
    weights.eliminate_zeros()
    logarithms = np.log2(weights.data)
    # scipy's matching can loop for ever on weights whose sums are rounded, so these are whole
    # numbers. A weight of zero would be no entry.
    weights.data = 1 + np.round(_STEPS_A_FACTOR * (logarithms.max() - logarithms))
    try:
        _, columns = min_weight_full_bipartite_matching(weights)
    except ValueError:
        raise SingularError from None
    lu = _splu(sp.csc_array(matrix[:, columns]), 0.0)
    position = np.argsort(columns)

    def solve(b: Array, transpose: bool, _: float | None) -> Array:
        return lu.solve(b[columns], "T") if transpose else lu.solve(b)[position]

    return solve


def _splu(matrix: Matrix, diagonal_pivot: float | None) -> Any:
    """With pivots on the diagonal, a symmetric ordering halves the fill of a mesh's matrix."""
    try:
        if diagonal_pivot is None:
            return splu(matrix)
        return splu(matrix, "MMD_AT_PLUS_A", diagonal_pivot, options={"SymmetricMode": True})
    except RuntimeError as error:
        if "singular" in str(error):
            raise SingularError from None
        raise MemoryError(str(error)) from error
