"""A blend of linear models, each of which holds near one state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlmm.arrays import Array, dense, plain
from nlmm.errors import InputError
from nlmm.kernels import piecewise
from nlmm.kernels.gauge import Gauge
from nlmm.kernels.system import KEEP
from nlmm.models.affine import Affine
from nlmm.models.black_box import BlackBox


class PiecewiseLinearModel(BlackBox):
    """(E q', y) = sum of w_i(q) pieces[i] @ (q, u, 1), with w_i = 1 at centres[i].

    `E` and `pieces` may each be a mapping from coefficients in `mu` to their parts.
    """

    pieces: Array

    def __init__(
        self,
        E: Any,
        centres: Array,
        pieces: Any,
        sharpness: float,
        mu: Mapping[str, float] | None = None,
    ) -> None:
        parts = Affine.checked(pieces, "pieces", mu or {}, lambda part, _: plain(part))
        count, order = centres.shape
        shapes = {part.shape for part in parts.values()}
        if len(shapes) > 1 or len(parts.shape) != 3 or parts.shape[0] != count or not count:
            raise InputError("a piecewise-linear model needs one piece for each of its centres")
        if parts.shape[1] < order or parts.shape[2] <= order:
            raise InputError(f"the pieces are too small for {order} states")
        super().__init__(order, parts.shape[2] - order - 1, E, mu=mu)
        self.n_outputs = parts.shape[1] - order
        self.affine["pieces"] = parts
        self._centres = plain(centres)
        self._sharpness = float(sharpness)
        self.apply_mu()

    def apply_mu(self) -> None:
        super().apply_mu()
        self._blend = piecewise.Blend(self._centres, self.pieces, self._sharpness)

    def parts(self) -> dict[str, Any]:
        return {
            "E": self.affine["E"].as_given(),
            "centres": self._centres,
            "pieces": self.affine["pieces"].as_given(),
            "sharpness": self._sharpness,
            "mu": self.mu,
        }

    def _checked(self, x: Array, u: Array) -> tuple[Array, Array]:
        """The kernels do not check their indices."""
        x, u = plain(x), plain(u)
        if x.shape[-1] != self.n_states or u.shape != (*x.shape[:-1], self.n_inputs):
            raise InputError(f"expected {self.n_states} states and {self.n_inputs} inputs")
        return x, u

    def rhs(self, x: Array, u: Array) -> Array:
        f = np.empty(self.n_states)
        piecewise.evaluate(self._blend, *self._checked(x, u), 0, f)
        return f

    def jacobian(self, x: Array, u: Array) -> Array:
        J = np.empty((self.n_states, self.n_states))
        piecewise.differentiate(self._blend, *self._checked(x, u), J)
        return J

    def output(self, x: Array, u: Array) -> Array:
        return self.outputs(np.array([x]), np.array([u]))[0]

    def outputs(self, states: Array, inputs: Array) -> Array:
        y = np.empty((len(states), self.n_outputs))
        piecewise.evaluate_outputs(self._blend, *self._checked(states, inputs), y)
        return y

    def dense_system(self, gauge: Gauge) -> piecewise.PiecewiseSystem:
        """For the compiled time loop, with work arrays of its own."""
        order = self.n_states
        return piecewise.PiecewiseSystem(
            gauge=gauge,
            keep=KEEP["dense"],
            blend=self._blend,
            E=plain(dense(self.E)),
            x=np.empty(order),
            u=np.empty(self.n_inputs),
            factor=np.empty((order, order)),
            order=np.empty(order, dtype=np.int64),
            row_scales=np.zeros(order),
            scratch=np.empty(order),
        )
