"""A MatrixModel laid out for the compiled kernels.

All values live in one array, `work = [x | u | 1 | g | dg/dz | scratch | z]`. Then
z = gather @ work, a program turns z into g, another into dg/dz, and f = scatter @ work.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, plain
from nlmm.expressions.expression import Expression
from nlmm.kernels import pointwise

_Instruction = tuple[str, int, int, int, int]


class Term(Protocol):
    into: Matrix
    arguments: Mapping[str, Matrix]
    offsets: Mapping[str, Array]
    g: Expression

    @property
    def derivatives(self) -> list[Expression]: ...


class Layout:
    def __init__(self, A: Matrix, B: Matrix, constant: Array, terms: Sequence[Term]) -> None:
        self._A = A
        n, m = B.shape
        self._pairs = [(term.into, G) for term in terms for G in term.arguments.values()]
        rows = [
            [G, np.zeros((G.shape[0], m)), term.offsets[name][:, None]]
            for term in terms
            for name, G in term.arguments.items()
        ] or [[np.zeros((0, n + m + 1))]]
        columns = [A, B, constant[:, None], *(term.into for term in terms)]
        if not sp.issparse(A):
            self.gather, self.scatter = plain(np.block(rows)), plain(np.hstack(columns))
        else:
            self.gather = sp.vstack([_beside(row) for row in rows], format="csr")
            self.scatter = _beside(columns)
            self._sparse = raw_csr(self.gather), raw_csr(self.scatter)
        self._compile(n, m, terms)

    def _compile(self, n: int, m: int, terms: Sequence[Term]) -> None:
        n_arguments = self.gather.shape[0]
        g_at, slope_at = n + m + 1, self.scatter.shape[1]
        self._slopes = slice(slope_at, slope_at + n_arguments)
        free, z_at = self._slopes.stop, -n_arguments  # z is placed from the end, not yet known
        values: list[_Instruction] = []
        slopes: list[_Instruction] = []
        numbers = [(n + m, 1, 1.0)]
        # For each argument: where its F starts in `scatter`, its G in `gather`, and its length.
        blocks = []

        def emit(g: Expression, out: int, program: list[_Instruction]) -> None:
            nonlocal free
            for index, (operation, operands, value) in g.steps.items():
                if index in places:
                    continue
                if operation == "variable" and value < len(starts):
                    places[index] = starts[int(value)]
                    continue
                if index == g.root:
                    place = out
                else:
                    place, free = free, free + points
                places[index] = place
                if operation == "number":
                    numbers.append((place, points, value))
                elif operation == "variable":
                    program.append(("fill", place, n + int(value) - len(starts), 0, points))
                else:
                    a, b = places[operands[0]], places[operands[-1]]
                    program.append((operation, place, a, b, points))
            if places[g.root] != out:
                program.append(("copy", out, places[g.root], 0, points))

        for term in terms:
            g, derivatives = term.g, term.derivatives
            points = term.into.shape[1]
            starts = [z_at + k * points for k in range(len(derivatives))]
            places: dict[int, int] = {}
            emit(g, g_at, values)
            for derivative in derivatives:
                emit(derivative, slope_at, slopes)
                blocks.append((g_at, slope_at - self._slopes.start, points))
                slope_at += points
            g_at, z_at = g_at + points, z_at + points * len(derivatives)

        self.work = np.zeros(free + n_arguments)
        for place, length, number in numbers:
            self.work[place : place + length] = number
        self.values, self.slopes = self._table(values), self._table(slopes)
        self.blocks = np.array(blocks, dtype=np.int64).reshape(-1, 3)

    def _table(self, program: list[_Instruction]) -> Array:
        rows = [
            (pointwise.OPERATIONS.index(name), out, a % len(self.work), b % len(self.work), length)
            for name, out, a, b, length in program
        ]
        return np.array(rows, dtype=np.uint64).reshape(-1, 5)

    def rhs(self, x: Array, u: Array) -> Array:
        return pointwise.sparse_rhs(*self._sparse, self.values, self.work, plain(x), plain(u))

    def jacobian(self, x: Array, u: Array) -> Matrix:
        assert self.assembly is not None
        linear, spread = self.assembly
        self.rhs(x, u)
        pointwise.run(self.slopes, self.work)
        J = linear.copy()
        J.data += spread @ self.work[self._slopes]
        return J

    @functools.cached_property
    def assembly(self) -> tuple[Matrix, Matrix] | None:
        """A on the Jacobian's fixed pattern, and the matrix that spreads dg/dz over its entries.

        None where F and G are so full that this matrix would dwarf them.
        """
        n, A = self._A.shape[0], self._A.tocoo()
        keys, weights, sources = [A.row.astype(np.int64) * n + A.col], [A.data], [A.row]
        start = 0
        for into, G in self._pairs:
            F = into.tocoo()
            counts = np.diff(G.indptr)[F.col]  # each entry F[i, k] meets all of row k of G
            if counts.sum() > 30 * (F.nnz + G.nnz):
                return None
            in_F = np.repeat(np.arange(F.nnz), counts)
            first = np.cumsum(counts) - counts
            in_G = np.arange(len(in_F)) + (G.indptr[F.col] - first)[in_F]
            keys.append(F.row[in_F].astype(np.int64) * n + G.indices[in_G])
            weights.append(F.data[in_F] * G.data[in_G])
            sources.append(F.col[in_F] + start)
            start += G.shape[0]
        entries, place = np.unique(np.concatenate(keys), return_inverse=True)
        data = np.zeros(len(entries))
        data[place[: A.nnz]] = A.data
        row_starts = np.searchsorted(entries, np.arange(n + 1) * n)
        weight, source = np.concatenate(weights)[A.nnz :], np.concatenate(sources)[A.nnz :]
        return (
            sp.csr_array((data, entries % n, row_starts), shape=(n, n)),
            sp.csr_array((weight, (place[A.nnz :], source)), shape=(len(entries), start)),
        )


def _beside(blocks: list[Matrix]) -> Matrix:
    return sp.hstack([sp.csr_array(block) for block in blocks], format="csr")


def raw_csr(matrix: Matrix) -> pointwise.Csr:
    """A CSR matrix as the kernels take it."""
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), plain(matrix.data)
