"""The null space of a large sparse matrix that falls into small blocks, as a circuit's E does."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from nlmm.arrays import Array, Matrix
from nlmm.errors import UnsupportedError
from nlmm.linalg.mass import is_singular
from nlmm.linalg.pencil import factorize
from nlmm.linalg.subspaces import RANK_TOLERANCE

_BALANCING_PASSES = 30
_DENSE_UP_TO = 1500  # rows or columns of a block
_MOST_NULL_VECTORS = 32  # of a larger block
_REGULARISATION = 1e-10  # makes such a block regular, and is far below its other singular values


@dataclass(frozen=True)
class NullSpace:
    """Rows that annihilate a matrix from the left. vectors[:, pivots] is the identity."""

    vectors: Matrix  # (k, n), sparse
    pivots: Array  # (k,)


def unit_vectors(indices: Array, n: int) -> NullSpace:
    k = len(indices)
    return NullSpace(sp.csr_array((np.ones(k), (np.arange(k), indices)), shape=(k, n)), indices)


def zero_rows(matrix: Matrix) -> Array:
    return np.flatnonzero(abs(matrix).sum(axis=1) == 0)


def left_null_space(matrix: Matrix) -> NullSpace:
    """Of a square CSR matrix without stored zeros, in whatever units its rows and columns are."""
    n = matrix.shape[0]
    empty = zero_rows(matrix)
    rows = np.setdiff1d(np.arange(n), empty, assume_unique=True)
    if not len(rows) or _are_independent(matrix, rows):
        return unit_vectors(empty, n)
    row_scales, balanced = _balanced(matrix[rows])
    parts = [unit_vectors(empty, n)]
    for block_rows, vectors, pivots in _block_null_vectors(balanced):
        # Each vector is one row of these arrays. It is scaled back, and its pivot made one.
        vectors = np.where(np.abs(vectors) > RANK_TOLERANCE, vectors, 0.0) * row_scales[block_rows]
        vectors /= row_scales[pivots][:, None]
        which = np.arange(len(vectors)).repeat(vectors.shape[1])
        entries = vectors.ravel(), (which, rows[block_rows].ravel())
        parts.append(NullSpace(sp.csr_array(entries, shape=(len(vectors), n)), rows[pivots]))
    stacked = sp.vstack([part.vectors for part in parts], format="csr")
    stacked.eliminate_zeros()
    return NullSpace(stacked, np.concatenate([part.pivots for part in parts]))


def _are_independent(matrix: Matrix, rows: Array) -> bool:
    """A quick proof for regions without mass and Dirichlet rows: a regular square part."""
    if len(rows) == matrix.shape[0]:
        return False
    used = np.flatnonzero(abs(matrix).sum(axis=0))
    return not is_singular(matrix[rows][:, used if len(used) == len(rows) else rows])


def _balanced(matrix: Matrix) -> tuple[Array, Matrix]:
    """Row scales, and the matrix scaled towards rows and columns of equal sums."""
    sizes = abs(matrix)
    columns = np.ones(matrix.shape[1])
    for _ in range(_BALANCING_PASSES):
        rows = 1 / (sizes @ columns)
        sums = rows @ sizes
        columns = 1 / np.where(sums > 0, sums, 1.0)
        columns /= np.sqrt(columns.max() * columns.min())  # a wide matrix would drift off
    rows = 1 / (sizes @ columns)
    return rows, sp.csr_array(sp.diags_array(rows) @ matrix @ sp.diags_array(columns))


def _block_null_vectors(matrix: Matrix) -> Iterator[tuple[Array, Array, Array]]:
    """Batches of null vectors: the rows on which each lives, its entries there, and its pivot."""
    n_rows = matrix.shape[0]
    graph = sp.block_array([[None, matrix], [matrix.T, None]])
    n_blocks, labels = connected_components(graph, directed=False)
    of_row, of_column = labels[:n_rows], labels[n_rows:]
    heights = np.bincount(of_row, minlength=n_blocks)
    widths = np.bincount(of_column, minlength=n_blocks)
    rows_by_block = np.argsort(of_row, kind="stable")
    columns_by_block = np.argsort(of_column, kind="stable")
    row_starts = np.cumsum(heights) - heights
    column_starts = np.cumsum(widths) - widths
    shapes = np.column_stack([heights, widths])[heights > 1]  # a single row is independent
    for height, width in np.unique(shapes, axis=0):
        alike = (heights == height) & (widths == width)
        rows = rows_by_block[row_starts[alike, None] + np.arange(height)]
        columns = columns_by_block[column_starts[alike, None] + np.arange(width)]
        if max(height, width) > _DENSE_UP_TO:
            for own_rows, own_columns in zip(rows, columns, strict=True):
                yield _pivoted(own_rows, _large_null_space(matrix[own_rows][:, own_columns]))
            continue
        entries = matrix[rows.ravel()][:, columns.ravel()].tocoo()
        blocks = np.zeros((rows.size, width))
        blocks[entries.row, entries.col % width] = entries.data
        left, sigma, _ = np.linalg.svd(blocks.reshape(-1, height, width))
        nullities = height - (sigma > RANK_TOLERANCE * sigma[:, :1]).sum(axis=1)
        # One null vector a block is by far the commonest case, and needs no loop.
        vectors, own_rows = left[nullities == 1, :, -1], rows[nullities == 1]
        largest = np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)
        yield own_rows, vectors / vectors[largest][:, None], own_rows[largest]
        for block in np.flatnonzero(nullities > 1):
            yield _pivoted(rows[block], left[block, :, -nullities[block] :].T)


def _pivoted(rows: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """The same space, with the identity in well-chosen columns."""
    if not len(vectors):
        return np.tile(rows, (0, 1)), vectors, rows[:0]
    pivots = scipy.linalg.qr(vectors, mode="r", pivoting=True)[1][: len(vectors)]
    vectors = np.linalg.solve(vectors[:, pivots], vectors)
    return np.tile(rows, (len(vectors), 1)), vectors, rows[pivots]


def _large_null_space(block: Matrix) -> Array:
    """By inverse iteration, as for a whole network of capacitors that has no path to ground."""
    n = block.shape[0]
    square = block if block.shape[1] == n else sp.csr_array(block @ block.T)
    if not is_singular(square):
        return np.zeros((0, n))
    factor = factorize(square + _REGULARISATION * sp.eye_array(n))
    vectors = np.random.default_rng(0).standard_normal((n, _MOST_NULL_VECTORS + 1))
    for _ in range(4):
        vectors = np.linalg.qr(factor.solve(vectors, transpose=True))[0]
    _, sigma, right = np.linalg.svd(square.T @ vectors, full_matrices=False)
    is_null = sigma <= RANK_TOLERANCE
    if is_null.all():
        raise UnsupportedError(
            f"more than {_MOST_NULL_VECTORS} algebraic equations are hidden in a block of "
            f"{n:,} coupled equations; write them as zero rows of E"
        )
    return right[is_null] @ vectors.T
