"""The space of the intermediate ROM, which grows by rational Krylov vectors."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nlmm.analysis.projections import Projection
from nlmm.analysis.scaling import Scaling
from nlmm.analysis.second_order import SecondOrder
from nlmm.arrays import Array, Matrix
from nlmm.linalg.pencil import Factorization
from nlmm.linalg.solver import LOOSE_SOLVE
from nlmm.linalg.subspaces import real_parts
from nlmm.precision import CANCELLED, EPS


@dataclass(frozen=True, eq=False)
class Space:
    """It only grows, so the coordinates of an earlier round stay valid when padded with zeros.

    V is orthonormal in the scaling. With a second-order `form` its positions are, and each has a
    velocity of the same shape beside it.
    """

    V: Array  # (n, order)
    W: Array  # (n, order)
    scaling: Scaling
    projection: Projection
    form: SecondOrder | None
    max_order: int

    @classmethod
    def empty(cls, scaling: Scaling, projection: Projection, max_order: int) -> Self:
        n = len(scaling.states)
        none = np.zeros((n, 0))
        return cls(none, none, scaling, projection, projection.form, min(max_order, n - 1))

    @property
    def order(self) -> int:
        return int(self.V.shape[1])

    @property
    def is_full(self) -> bool:
        return self.order + (1 if self.form is None else 2) > self.max_order

    def coordinates(self, columns: Array) -> Array:
        """The q, a column each, whose V q are nearest to these columns."""
        dual = self.scaling.dual(self.V)
        return np.linalg.solve(dual.T @ self.V, dual.T @ columns)

    def tested_by(self, projection: Projection) -> Self:
        return replace(self, W=projection.test_basis(self.V), projection=projection)

    def orthonormalized(self) -> Self:
        """The same span, after a change of the scaling. W is not brought up to date."""
        weights = self.scaling.states[:, None]
        if self.form is None:
            return replace(self, V=np.linalg.qr(weights * self.V)[0] / weights)
        rows = self.form.positions
        shapes = np.linalg.qr(weights[rows] * self.V[rows, 1::2])[0] / weights[rows]
        return replace(self, V=self._pairs(self.form, shapes))

    def extended(self, columns: Array) -> Self:
        """The space that spans these columns too, as far as `max_order` allows."""
        return self.appended([self.new_columns(columns)])

    def appended(self, blocks: Sequence[Array]) -> Self:
        """With more columns of V, as `new_columns` gives them."""
        V = np.hstack([self.V, *blocks])
        if V.shape[1] == self.order:
            return self
        new = V[:, self.order :]
        tests = self.projection.test_basis(new)
        is_galerkin = tests is new  # then W takes no memory of its own
        return replace(self, V=V, W=V if is_galerkin else np.hstack([self.W, tests]))

    def new_columns(self, columns: Array, pending: Sequence[Array] = ()) -> Array:
        """Columns of V for what V and the `pending` ones miss of these, the largest part first."""
        known = [self.V, *pending]
        room = self.max_order - sum(block.shape[1] for block in known)
        columns = real_parts(columns[:, np.isfinite(columns).all(axis=0)])
        weights = self.scaling.states[:, None]
        form = self.form
        if form is None:
            return _orthonormal_remainder(columns, known, weights)[:, :room]
        shapes = np.hstack([form.shapes_of(columns[form.velocities]), columns[form.positions]])
        known_shapes = [block[form.positions, 1::2] for block in known]
        shapes = _orthonormal_remainder(shapes, known_shapes, weights[form.positions])
        return self._pairs(form, shapes[:, : room // 2])

    def _pairs(self, form: SecondOrder, shapes: Array) -> Array:
        V = form.bases(shapes)[0]
        return V / np.linalg.norm(self.scaling.states[:, None] * V, axis=0)

    def moments(
        self,
        E: Matrix,
        right_sides: Array,
        factors: Sequence[Factorization],
        count: int,
    ) -> list[Array]:
        """At least `count` new columns of V, by rational Arnoldi with each factor in turn."""
        width = right_sides.shape[1]
        blocks: list[Array] = []
        for factor in itertools.cycle(factors):
            solved = factor.solve(right_sides, tolerance=LOOSE_SOLVE)
            new = self.new_columns(solved, blocks)
            blocks.append(new)
            count -= new.shape[1]
            if count <= 0 or not new.size:
                break
            leading = new if self.form is None else new[:, ::2]
            right_sides = E @ leading[:, :width]
        return blocks


def _orthonormal_remainder(columns: Array, known: Sequence[Array], weights: Array) -> Array:
    """Block Gram-Schmidt in the weighted norm. The second pass removes the first's rounding."""
    peaks = np.abs(columns).max(axis=0)
    columns = columns[:, peaks > 0] / peaks[peaks > 0]  # so that no square overflows
    columns /= np.linalg.norm(weights * columns, axis=0)
    for _ in range(2):
        for block in known:
            columns -= block @ (block.T @ (weights**2 * columns))
        squares, right = np.linalg.eigh(columns.T @ (weights**2 * columns))
        resolved = 10 * len(squares) * EPS * squares.max(initial=0)
        kept = np.flatnonzero(squares > max(resolved, CANCELLED**2))[::-1]
        columns = columns @ (right[:, kept] / np.sqrt(squares[kept]))
    return columns
