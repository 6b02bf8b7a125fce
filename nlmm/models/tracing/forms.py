"""What a traced vector is, and the linear operations on it, which multiply through."""

import collections
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix
from nlmm.expressions import formulas
from nlmm.expressions.formulas import ONE, Formula
from nlmm.models.tracing.refusals import OR_BLACK_BOX, Refusal

VARIABLES = formulas.text("(x, u)")

MOST_ENTRIES = 150_000_000  # of one sparse matrix, which then takes 1.8 GB
FEW_POINTS = 16  # formulas with at most this many points come from scalar code, and are stacked


class Key(NamedTuple):
    """What a matrix of a form multiplies."""

    coefficient: Formula  # a scalar that depends on the parameters only
    source: Formula  # VARIABLES, ONE, or a nonlinear formula with one point for each column

    @property
    def is_nonlinear(self) -> bool:
        return self.source is not VARIABLES and self.source is not ONE


@dataclass(frozen=True)
class Form:
    """A vector: the sum over its blocks of coefficient * matrix @ source.

    The matrices are in CSR format, store no zeros, and are never changed.
    """

    size: int
    blocks: dict[Key, Matrix]

    @classmethod
    def of(cls, size: int, blocks: Iterable[tuple[Key, Matrix]]) -> "Form":
        """The sum of these blocks, of which several may have one key."""
        sums: dict[Key, Matrix] = {}
        for key, matrix in blocks:
            sums[key] = sums[key] + matrix if key in sums else matrix
        return cls(size, {key: matrix for key, matrix in sums.items() if matrix.nnz})

    @classmethod
    def constant(cls, values: Array, coefficient: Formula = ONE) -> "Form":
        stored = values != 0
        starts = np.concatenate([[0], np.cumsum(stored)]).astype(np.int32)
        parts = (values[stored], np.zeros(starts[-1], np.int32), starts)
        column = sp.csr_array(parts, shape=(len(values), 1))
        return cls.of(len(values), [(Key(coefficient, ONE), column)])

    @classmethod
    def pointwise(cls, source: Formula, size: int) -> "Form":
        """The values of a formula at its points."""
        if source.operation == "number":
            return cls.constant(np.full(size, source.value))
        return cls(size, {Key(ONE, source): sp.eye_array(size, format="csr")})

    @property
    def is_parametric(self) -> bool:
        """Whether it is a sum of constant vectors, with coefficients."""
        return all(key.source is ONE for key in self.blocks)

    def values(self) -> Array | None:
        """Its entries, if they depend on nothing."""
        if not self.blocks:
            return np.zeros(self.size)
        if list(self.blocks) == [Key(ONE, ONE)]:
            return self.blocks[Key(ONE, ONE)].toarray().ravel()
        return None

    def __add__(self, other: "Form") -> "Form":
        return Form.of(self.size, [*self.blocks.items(), *other.blocks.items()])

    def scaled(self, factors: Array, coefficient: Formula = ONE) -> "Form":
        """Each entry times its factor, and all of them times a coefficient."""
        blocks = []
        for key, matrix in self.blocks.items():
            entries = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
            result = sp.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape, copy=True)
            result.eliminate_zeros()
            product = formulas.formula("*", coefficient, key.coefficient)
            blocks.append((Key(product, key.source), result))
        return Form.of(self.size, blocks)

    def mapped(self, operator: Matrix) -> "Form":
        """operator @ self, for a sparse operator."""
        operator = as_csr(operator)
        pattern = sp.csr_array(
            (np.ones(operator.nnz), operator.indices, operator.indptr), operator.shape
        )
        for matrix in self.blocks.values():
            check_entries(np.minimum(pattern @ np.diff(matrix.indptr), matrix.shape[1]).sum())
        products = [(key, operator @ matrix) for key, matrix in self.blocks.items()]
        return Form.of(operator.shape[0], products)

    def take(self, rows: Array) -> "Form":
        """self[rows]."""
        if is_everything(rows, self.size):
            return self
        blocks = []
        for key, matrix in self.blocks.items():
            entries = (matrix.indptr[rows + 1] - matrix.indptr[rows]).sum()
            check_entries(entries)
            if entries:
                blocks.append((key, matrix[rows]))
        return Form(len(rows), dict(blocks))


