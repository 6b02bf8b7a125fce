"""Weights that bring a model's fields, and its equations, to one size.

A projection adds up states, and adds up equations. In physical units that adds pascals to metres
per second, and the field with the largest numbers decides everything.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from nlmm.analysis.linearization import probed_jacobian
from nlmm.arrays import Array, Matrix, scaled
from nlmm.models.model import Model

# Fields within this factor count as being of one size, and are left as the textbook has them.
_COMPARABLE = 30.0
# A row whose diagonal exceeds both its other entries and its field's usual rows by this factor
# holds a value by a penalty. In a sum over the rows, it would drown all the others in rounding.
_PENALTY = 1e6
# A penalty or Dirichlet row is made this much heavier than its state is in the other rows: enough
# for a ROM to hold the value too, and little enough to leave the other rows their digits.
_HOLD = 100.0
_TELLING_DIAGONAL = 1e-3  # of its row in E
_AT_REST = 1e3 * np.finfo(float).eps  # of the initial state: a change that is only its rounding
_BASIS_ROUNDING = 1e-13  # of the largest state: what an SVD leaves in a field that nothing excites


@dataclass(frozen=True, eq=False)
class Units:
    """In the states `states * x`, and with its rows times `equations`, a model has no units."""

    states: Array  # (n,)
    equations: Array  # (n,)
    spread: float = np.inf  # by what factor the fields differed, in size or in their weight in E

    @property
    def is_needed(self) -> bool:
        return self.spread > _COMPARABLE

    @classmethod
    def of(
        cls, fom: Model, sizes: Array, u: Array | None = None, labels: Array | None = None
    ) -> Self:
        """From how far each state moves from x0, such as its root mean square over a run.

        `labels` says which field each state belongs to; the default is the declared fields.
        """
        labels = field_labels(fom) if labels is None else labels
        J = probed_jacobian(fom, fom.x0, u)
        field_sizes = _field_sizes(fom, sizes, labels)
        states = 1 / field_sizes[labels]
        masses = _masses(fom.E, J, states, labels)
        equations = states / masses[labels]
        is_reversed = _reversed_rows(fom.E, J)
        equations[is_reversed] *= -1
        is_held = _held_rows(fom.E, J @ sp.diags_array(1 / states), labels)
        if is_held.any():
            equations[is_held] *= _holding_weights(scaled(J, equations, 1 / states), is_held)
        energies = field_sizes**2 * masses
        if is_held.any() or is_reversed.any() or energies.min() <= 0:
            return cls(states, equations)
        spread = max(
            field_sizes.max() / field_sizes.min(), np.sqrt(energies.max() / energies.min())
        )
        return cls(states, equations, float(spread))

    def after(self, first: "Units") -> "Units":
        """These units of a model that `first` has scaled, as units of the original one."""
        return Units(first.states * self.states, first.equations * self.equations)

    def test_basis(self, V: Array) -> Array:
        """The W that makes the projection onto V a Galerkin projection of the scaled model."""
        return (self.equations * self.states)[:, None] * V


def field_labels(fom: Model) -> Array:
    """The number of each state's field."""
    return np.repeat(np.arange(len(fom.fields)), fom.fields)


def may_need_units(fom: Model, u: Array | None = None) -> bool:
    """A test that takes no solve: a single field needs weights only for some of its rows."""
    if len(fom.fields) > 1:
        return True
    J = probed_jacobian(fom, fom.x0, u)
    return bool((_held_rows(fom.E, J, field_labels(fom)) | _reversed_rows(fom.E, J)).any())


def held_rows(fom: Model, u: Array | None = None) -> Array:
    """For each equation, whether it holds its state in place, as Dirichlet and penalty rows do."""
    return _held_rows(fom.E, probed_jacobian(fom, fom.x0, u), field_labels(fom))


def rounding_level(sizes: Array, units: Units | None) -> Array:
    """For each state, the size that rounding alone gives it in a basis made in these units."""
    weights = np.ones(len(sizes)) if units is None else units.states
    return _BASIS_ROUNDING * (weights * sizes).max() / weights


