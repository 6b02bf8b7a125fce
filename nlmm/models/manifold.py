"""A reduced model whose full state is a polynomial in its own."""

from typing import Any

import numpy as np
import scipy.optimize

from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.models.black_box import BlackBox
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.monomials import Monomials


class ManifoldModel(BlackBox):
    """`lifted` has the monomials of q as its states, and W^T f as its first equations."""

    def __init__(self, lifted: MatrixModel, mass: Array, degree: int, x0: Any = None) -> None:
        super().__init__(len(mass), lifted.n_inputs, E=np.eye(len(mass)), x0=x0)
        self.n_outputs = lifted.n_outputs
        self._lifted, self._mass, self._degree = lifted, mass, degree
        self._monomials = Monomials(len(mass), degree)

    def parts(self) -> dict[str, Any]:
        return {"lifted": self._lifted, "mass": self._mass, "degree": self._degree, "x0": self.x0}

    def _coordinates(self, q: Array) -> Array:
        return self._monomials(q)

    def _solve(self, monomials: Array, right_side: Array) -> Array:
        try:
            return np.linalg.solve(
                self._mass @ (self._monomials.derivatives @ monomials).T, right_side
            )
        except np.linalg.LinAlgError:  # the manifold folds over here
            return right_side * np.nan

    def rhs(self, x: Array, u: Array) -> Array:
        monomials = self._monomials(np.asarray(x))
        return self._solve(monomials, self._lifted.rhs(monomials, u)[: self.n_states])

    def jacobian(self, x: Array, u: Array) -> Array:
        monomials, D = self._monomials(np.asarray(x)), self._monomials.derivatives
        slopes = (D @ monomials).T
        curvature = np.tensordot(self.rhs(x, u), D, 1) @ slopes
        J = self._lifted.jacobian(monomials, u)[: self.n_states] @ slopes
        return self._solve(monomials, J - self._mass @ curvature)

    def output(self, x: Array, u: Array) -> Array:
        return self._lifted.output(self._monomials(np.asarray(x)), u)

    def omega(self, tested_state: Array) -> Array:
        """The reduced state of x, given W^T E x."""
        found = scipy.optimize.root(
            lambda q: self._mass @ self._monomials(q) - tested_state,
            np.zeros(self.n_states),
            tol=1e-13,
        )
        if not np.abs(found.fun).max() <= 1e-9 * np.abs(self._mass).max():
            raise NumericalError(
                "the initial state lies too far from the manifold to have an omega"
            )
        return found.x
