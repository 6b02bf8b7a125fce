"""A blend of linear models, each of which holds near one state."""

from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.models.black_box import BlackBox


class PiecewiseLinearModel(BlackBox):
    """(E q', y) = sum of w_i(q) pieces[i] @ (q, u, 1), with w_i = 1 at centres[i]."""

    def __init__(self, E: Array, centres: Array, pieces: Array, sharpness: float) -> None:
        super().__init__(len(E), pieces.shape[2] - len(E) - 1, E)
        self.n_outputs = pieces.shape[1] - len(E)
        self._centres, self._pieces, self._sharpness = centres, pieces, sharpness

    def parts(self) -> dict[str, Any]:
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
