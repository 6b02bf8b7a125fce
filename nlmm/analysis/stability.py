"""Unstable poles of a small linear model, and whether the full model has them too."""

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from nlmm.analysis.transfer import Resolvent
from nlmm.arrays import Array, Matrix, dense
from nlmm.errors import NumericalError
from nlmm.linalg.pencil import Pencil
from nlmm.models.matrix_model import MatrixModel

_DENSE_EIGENVALUES = 200  # up to this order, all poles are cheaper than an iteration for one
ON_THE_AXIS = 1e-9  # of a pole's size: a real part below this is the eigensolver's rounding
_AT_ZERO = 1e-13  # of the largest pole's size, likewise
_AT_INFINITY = 1e-11  # a mass this small beside the others stands for an algebraic equation
_COMPARABLE = 0.1  # a pole that grows at less than this part of a ROM's does not explain it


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
    growing = values[values.real > ON_THE_AXIS * sizes + _AT_ZERO * sizes.max(initial=0)]
    return growing[np.argsort(-growing.real)]


def is_unstable_near(E: Matrix, A: Matrix, pole: complex) -> bool:
    """Whether a large pencil's own pole that is nearest to this one is unstable too.

    So it is if this pole is its own up to rounding, which splits a free body's double pole at zero.
    """
    n = E.shape[0]
    if Resolvent(MatrixModel(A, np.zeros(n), E=E)).unless_pole(pole) is None:
        return True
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
    return bool(nearest.real > max(1e-6 * abs(shift), _COMPARABLE * pole.real))