def field_means(values: Array, labels: Array) -> Array:
    return np.bincount(labels, values) / np.bincount(labels)


def _field_sizes(fom: Model, sizes: Array, labels: Array) -> Array:
    """Root mean squares. A field that only rounding moves is sized by its initial state."""
    largest = np.zeros(labels.max() + 1)
    np.maximum.at(largest, labels, sizes)
    largest[largest == 0] = 1
    moved = largest * np.sqrt(field_means((sizes / largest[labels]) ** 2, labels))
    at_rest = field_means(np.abs(fom.x0), labels)
    result = np.where(moved > _AT_REST * at_rest, moved, at_rest)
    return np.where(result > 0, result, result.max() or 1.0)


def _masses(E: Matrix, J: Matrix, states: Array, labels: Array) -> Array:
    """For each field, the factor that its equations carry: as a rule, the mean of E's diagonal."""
    scaled_E = sp.diags_array(states) @ sp.csr_array(E) @ sp.diags_array(1 / states)
    diagonal = field_means(scaled_E.diagonal(), labels)
    row_sums = field_means(abs(scaled_E).sum(axis=1), labels)
    # Where the equations are not in the order of the states, the diagonal says nothing.
    masses = np.where(np.abs(diagonal) > _TELLING_DIAGONAL * row_sums, diagonal, row_sums)
    is_algebraic = masses == 0
    if is_algebraic.any():
        # Such a field's rows are to weigh as much as its columns weigh in the other equations.
        scaled_J = abs(sp.diags_array(states) @ J @ sp.diags_array(1 / states))
        weights = 1 / np.where(is_algebraic, np.inf, np.abs(masses))[labels]
        rows = field_means(scaled_J.sum(axis=1), labels)
        columns = field_means(weights @ scaled_J, labels)
        usual = (weights * scaled_J.sum(axis=1)).mean() or 1.0
        ratios = rows / np.where(columns > 0, columns, usual)
        masses = np.where(is_algebraic, np.where(ratios > 0, ratios, 1.0), masses)
    return masses


def _reversed_rows(E: Matrix, J: Matrix) -> Array:
    """Algebraic equations whose sign would feed an error in a projection, and not damp it.

    Such an equation has a positive diagonal. Or it has none, as a flow's continuity equation, and
    is coupled symmetrically where a skew coupling would conserve energy.
    """
    is_algebraic = abs(E).sum(axis=1) == 0
    if not is_algebraic.any():
        return is_algebraic
    diagonal = J.diagonal()
    loops = J.multiply(J.T).sign() @ np.sign(E.diagonal())
    return is_algebraic & (np.where(diagonal == 0, loops, diagonal) > 0)


def _held_rows(E: Matrix, J: Matrix, labels: Array) -> Array:
    diagonal = np.abs(J.diagonal())
    others = abs(J - sp.diags_array(J.diagonal())).sum(axis=1)
    is_held = (abs(E).sum(axis=1) == 0) & (others == 0) & (diagonal > 0)
    for label in range(labels.max() + 1):
        own = labels == label
        coupled = own & (others > 0)
        usual = np.median(others[coupled]) if coupled.any() else np.inf
        is_penalty = own & (diagonal > _PENALTY * np.maximum(others, usual))
        if is_penalty.sum() < own.sum() / 2:  # otherwise the field is just a fast one
            is_held |= is_penalty
    return is_held


def _holding_weights(J: Matrix, is_held: Array) -> Array:
    """For the held rows of a scaled Jacobian: factors that let each outweigh its neighbours."""
    free = abs(J[np.flatnonzero(~is_held)])
    pulls = free.sum(axis=0)[is_held]
    usual = free.sum() / max(1, free.shape[0]) or 1.0
    return -_HOLD * np.where(pulls > 0, pulls, usual) / J.diagonal()[is_held]
