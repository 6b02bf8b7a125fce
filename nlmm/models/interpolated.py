"""The DEIM ROM of a model that is given by functions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlmm.arrays import Array, dense
from nlmm.models.black_box import BlackBox, ReducedBlackBox
from nlmm.models.differences import differences


class InterpolatedModel(ReducedBlackBox):
    """E q' = linear @ (q, u, 1) + weights @ f(x0 + V q, u)[rows], from only those rows of f."""

    def __init__(
        self,
        fom: BlackBox,
        V: Array,
        E: Any,
        linear: Array,
        rows: Array,
        weights: Array,
        mu: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(fom, V, E, mu)
        self._linear = linear
        self._rows = rows
        self._weights = weights
        if len(rows):
            needed, self._g = fom.restricted(rows)
            self._needed_x0 = fom.x0[needed]
            self._needed_V = self.V[needed]

    def parts(self) -> dict[str, Any]:
        return {
            "fom": self.fom,
            "V": self.V,
            "E": self.affine["E"].as_given(),
            "linear": self._linear,
            "rows": self._rows,
            "weights": self._weights,
            "mu": self.mu,
        }

    def _values(self, q: Array, u: Array) -> Array:
        if not len(self._rows):
            return np.zeros(0)
        return self._g(self._needed_x0 + self._needed_V @ q, u, self.mu)

    def rhs(self, x: Array, u: Array) -> Array:
        return self._linear @ np.concatenate([x, u, [1]]) + self._weights @ self._values(x, u)

    def jacobian(self, x: Array, u: Array) -> Array:
        slopes = dense(differences(lambda q: self._values(q, u), x))
        return self._linear[:, : self.n_states] + self._weights @ slopes