def is_everything(indices: Array, size: int) -> bool:
    return len(indices) == size and bool((indices == np.arange(size)).all())


def check_entries(count: float) -> None:
    if count > MOST_ENTRIES:
        raise Refusal(
            f"This couples so many entries with each other that a matrix would hold {count:.1e} "
            "numbers. If a sum or a norm is fed back to all states, make it a state of its own, "
            f"with a zero row in E, {OR_BLACK_BOX}."
        )


def as_csr(matrix: Matrix) -> Matrix:
    """A CSR array of floats. Its indices have 32 bits, which saves a quarter of the memory."""
    matrix = sp.csr_array(matrix, dtype=float)
    indices = matrix.indices.astype(np.int32, copy=False)
    starts = matrix.indptr.astype(np.int32, copy=False)
    return sp.csr_array((matrix.data, indices, starts), shape=matrix.shape)


def from_entries(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Matrix:
    """The matrix with these entries, of which those in one place are added."""
    matrix = as_csr(sp.coo_array((values, (rows, columns)), shape=shape))
    matrix.eliminate_zeros()
    return matrix


def scattering(rows: Array, size: int) -> Matrix:
    """The matrix that adds entry k of a vector to the entry rows[k] of one of this size."""
    count = len(rows)
    return from_entries(np.ones(count), rows, np.arange(count), (size, count))


def filled_rows(matrix: Matrix) -> Array:
    return np.flatnonzero(np.diff(matrix.indptr))


def assembled(size: int, parts: Iterable[tuple[Array, Form]]) -> Form:
    """The vector that has each of these forms in the given rows."""
    placed: dict[Key, list[Matrix]] = collections.defaultdict(list)
    for rows, form in parts:
        for key, matrix in form.blocks.items():
            entries = (matrix.data, (np.repeat(rows, np.diff(matrix.indptr)), matrix.indices))
            placed[key].append(sp.coo_array(entries, shape=(size, matrix.shape[1])))

    blocks = []
    alike: dict[Key, list[tuple[Formula, Matrix]]] = collections.defaultdict(list)
    for key, matrices in placed.items():
        if key.is_nonlinear and matrices[0].shape[1] <= FEW_POINTS:
            shape = Key(key.coefficient, formulas.shape_of(key.source))
            alike[shape].append((key.source, _joined(matrices)))
        else:
            blocks.append((key, as_csr(_joined(matrices))))
    for shape, members in alike.items():
        source, matrix = stacked(members)
        blocks.append((Key(shape.coefficient, source), matrix))
    return Form.of(size, blocks)


def _joined(matrices: Sequence[Matrix]) -> Matrix:
    """The sum of COO matrices, in time that does not depend on their shape."""
    values = np.concatenate([matrix.data for matrix in matrices])
    rows = np.concatenate([matrix.row for matrix in matrices])
    columns = np.concatenate([matrix.col for matrix in matrices])
    return sp.coo_array((values, (rows, columns)), shape=matrices[0].shape)


def stacked(members: Sequence[tuple[Formula, Matrix]]) -> tuple[Formula, Matrix]:
    """One formula and matrix for the sum of matrix @ formula, over formulas of one shape."""
    first = members[0][0]
    if len(members) == 1:
        return first, as_csr(members[0][1])
    leaves = zip(*(formulas.arguments(source) for source, _ in members), strict=True)
    replacements = {
        alike[0]: formulas.like(alike[0], sp.vstack([leaf.value for leaf in alike], format="csr"))
        for alike in leaves
    }
    beside = sp.hstack([matrix for _, matrix in members], format="coo")
    return formulas.replaced(first, replacements), as_csr(beside)
