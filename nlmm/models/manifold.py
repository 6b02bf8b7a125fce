"""A reduced model whose full state is a polynomial in its own."""

from typing import Any

import numpy as np

from nlmm.arrays import Array, as_real
from nlmm.errors import NumericalError
from nlmm.models.affine import Affine
from nlmm.models.black_box import BlackBox
from nlmm.models.lift import Lift
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.monomials import Monomials

_SOLVER_TOLERANCE = 1e-13  # near rounding, since errors of high order in the amplitude are measured
_ACCEPTED_RESIDUAL = 1e-9  # beside the largest entry of the equations' matrix


class ManifoldModel(BlackBox):
    """`lifted` has the monomials of q as its states, and W^T f as its first equations."""

    def __init__(self, lifted: MatrixModel, mass: Any, degree: int, x0: Any = None) -> None:
        self._mass_parts = Affine.checked(mass, "mass", lifted.mu, as_real)
        self._mass = self._mass_parts.at(lifted.mu)
        order = len(self._mass)
        super().__init__(order, lifted.n_inputs, E=np.eye(order), x0=x0, mu=lifted.mu)
        self.n_outputs = lifted.n_outputs
        self._lifted = lifted
        self._degree = degree
        self._monomials = Monomials(order, degree)

    def apply_mu(self) -> None:
        self._lifted = self._lifted.at(self.mu)
        self._mass = self._mass_parts.at(self.mu)

    def parts(self) -> dict[str, Any]:
        mass = self._mass_parts.as_given()
        return {"lifted": self._lifted, "mass": mass, "degree": self._degree, "x0": self.x0}

    def _lift_weights(self, q: Array) -> Array:
        return self._monomials(q)

    def _reduced_states(self, lift: Lift, x: Array) -> Array:
        """The q with left^T (nu(q) - x) = 0. A lift without `left` tests with nu's linear part."""
        left = lift.V[:, self._monomials.degrees == 1] if lift.left is None else lift.left
        tested_nu = left.T @ lift.V
        tested = np.atleast_2d((x - lift.offset) @ left)
        q = [self._root(tested_nu, right_side) for right_side in tested]
        return np.reshape(q, (*x.shape[:-1], self.n_states))

    def _solve(self, monomials: Array, right_side: Array) -> Array:
        """Solve with W^T E Dnu(q), the mass matrix at the state that has these monomials."""
        mass = self._mass @ (self._monomials.derivatives @ monomials).T
        try:
            return np.linalg.solve(mass, right_side)
        except np.linalg.LinAlgError:  # the manifold folds over here
            return right_side * np.nan

    def rhs(self, x: Array, u: Array) -> Array:
        monomials = self._monomials(np.asarray(x))
        return self._solve(monomials, self._lifted.rhs(monomials, u)[: self.n_states])

    def jacobian(self, x: Array, u: Array) -> Array:
        monomials = self._monomials(np.asarray(x))
        D = self._monomials.derivatives
        slopes = (D @ monomials).T
        curvature = np.tensordot(self.rhs(x, u), D, 1) @ slopes
        J = self._lifted.jacobian(monomials, u)[: self.n_states] @ slopes
        return self._solve(monomials, J - self._mass @ curvature)

    def output(self, x: Array, u: Array) -> Array:
        return self._lifted.output(self._monomials(np.asarray(x)), u)

    def omega(self, tested_state: Array) -> Array:
        """The reduced state of x, given W^T E x."""
        return self._root(self._mass, tested_state)

    def _root(self, matrix: Array, right_side: Array) -> Array:
        """The q near 0 with matrix @ monomials(q) = right_side."""
        import scipy.optimize  # slow to import, and every job that loads a model would pay

        found = scipy.optimize.root(
            lambda q: matrix @ self._monomials(q) - right_side,
            np.zeros(self.n_states),
            jac=lambda q: matrix @ (self._monomials.derivatives @ self._monomials(q)).T,
            tol=_SOLVER_TOLERANCE,
        )
        if not np.abs(found.fun).max() <= _ACCEPTED_RESIDUAL * np.abs(matrix).max():
            raise NumericalError("the state lies too far from the manifold to have an omega")
        return found.x


def on_manifold(fom: MatrixModel, nu: Array, W: Array, degree: int) -> ManifoldModel:
    """The ROM (W^T E Dnu(q)) q' = W^T f(nu(q), u). `nu` has a column for each monomial."""
    order = W.shape[1]
    about_zero = fom.starting_at(np.zeros(fom.n_states))  # nu's constant term is the offset
    padded = np.pad(W, ((0, 0), (0, nu.shape[1] - order)))
    parts = about_zero.linear_parts(nu, padded) | about_zero.projected_terms(nu, padded)
    del parts["E"]
    mass = fom.affine["E"].map(lambda E: W.T @ (E @ nu))
    rom = ManifoldModel(MatrixModel(**parts), mass, degree)
    rom.lift = Lift(nu, about_zero.x0, fom.E.T @ W)
    rom.take_names(fom)
    if not np.array_equal(nu[:, 0], fom.x0):
        rom.x0 = rom.project(fom.x0)
    return rom
