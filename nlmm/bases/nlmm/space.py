"""The space that auto_nlmm grows from rational Krylov vectors."""

import itertools
from collections.abc import Sequence

import numpy as np

from nlmm.arrays import Array
from nlmm.bases.nlmm.structures import Structure, weighted
from nlmm.linalg.pencil import Factorization
from nlmm.linalg.solver import LOOSE_SOLVE
from nlmm.linalg.subspaces import real_parts, unit_columns
from nlmm.models.model import Model

# The Gram matrix resolves directions down to this part of the largest one.
_GRAM_RESOLUTION = 1e-7
_ROUNDING = 1e-10  # what is left of a unit vector below this is the rounding of its solve


class Space:
    """It only grows, so the coordinates of an earlier round stay valid when padded with zeros."""

    def __init__(self, fom: Model, structure: Structure, most_columns: int) -> None:
        self.structure = structure
        self._fom = fom
        self._most_shapes = (most_columns - structure.fixed_columns) // structure.columns_a_shape
        self._shapes = np.zeros((fom.n_states // structure.columns_a_shape, 0))
        self._sides: tuple[Array, Array] | None = None

    @property
    def order(self) -> int:
        structure = self.structure
        return structure.fixed_columns + self._shapes.shape[1] * structure.columns_a_shape

    @property
    def is_full(self) -> bool:
        return self._shapes.shape[1] >= self._most_shapes

    @property
    def is_orthonormal(self) -> bool:
        return self.sides()[0] is self._shapes

    def sides(self) -> tuple[Array, Array]:
        """V and W, each of shape (n, order)."""
        if self._sides is None:
            self._sides = self.structure.sides(self._shapes)
        return self._sides

    def coordinates(self, columns: Array) -> Array:
        """The q, a column each, whose V q are nearest to these columns."""
        V = weighted(self.sides()[0], self.structure.units)
        lengths = np.linalg.norm(V, axis=0)[:, None]
        gram = (V.T @ V) / lengths / lengths.T
        tested = V.T @ weighted(columns, self.structure.units)
        return np.linalg.solve(gram, tested / lengths) / lengths

    def add(self, columns: Array) -> None:
        shapes = self.structure.shapes(_real_and_finite(columns))
        self._append([self._new(shapes, [self._shapes])])

    def add_moments(
        self, block: Array, factors: Sequence[Factorization], wanted: int, adjoint: bool = False
    ) -> None:
        """At least `wanted` columns of V, or of W, by solves from the right sides `block` on.

        Each block of moments takes the next factorisation.
        """
        structure = self.structure
        E = self._fom.E.T if adjoint else self._fom.E
        to_shapes = structure.adjoint_shapes if adjoint else structure.shapes
        width = block.shape[1]
        added: list[Array] = []
        for factor in itertools.cycle(factors):
            solved = factor.solve(block, transpose=adjoint, tolerance=LOOSE_SOLVE)
            new = self._new(to_shapes(_real_and_finite(solved)), [self._shapes, *added])
            added.append(new)
            wanted -= new.shape[1] * structure.columns_a_shape
            if wanted <= 0 or not new.size:
                break
            if adjoint:
                W = structure.sides(new[:, :width])[1]
                block = E @ W[:, structure.fixed_columns :: structure.columns_a_shape]
            else:
                block = E @ structure.states(new[:, :width])
        self._append(added)

    def test_by(self, structure: Structure) -> None:
        """Take a structure that differs only in its W."""
        self.structure = structure
        self._sides = None

    def reweigh(self, structure: Structure) -> Array:
        """Span the same in other units. Returns the T for which the old V is the new V @ T."""
        old = self.sides()[0]
        states = self.structure.states(self._shapes)
        shapes = structure.shapes(states)[:, : states.shape[1]]
        self._shapes = np.ascontiguousarray(np.linalg.qr(shapes)[0])
        self.test_by(structure)
        return self.coordinates(old)

    def _append(self, blocks: list[Array]) -> None:
        self._sides = None
        self._shapes = np.hstack([self._shapes, *blocks])

    def _new(self, shapes: Array, known: list[Array]) -> Array:
        """Orthonormal vectors for what the known ones miss of the shapes, within the budget."""
        room = self._most_shapes - sum(block.shape[1] for block in known)
        first = _orthonormal_remainder(unit_columns(shapes), known)[:, :room]
        # The second pass removes the rounding of the first.
        return _orthonormal_remainder(self.structure.cleaned(first), known)


def _real_and_finite(columns: Array) -> Array:
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    peaks = np.abs(columns).max(axis=0)
    return real_parts(columns[:, peaks > 0] / peaks[peaks > 0])  # so that no square overflows


def _orthonormal_remainder(columns: Array, known: list[Array]) -> Array:
    """The largest direction comes first."""
    for block in known:
        columns = columns - block @ (block.T @ columns)
    squares, right = np.linalg.eigh(columns.T @ columns)
    least = max(_GRAM_RESOLUTION**2 * squares.max(initial=0), _ROUNDING**2)
    kept = np.flatnonzero(squares > least)[::-1]
    return columns @ (right[:, kept] / np.sqrt(squares[kept]))
