"""A MatrixModel laid out for the compiled kernels.

All values live in one array, `work = [x | u | 1 | g | products | dg/dz | scratch | z]`. Then
z = gather @ work, a program turns z into g, another into dg/dz, and f = scatter @ work.
Parameters, and arguments that are only data, are constants in the scratch part.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, plain
from nlmm.expressions.expression import Expression, Gradient
from nlmm.kernels import pointwise
from nlmm.kernels.program import Instruction, Scope, Workspace, as_table

# A term whose Jacobian has this many times more products than F and G have entries is too full
# for a precomputed assembly, which would then take far more memory than the model.
_MOST_PRODUCTS_AN_ENTRY = 30


class Term(Protocol):
    into: Matrix
    arguments: Mapping[str, Matrix]
    state_arguments: dict[str, Matrix]
    offsets: Mapping[str, Array]
    inputs: Mapping[str, Matrix]
    input_variables: tuple[str, ...]
    mu: Mapping[str, float]
    n_points: int
    g: Expression

    @property
    def gradient(self) -> Gradient: ...

    def tie_steps(self) -> list[Array]: ...


def _gathered(term: Term) -> list[str]:
    """The arguments that change in time."""
    return [name for name in term.arguments if name in term.state_arguments or name in term.inputs]


class Layout:
    """The arrays that the kernels read.

    Attributes
    ----------
    gather, scatter : matrix
        Both dense or both sparse, as A is.
    values, slopes : array
        The programs for g and for dg/dz. The slopes follow the columns of `scatter` in `work`,
        one for each row of `gather`.
    blocks : array
        A row for each argument that depends on the state: where its F starts in `scatter`,
        where its G starts in `gather`, and its number of points.
    products : int
        From this column on, a dense `scatter` multiplies x_j x_k for all j <= k, k running
        fastest. Without a quadratic part it is the number of columns.
    work : array
        Holds the constants. All else in it is overwritten by each evaluation.
    """

    def __init__(
        self,
        A: Matrix,
        B: Matrix,
        constant: Array,
        terms: Sequence[Term],
        of_products: Array | None = None,
    ) -> None:
        n, m = B.shape
        self._A = A
        self._terms = terms
        rows = [_gather_row(term, name, m) for term in terms for name in _gathered(term)]
        rows = rows or [[np.zeros((0, n + m + 1))]]
        columns = [A, B, constant[:, None], *(term.into for term in terms)]
        self.products: int = sum(block.shape[1] for block in columns)
        if of_products is not None:
            columns.append(of_products)
        if sp.issparse(A):
            self.gather = sp.vstack([_beside(row) for row in rows], format="csr")
            self.scatter = _beside(columns)
            self._sparse = raw_csr(self.gather), raw_csr(self.scatter)
        else:
            self.gather = plain(np.block(rows))
            self.scatter = plain(np.hstack(columns))
        self._compile(n, m)
        self._idle = [self.work]  # each thread that evaluates takes one, or makes another

    def _compile(self, n: int, m: int) -> None:
        n_gathered, first_slope = self.gather.shape[0], self.scatter.shape[1]
        self._slopes = slice(first_slope, first_slope + n_gathered)
        workspace = Workspace(self._slopes.stop)
        workspace.set(n + m, 1, 1.0)
        values: list[Instruction] = []
        slopes: list[Instruction] = []
        blocks = []
        column, row = n + m + 1, 0
        for term in self._terms:
            rows = {name: row + k * term.n_points for k, name in enumerate(_gathered(term))}
            scope = Scope(
                workspace,
                term.n_points,
                # z comes last, so it is placed from the end, which is not yet known.
                vectors={name: start - n_gathered for name, start in rows.items()},
                scalars={name: n + i for i, name in enumerate(term.input_variables)},
                constants={**term.offsets, **term.mu},
            )
            scope.emit(term.g, column, values)
            places = [first_slope + rows[name] for name in term.state_arguments]
            scope.emit_gradient(term.gradient, term.tie_steps, places, slopes)
            blocks += [(column, rows[name], term.n_points) for name in term.state_arguments]
            column += term.n_points
            row += term.n_points * len(rows)
        if self.products < first_slope:
            values += _product_program(n, self.products)
        workspace.reserve(n_gathered)
        self.work = workspace.array()
        self.values = as_table(values, len(self.work))
        self.slopes = as_table(slopes, len(self.work))
        self.blocks = np.array(blocks, dtype=np.int64).reshape(-1, 3)

    def _take_work(self) -> Array:
        try:
            return self._idle.pop()
        except IndexError:
            return self.work.copy()

    def rhs(self, x: Array, u: Array) -> Array:
        work = self._take_work()
        f = pointwise.sparse_rhs(*self._sparse, self.values, work, plain(x), plain(u))
        self._idle.append(work)
        return f

    def jacobian(self, x: Array, u: Array) -> Matrix:
        assert self.assembly is not None
        linear, spread = self.assembly
        work = self._take_work()
        pointwise.sparse_rhs(*self._sparse, self.values, work, plain(x), plain(u))
        pointwise.run(self.slopes, work)
        J = linear.copy()
        J.data += spread @ work[self._slopes]
        self._idle.append(work)
        return J

    @functools.cached_property
    def assembly(self) -> tuple[Matrix, Matrix] | None:
        """A on the Jacobian's fixed pattern, and the matrix that spreads dg/dz over its entries.

        None where F and G are so full that this matrix would dwarf them.
        """
        n, A = self._A.shape[0], self._A.tocoo()
        # An entry (i, j) of the Jacobian is known by its key, i * n + j.
        keys = [A.row.astype(np.int64) * n + A.col]
        weights = [np.empty(0)]
        sources = [np.empty(0, dtype=np.int64)]
        pairs = [(term.into, G) for term in self._terms for G in term.state_arguments.values()]
        for (into, G), first_slope in zip(pairs, self.blocks[:, 1], strict=True):
            F = into.tocoo()
            counts = np.diff(G.indptr)[F.col]  # each entry F[i, k] meets all of row k of G
            if counts.sum() > _MOST_PRODUCTS_AN_ENTRY * (F.nnz + G.nnz):
                return None
            in_F = np.repeat(np.arange(F.nnz), counts)
            first = np.cumsum(counts) - counts
            in_G = np.arange(len(in_F)) + (G.indptr[F.col] - first)[in_F]
            keys.append(F.row[in_F].astype(np.int64) * n + G.indices[in_G])
            weights.append(F.data[in_F] * G.data[in_G])
            sources.append(F.col[in_F] + first_slope)
        entries, place = np.unique(np.concatenate(keys), return_inverse=True)
        data = np.zeros(len(entries))
        data[place[: A.nnz]] = A.data
        row_starts = np.searchsorted(entries, np.arange(n + 1) * n)
        spread = np.concatenate(weights), (place[A.nnz :], np.concatenate(sources))
        return (
            sp.csr_array((data, entries % n, row_starts), shape=(n, n)),
            sp.csr_array(spread, shape=(len(entries), self.gather.shape[0])),
        )


def _gather_row(term: Term, name: str, m: int) -> list[Matrix]:
    of_inputs = term.inputs[name] if name in term.inputs else np.zeros((term.n_points, m))
    return [term.arguments[name], of_inputs, term.offsets[name][:, None]]


def _product_program(n: int, place: int) -> list[Instruction]:
    """The instructions that put x_j x_k, for all j <= k, in `work` from `place` on."""
    program: list[Instruction] = []
    for j in range(n):
        length = n - j
        program.append(("fill", place, j, 0, length))
        program.append(("mul", place, place, j, length))
        place += length
    return program


def _beside(blocks: list[Matrix]) -> Matrix:
    return sp.hstack([sp.csr_array(block) for block in blocks], format="csr")


def raw_csr(matrix: Matrix) -> pointwise.Csr:
    """A CSR matrix as the kernels take it."""
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), plain(matrix.data)
