"""Models that are known only through their functions, and the projections of such models."""

from typing import Any

import numpy as np

from nlmm.arrays import Array, Matrix, dense
from nlmm.models.differences import central_differences, differences
from nlmm.models.lift import Lift
from nlmm.models.model import Linearization, Model


class BlackBox(Model):
    """It is linearised by differences, and its projections keep calling it."""

    has_cheap_jacobian = True  # if not, a Jacobian takes n calls of f

    def linearize(self, x: Array, u: Array) -> Linearization:
        return Linearization(
            A=self.jacobian(x, u),
            B=central_differences(lambda moved: self.rhs(x, moved), u),
            C=differences(lambda moved: self.output(moved, u), x),
            D=central_differences(lambda moved: self.output(x, moved), u),
        )

    def projected(self, V: Array, W: Array) -> Model:
        return ProjectedModel(self, V, W)


class ProjectedModel(BlackBox):
    """W^T E V q' = W^T f(x0 + V q, u) for a model that is not data."""

    def __init__(self, fom: BlackBox, V: Array, W: Array) -> None:
        super().__init__(V.shape[1], fom.n_inputs, E=W.T @ (fom.E @ V))
        self.n_outputs = fom.n_outputs
        self._fom = fom
        self._V = np.ascontiguousarray(V)
        self._W = np.ascontiguousarray(W)
        self.lift = Lift(self._V, fom.x0)

    def parts(self) -> dict[str, Any]:
        return {"fom": self._fom, "V": self._V, "W": self._W}

    def rhs(self, x: Array, u: Array) -> Array:
        return self._fom.rhs(self._fom.x0 + self._V @ x, u) @ self._W

    def jacobian(self, x: Array, u: Array) -> Matrix:
        fom = self._fom
        if not fom.has_cheap_jacobian:
            return dense(differences(lambda q: self.rhs(q, u), x + 0.0))  # r calls of f, not n
        return self._W.T @ (fom.jacobian(fom.x0 + self._V @ x, u) @ self._V)

    def output(self, x: Array, u: Array) -> Array:
        return self._fom.output(self._fom.x0 + self._V @ x, u)
