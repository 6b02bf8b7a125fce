"""Unstable poles of a small linear model, and a test basis that gives none."""

import math
import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from nlmm.analysis.spectrum import frequency_range
from nlmm.arrays import Array, Matrix, dense
from nlmm.errors import NumericalError
from nlmm.linalg.mass import is_singular
from nlmm.linalg.pencil import Pencil, factorize
from nlmm.models.matrix_model import MatrixModel

MOST_DENSE_STATES = 2500  # a Lyapunov equation of this order takes about half a minute
_DENSE_EIGENVALUES = 200  # up to this order, all poles are cheaper than an iteration for one
_ON_THE_AXIS = 1e-9  # of a pole's size: a real part below this is the eigensolver's rounding
_AT_ZERO = 1e-13  # of the largest pole's size, likewise
_AXIS_DAMPING = 1e3  # times rounding
_STEP_DAMPING = 1e-3  # the trapezoidal rule never damps an algebraic state, so each step must
_NOT_STABLE = "the model is not stable at its initial state"
_AT_INFINITY = 1e-11  # a mass this small beside the others stands for an algebraic equation


def poles(E: Array, A: Array) -> Array:
    """The finite eigenvalues of the pencil."""
    rows = sum(np.linalg.norm(M, axis=1) / (np.linalg.norm(M) or 1.0) for M in (E, A))
    rows[rows == 0] = 1
    E, A = E / rows[:, None], A / rows[:, None]
    alpha, beta = scipy.linalg.eigvals(A, E, homogeneous_eigvals=True)
    is_finite = np.abs(beta) > _AT_INFINITY * np.linalg.norm(E, 2)
    return alpha[is_finite] / beta[is_finite]


def growing_poles(E: Matrix, A: Matrix) -> Array:
    """Those of a small pencil in the right half plane, the fastest growing first."""
    values = poles(dense(E), dense(A))
    sizes = np.abs(values)
    growing = values[values.real > _ON_THE_AXIS * sizes + _AT_ZERO * sizes.max(initial=0)]
    return growing[np.argsort(-growing.real)]


def unstable_poles(rom: MatrixModel) -> Array:
    return growing_poles(rom.E, rom.A)


def is_unstable_near(E: Matrix, A: Matrix, pole: complex) -> bool:
    """Whether a large pencil's own pole that is nearest to this one is unstable too."""
    n = E.shape[0]
    if n <= _DENSE_EIGENVALUES:
        return bool(growing_poles(E, A).size)
    shift = complex(1.01 * pole)  # beside it, since a good ROM's pole is the model's
    try:
        factor = Pencil(E).factorize(A, shift)
        inverse = LinearOperator((n, n), lambda v: factor.solve(E @ v), dtype=complex)
        start = np.random.default_rng(0).standard_normal(n)
        largest = eigs(inverse, 1, v0=start + 0j, tol=1e-10, maxiter=50, return_eigenvectors=False)
    except (NumericalError, ArpackError):
        return False
    nearest = shift - 1 / largest[0]
    return bool(nearest.real > 1e-6 * abs(shift))


def lyapunov_test_basis(
    lti: MatrixModel, weights: Array | None = None, rate: float | None = None
) -> Callable[[Array], Array]:
    """The map from any V to a W whose ROM of this stable linear model is stable.

    W = E^-T P V, where x^T P x is the integral of |weights * x(t)|^2 over the free decay from x.
    That falls along every motion, and so it does in the ROM. A singular E needs `rate`, a typical
    frequency. Raises NumericalError if the model is too large for a dense P, or is not stable.
    """
    n = lti.n_states
    if n > MOST_DENSE_STATES:
        raise NumericalError(f"it is dense, and so limited to {MOST_DENSE_STATES:,} states")
    weights = np.ones(n) if weights is None else weights
    if is_singular(lti.E):
        rate = rate or math.sqrt(math.prod(frequency_range(lti)))
        left, right = rate * lti.E - lti.A, lti.E
    else:
        left, right = lti.E, lti.A
    factor = factorize(left)
    matrix = weights[:, None] * factor.solve(dense(right)) / weights
    # The entries of a stiff structure far exceed its poles, and their rounding would swamp P.
    balanced, (scales, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
    Q = np.diag(scales**2)
    with warnings.catch_warnings(action="ignore"):  # of nearly equal poles; each ROM is checked
        P = _of_steps(rate * balanced, Q) if rate and right is lti.E else _of_decay(balanced, Q)
    P /= np.outer(scales, scales)

    def test_basis(V: Array) -> Array:
        W = factor.solve(weights[:, None] * (P @ (weights[:, None] * V)), transpose=True)
        return W / np.sum(W * (left @ V), axis=0)

    return test_basis


def _of_decay(A: Array, Q: Array) -> Array:
    """P with A^T P + P A = -Q."""
    T, Z = scipy.linalg.schur(A.T)
    slowest_decay, rounding = -T.diagonal().max(), _AT_ZERO * np.abs(T).max()
    if slowest_decay < -rounding:
        raise NumericalError(_NOT_STABLE)
    if slowest_decay <= rounding:  # a pole on the axis has no finite integral, so damp it a little
        T[np.diag_indices(len(T))] -= _AXIS_DAMPING * rounding
    P, scale, _ = scipy.linalg.lapack.dtrsyl(T, T, -Z.T @ Q @ Z, tranb="T")
    return Z @ ((P + P.T) / (2 * scale)) @ Z.T


def _of_steps(implicit_step: Array, Q: Array) -> Array:
    """P as a sum over steps of the trapezoidal rule, which exist for a singular E too."""
    step = (1 - _STEP_DAMPING) * (2 * implicit_step - np.eye(len(Q)))
    if np.abs(scipy.linalg.eigvals(step)).max() >= 1:
        raise NumericalError(_NOT_STABLE)
    P = scipy.linalg.solve_discrete_lyapunov(step.T, Q)
    return (P + P.T) / 2
