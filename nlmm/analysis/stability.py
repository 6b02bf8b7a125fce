"""Unstable poles of a small linear model, and a test basis that gives none."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from nlmm.arrays import Array, dense
from nlmm.errors import NumericalError
from nlmm.linalg.pencil import Pencil
from nlmm.models.matrix_model import MatrixModel

MOST_DENSE_STATES = 2500  # a Lyapunov equation of this order takes about half a minute
_DENSE_EIGENVALUES = 200  # up to this order, all poles are cheaper than an iteration for one
_ON_THE_AXIS = 1e-9  # of a pole's size: a real part below this is the eigensolver's rounding
_AT_ZERO = 1e-13  # of the largest pole's size, likewise
_AT_INFINITY = 1e-11  # a mass this small beside the others stands for an algebraic equation


def poles(E: Array, A: Array) -> Array:
    """The finite eigenvalues of the pencil."""
    rows = np.linalg.norm(E, axis=1) / np.linalg.norm(E) + np.linalg.norm(A, axis=1) / (
        np.linalg.norm(A) or 1.0
    )
    rows[rows == 0] = 1
    E, A = E / rows[:, None], A / rows[:, None]
    alpha, beta = scipy.linalg.eigvals(A, E, homogeneous_eigvals=True)
    is_finite = np.abs(beta) > _AT_INFINITY * np.linalg.norm(E, 2)
    return alpha[is_finite] / beta[is_finite]


def unstable_poles(rom: MatrixModel) -> Array:
    """Those of a small linear model in the right half plane, the fastest growing first."""
    return _unstable(poles(dense(rom.E), dense(rom.A)))


def _unstable(values: Array) -> Array:
    sizes = np.abs(values)
    growing = values[values.real > _ON_THE_AXIS * sizes + _AT_ZERO * sizes.max(initial=0)]
    return growing[np.argsort(-growing.real)]


def is_unstable_near(lti: MatrixModel, pole: complex) -> bool:
    """Whether the model's own pole that is nearest to this one is unstable too."""
    n = lti.n_states
    if n <= _DENSE_EIGENVALUES:
        return bool(unstable_poles(lti).size)
    shift = complex(1.01 * pole)  # beside it, since a good ROM's pole is the model's
    try:
        factor = Pencil(lti.E).factorize(lti.A, shift)
        inverse = LinearOperator((n, n), lambda v: factor.solve(lti.E @ v), dtype=complex)
        start = np.random.default_rng(0).standard_normal(n)
        largest = eigs(inverse, 1, v0=start + 0j, tol=1e-10, maxiter=50, return_eigenvectors=False)
    except (NumericalError, ArpackError):
        return False
    nearest = shift - 1 / largest[0]
    return bool(nearest.real > 1e-6 * abs(shift))


def lyapunov_test_basis(lti: MatrixModel, weights: Array | None = None) -> Callable[[Array], Array]:
    """The map from any V to a W whose ROM of this stable linear model is stable.

    W = E^-T P V, where x^T P x is the integral of |weights * x(t)|^2 over the free decay from x.
    That falls along every motion, and so it does in the ROM. Raises NumericalError if the model
    is too large for a dense P, or is not stable.
    """
    n = lti.n_states
    if n > MOST_DENSE_STATES:
        raise NumericalError(f"it is dense, and so limited to {MOST_DENSE_STATES:,} states")
    weights = np.ones(n) if weights is None else weights
    mass = Pencil(lti.E).factorize(0 * lti.E, 1.0)
    A = weights[:, None] * mass.solve(dense(lti.A)) / weights
    T, Z = scipy.linalg.schur(A.T)
    decay = -T.diagonal()
    if decay.min() < -_AT_ZERO * np.abs(T).max():
        raise NumericalError("the model is not stable at its initial state")
    # A pole on the axis has no finite integral. Damping P's equation a little gives it one.
    margin = 0.0 if decay.min() > _AT_ZERO * np.abs(T).max() else 1e3 * _AT_ZERO * np.abs(T).max()
    T[np.diag_indices(n)] -= margin
    with warnings.catch_warnings(action="ignore"):  # of nearly equal poles; each ROM is checked
        P, scale, _ = scipy.linalg.lapack.dtrsyl(T, T, -np.eye(n), tranb="T")
    P = Z @ ((P + P.T) / (2 * scale)) @ Z.T

    def test_basis(V: Array) -> Array:
        W = mass.solve(weights[:, None] * (P @ (weights[:, None] * V)), transpose=True)
        return W / np.sum(W * (lti.E @ V), axis=0)

    return test_basis
