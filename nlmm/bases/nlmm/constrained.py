"""The intermediate ROM of a model of index 2, such as an incompressible flow.

Its shapes satisfy the constraints, so the multipliers (the pressure) drop out of it. A few fixed
columns, the lifts, carry what the inputs force through the constraints. The multipliers are found
afterwards, from the residual that they leave.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from nlmm.analysis.units import Units, field_labels
from nlmm.arrays import Array, Matrix
from nlmm.bases.nlmm.structures import Plain
from nlmm.linalg.pencil import Factorization
from nlmm.linalg.subspaces import numerical_rank, unit_columns
from nlmm.models.model import Model
from nlmm.simulation.constraints import Constraints

_SATISFIED = 1e-12  # a constraint's defect, beside the terms that it sums, that is rounding
_DISTINCT = 1e-9  # a defect that adds less than this to the others is a combination of them
_SAME_SLOPE = 1e-6  # to the accuracy of a Jacobian by differences


@dataclass(frozen=True)
class _Projector:
    """Onto the null space of `matrix`, by solves with shift * E - J or its transpose."""

    matrix: Matrix  # rows of J, or of its transpose, in which E is zero
    rows: Array  # where they stand
    factor: Factorization
    transpose: bool

    def mending(self, defects: Array) -> Array:
        """Columns w with matrix @ w = -defects."""
        right_sides = np.zeros((self.matrix.shape[1], defects.shape[1]))
        right_sides[self.rows] = defects
        return self.factor.solve(right_sides, transpose=self.transpose)

    def __call__(self, columns: Array) -> Array:
        defects = self.matrix @ columns
        terms = abs(self.matrix) @ np.abs(columns)
        is_off = np.abs(defects).max(axis=0) > _SATISFIED * terms.max(axis=0)
        if not is_off.any():
            return columns
        mended = columns.copy()
        mended[:, is_off] += self.mending(defects[:, is_off])
        return mended


@dataclass(frozen=True)
class Constrained(Plain):
    multipliers: Array
    admissible: _Projector  # onto the states that satisfy the linear constraints
    blind: _Projector  # onto the test vectors that see no multiplier
    lifts: Array
    lift_tests: Array  # the combinations of constraints that decide the lifts' coordinates
    test_weights: Array  # (n,), which turn admissible states into blind test vectors

    @property
    def fixed_columns(self) -> int:
        return self.lifts.shape[1]

    def measures(self, n: int, adjoint: bool) -> Array:
        weights = super().measures(n, adjoint).copy()
        weights[self.admissible.rows if adjoint else self.multipliers] = 0
        return weights

    def shapes(self, states: Array) -> Array:
        kept = self.admissible(states).copy()
        kept[self.multipliers] = 0
        return super().shapes(kept)

    def adjoint_shapes(self, adjoints: Array) -> Array:
        return self.shapes(adjoints / self.test_weights[:, None])

    def cleaned(self, shapes: Array) -> Array:
        return self.shapes(self.states(shapes))

    def sides(self, shapes: Array) -> tuple[Array, Array]:
        V = self.states(shapes)
        W = self.blind(self.test_weights[:, None] * V)
        return np.hstack([self.lifts, V]), np.hstack([self.lift_tests, W])


def constrained(
    model: Model,
    constraints: Constraints,
    units: Units | None,
    factor: Factorization,
    drives: Array,
    moved: Array,
    u: Array,
) -> Constrained:
    """`drives` are columns f(x0, u) that span all that the runs have; `moved` is a likely state."""
    J = sp.csr_array(model.jacobian(model.x0, u))
    slopes = constraints.equations @ J
    change = constraints.equations @ sp.csr_array(model.jacobian(moved, u)) - slopes
    is_linear = abs(change).sum(axis=1) <= _SAME_SLOPE * abs(slopes).sum(axis=1)
    equations = constraints.equations[is_linear]
    multipliers = constraints.multipliers
    admissible = _Projector(slopes[is_linear], constraints.rows[is_linear], factor, False)
    blind = _Projector(sp.csr_array(J[:, multipliers].T), multipliers, factor, True)

    row_sizes = abs(admissible.matrix).sum(axis=1)[:, None]
    left, sigma, _ = scipy.linalg.svd(unit_columns(equations @ drives / row_sizes), False)
    defects = left[:, : numerical_rank(sigma, _DISTINCT)]
    lifts = admissible.mending(defects * row_sizes)
    lifts[multipliers] = 0
    lifts /= np.linalg.norm(Plain(units).shapes(lifts), axis=0)
    lift_tests = equations.T @ (defects / row_sizes)
    weights = _test_weights(model, units, admissible, blind)
    return Constrained(units, multipliers, admissible, blind, lifts, lift_tests, weights)


def _test_weights(
    model: Model, units: Units | None, admissible: _Projector, blind: _Projector
) -> Array:
    """A weight for each field's equations that makes the gradient the divergence's transpose.

    With it the projection keeps the flow's kinetic energy, whatever units each field is in.
    """
    n = model.n_states
    weights = np.ones(n) if units is None else units.equations * units.states
    labels = field_labels(model)
    sizes = np.ones(n) if units is None else 1 / units.states
    state = admissible((sizes * np.random.default_rng(0).standard_normal(n))[:, None])[:, 0]
    by_field = labels[:, None] == np.arange(len(model.fields))
    seen = blind.matrix @ np.where(by_field, (weights * state)[:, None], 0)
    lengths = np.linalg.norm(seen, axis=0)
    coupled = np.flatnonzero(lengths)
    if len(coupled) < 2:
        return weights
    _, sigma, right = np.linalg.svd(seen[:, coupled] / lengths[coupled], full_matrices=False)
    if sigma[-1] > _SAME_SLOPE or np.abs(right[-1]).min() < _SAME_SLOPE:
        return weights  # no weights do it, so each test vector is projected
    factors = np.ones(len(model.fields))
    factors[coupled] = right[-1] / lengths[coupled]
    factors[coupled] /= factors[coupled[0]]
    return weights * factors[labels]
