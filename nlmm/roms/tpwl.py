"""Trajectory piecewise-linear: a blend of linearisations along the training run."""

import numpy as np

from nlmm.analysis.linearization import linearize
from nlmm.arrays import Array, dense
from nlmm.models.lift import Lift
from nlmm.models.model import Model
from nlmm.models.piecewise_linear import PiecewiseLinearModel
from nlmm.options import Count, Positive
from nlmm.roms import galerkin
from nlmm.roms.interface import Basis, Builder
from nlmm.roms.snapshots import Snapshots


class Options(galerkin.Options):
    tpwl_points: Count = 100
    """Linearisation points, each the training state farthest from those before."""
    sharpness: Positive = 25.0
    """beta in the weights exp(-beta * distance / smallest distance)."""


def rom(fom: Model, basis: Basis, snapshots: Snapshots, options: Options) -> Builder:
    def build(order: int) -> Model:
        V, W = galerkin.sides(fom, basis, order, options)
        projected, q = fom.projected(V, W), snapshots.coordinates(V, fom.x0)
        chosen = _farthest(q, options.tpwl_points)
        pieces = np.array([_piece(projected, q[k], snapshots.inputs[k]) for k in chosen])
        model = PiecewiseLinearModel(dense(projected.E), q[chosen], pieces, options.sharpness)
        model.lift = Lift(V, fom.x0)
        return model

    return build


def _farthest(q: Array, count: int) -> list[int]:
    chosen, distances = [0], np.linalg.norm(q - q[0], axis=1)
    while len(chosen) < count and distances.max() > 1e-10 * np.abs(q).max():
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(q - q[chosen[-1]], axis=1))
    return chosen


def _piece(model: Model, q: Array, u: Array) -> Array:
    at = linearize(model, q, u)
    slopes = np.block([[dense(at.A), dense(at.B)], [dense(at.C), dense(at.D)]])
    value = np.concatenate([at.constant, at.output_offset])
    return np.column_stack([slopes, value - slopes @ np.concatenate([q, u])])
