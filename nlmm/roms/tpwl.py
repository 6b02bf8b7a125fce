"""Trajectory piecewise-linear: a blend of linearisations along the training run."""

from typing import Any

import numpy as np

from nlmm.models.arrays import Array, dense
from nlmm.models.model import Lift, Model
from nlmm.options import Count, Positive
from nlmm.roms import galerkin
from nlmm.roms.interface import Basis, Builder, Snapshots
from nlmm.solvers.transfer import linearize


class Options(galerkin.Options):
    tpwl_points: Count = 100
    """Linearisation points, each the training state farthest from those before."""
    sharpness: Positive = 25.0
    """beta in the weights exp(-beta * distance / smallest distance)."""


class PiecewiseLinearModel(Model):
    """(E q', y) = sum of w_i(q) pieces[i] @ (q, u, 1), with w_i = 1 at centres[i]."""

    def __init__(self, E: Array, centres: Array, pieces: Array, sharpness: float) -> None:
        super().__init__(len(E), pieces.shape[2] - len(E) - 1, E)
        self.n_outputs = pieces.shape[1] - len(E)
        self._centres, self._pieces, self._sharpness = centres, pieces, sharpness

    def _parts(self) -> dict[str, Any]:
        names = "centres", "pieces", "sharpness"
        return {"E": self.E} | {name: getattr(self, f"_{name}") for name in names}

    def _blend(self, x: Array, u: Array) -> tuple[Array, Array, Array, Array]:
        """The pieces that count, their weights, their values, and the distance to each."""
        distances = np.sqrt(np.square(x - self._centres).sum(axis=1)) + 1e-150
        exponents = self._sharpness * (distances / distances.min() - 1)
        near = np.flatnonzero(~(exponents > 40))
        weights = np.exp(-exponents[near])
        values = self._pieces[near] @ np.concatenate([x, u, [1]])
        return near, weights / weights.sum(), values, distances[near]

    def rhs(self, x: Array, u: Array) -> Array:
        _, weights, values, _ = self._blend(x, u)
        return weights @ values[:, : self.n_states]

    def jacobian(self, x: Array, u: Array) -> Array:
        near, weights, values, distances = self._blend(x, u)
        r, nearest = self.n_states, distances.argmin()
        slopes = (x - self._centres[near]) / distances[:, None] ** 2  # of each log(distance)
        ratios = (distances / distances[nearest])[:, None] * (slopes - slopes[nearest])
        of_weights = -self._sharpness * weights[:, None] * (ratios - weights @ ratios)
        return np.tensordot(weights, self._pieces[near, :r, :r], 1) + values[:, :r].T @ of_weights

    def output(self, x: Array, u: Array) -> Array:
        _, weights, values, _ = self._blend(x, u)
        return weights @ values[:, self.n_states :]


def rom(fom: Model, basis: Basis, snapshots: Snapshots, options: Options) -> Builder:
    def build(order: int) -> Model:
        V, W = galerkin.sides(fom, basis, order, options)
        projected, q = galerkin.project(fom, V, W), snapshots.coordinates(V, fom.x0)
        chosen = _farthest(q, options.tpwl_points)
        pieces = np.array([_piece(projected, q[k], snapshots.inputs[k]) for k in chosen])
        model = PiecewiseLinearModel(dense(projected.E), q[chosen], pieces, options.sharpness)
        model._lift = Lift(V, fom.x0)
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
