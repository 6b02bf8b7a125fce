"""Trajectory piecewise-linear: a blend of linearisations along the training runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlmm.arrays import Array, dense
from nlmm.errors import NumericalError
from nlmm.models.affine import FIXED, Affine
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.models.piecewise_linear import PiecewiseLinearModel
from nlmm.options import Count, Positive
from nlmm.roms import galerkin
from nlmm.roms.interface import Basis, Builder, Traits
from nlmm.roms.snapshots import Snapshots

_POINTS_A_RUN = 100
_MOST_POINTS = 600  # each evaluation measures the distance to all of them
_SAME_STATE = 1e-10  # of the largest state: the tolerance to which the snapshots were solved
_MU_STEP = 1e-5  # of a parameter's size: small, yet far above the rounding of a Jacobian


class Options(galerkin.Options):
    tpwl_points: Count | None = None
    """Linearisation points, each the state farthest from those before. By default 100 a training
    run, up to 600."""
    sharpness: Positive = 25.0
    """beta in the weights exp(-beta * distance / smallest distance)."""


TRAITS = Traits(takes_singular_mass=True)


def rom(fom: Model, basis: Basis, snapshots: Snapshots, options: Options) -> Builder:
    count = options.tpwl_points or min(_POINTS_A_RUN * len(snapshots.runs), _MOST_POINTS)
    mu_values = snapshots.training.mu_values(fom)
    sizes = np.abs(mu_values).max(axis=0)
    steps = dict(zip(fom.mu, _MU_STEP * np.where(sizes > 0, sizes, 1), strict=True))

    def build(order: int) -> Model:
        V, W = basis.sides(order)
        projected = fom.projected(V, W)
        q = snapshots.coordinates(V, fom.x0, basis.scaling)
        chosen = _farthest(q, count)
        pieces = []
        for k in chosen:
            there = projected.at(dict(zip(fom.mu, mu_values[k], strict=True)))
            pieces.append(_parametric_piece(there, q[k], snapshots.inputs[k], steps))
        stacked = {text: np.array([piece[text] for piece in pieces]) for text in pieces[0]}
        if not all(np.isfinite(part).all() for part in stacked.values()):
            raise NumericalError("the model is not finite at one of the projected snapshots")
        used = {text: part for text, part in stacked.items() if text == FIXED or part.any()}
        E = projected.affine["E"].map(dense).as_given()
        model = PiecewiseLinearModel(E, q[chosen], used, options.sharpness, fom.mu)
        model.lift = projected.lift
        model.take_names(fom)
        return model

    return build


def _farthest(q: Array, count: int) -> list[int]:
    chosen = [0]
    distances = np.linalg.norm(q - q[0], axis=1)
    resolution = _SAME_STATE * np.abs(q).max()
    while len(chosen) < count and distances.max() > resolution:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(q - q[chosen[-1]], axis=1))
    return chosen


def _parametric_piece(model: Model, q: Array, u: Array, steps: Mapping[str, float]) -> Affine:
    """The model's matrices keep their coefficients. The rest is linearised in mu too."""
    exact = _affine_piece(model)
    rest = _piece(model, q, u) - exact.at(model.mu)
    parts = exact.plus({FIXED: rest})
    for name in _names_in_nonlinear_part(model):
        moved = model.at({name: model.mu[name] + steps[name]})
        slope = (_piece(moved, q, u) - exact.at(moved.mu) - rest) / steps[name]
        parts = parts.plus({name: slope, FIXED: -model.mu[name] * slope})
    return parts


def _names_in_nonlinear_part(model: Model) -> list[str]:
    if not isinstance(model, MatrixModel):
        return list(model.mu)
    terms = (*model.expression_terms, *model.terms_of_output)
    return [name for name in model.mu if any(name in term.g.used_variables for term in terms)]


def _piece(model: Model, q: Array, u: Array) -> Array:
    """The matrix that takes (q, u, 1) to the first-order expansion of (f, y)."""
    at = model.linearize(q, u)
    slopes = np.block([[dense(at.A), dense(at.B)], [dense(at.C), dense(at.D)]])
    value = np.concatenate([model.rhs(q, u), model.output(q, u)])
    return np.column_stack([slopes, value - slopes @ np.concatenate([q, u])])


def _affine_piece(model: Model) -> Affine:
    """The linear part of a matrix model as a piece. A black box has none."""
    r, m = model.n_states, model.n_inputs
    shape = r + model.n_outputs, r + m + 1
    total = Affine({FIXED: np.zeros(shape)})
    places: dict[str, Any] = {
        "A": np.s_[:r, :r],
        "B": np.s_[:r, r:-1],
        "constant": np.s_[:r, -1],
        "C": np.s_[r:, :r],
        "D": np.s_[r:, r:-1],
        "output_offset": np.s_[r:, -1],
    }
    for name, place in places.items():
        for text, part in model.affine.get(name, {}).items():
            piece = np.zeros(shape)
            piece[place] = dense(part)
            total = total.plus({text: piece})
    return total
