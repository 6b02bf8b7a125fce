"""The nonlinear Petrov-Galerkin ROM of section III, which `kind: manifold` brings along.

omega(x) is the q with W^T E (nu(q) - x) = 0, where W spans nu's linear part. That gives
(W^T E Dnu(q)) q' = W^T f(nu(q), u). A plain pseudo-inverse would lose the higher degrees' order.
"""

import copy
from typing import Any

import numpy as np
import scipy.optimize

from nlmm.errors import NumericalError, UnsupportedError
from nlmm.models.arrays import Array
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Lift, Model
from nlmm.models.monomials import Monomials
from nlmm.roms import galerkin
from nlmm.roms.interface import Basis, Builder


class ManifoldModel(Model):
    """`lifted` has the monomials of q as its states, and W^T f as its first equations."""

    def __init__(self, lifted: MatrixModel, mass: Array, degree: int, x0: Any = None) -> None:
        super().__init__(len(mass), lifted.n_inputs, E=np.eye(len(mass)), x0=x0)
        self.n_outputs = lifted.n_outputs
        self._lifted, self._mass, self._degree = lifted, mass, degree
        self._monomials = Monomials(len(mass), degree)

    def _parts(self) -> dict[str, Any]:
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


def rom(fom: MatrixModel, basis: Basis) -> Builder:
    if "nu" not in basis.extra:
        raise UnsupportedError("rom: manifold needs kind: manifold")
    nu, W, degree = basis.extra["nu"].T, basis.V, int(basis.extra["exponents"].max())
    about_zero = copy.copy(fom)  # nu's constant term is the whole offset
    about_zero.x0 = np.zeros(fom.n_states)
    padded = np.pad(W, ((0, 0), (0, nu.shape[1] - W.shape[1])))
    parts = galerkin.linear_parts(about_zero, nu, padded)
    mass = parts.pop("E")[: W.shape[1]]
    terms = [
        galerkin.restrict(about_zero, t, nu, slice(None), padded.T @ t.into) for t in fom.nonlinear
    ]
    model = ManifoldModel(MatrixModel(**parts, nonlinear=terms), mass, degree)
    model._lift = Lift(nu, about_zero.x0)
    if not np.array_equal(nu[:, 0], fom.x0):
        model.x0 = omega(model, W.T @ (fom.E @ fom.x0))
    return lambda _: model


def omega(model: ManifoldModel, tested_state: Array) -> Array:
    """The reduced state of x, given W^T E x."""
    found = scipy.optimize.root(
        lambda q: model._mass @ model._monomials(q) - tested_state,
        np.zeros(model.n_states),
        tol=1e-13,
    )
    if not np.abs(found.fun).max() <= 1e-9 * np.abs(model._mass).max():
        raise NumericalError("the initial state lies too far from the manifold to have an omega")
    return found.x
