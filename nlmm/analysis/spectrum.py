"""Where the poles of a linear model lie."""

import numpy as np
import scipy.linalg

from nlmm.analysis.transfer import Resolvent, krylov_vectors
from nlmm.arrays import Array, Matrix
from nlmm.errors import NumericalError
from nlmm.linalg.pencil import Factorization, factorize
from nlmm.models.matrix_model import MatrixModel

_KRYLOV_SIZE = 40


def poles_and_residues(E: Array, A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """G(s) = sum of c_i b_i^T / (s - pole_i) for a small model: poles, b (r, m) and c (r, p)."""
    try:
        poles, X = np.linalg.eig(np.linalg.solve(E, A))
        return poles + 0j, np.linalg.solve(E @ X, B) + 0j, (C @ X).T + 0j
    except np.linalg.LinAlgError:
        raise NumericalError("W^T E V is singular: choose other shifts or a lower order") from None


def _ritz_values(factor: Factorization, M: Matrix) -> Array:
    """Estimates of the largest eigenvalues of factor^-1 M, by Arnoldi's method."""
    start = factor.solve(M @ np.cos(np.arange(M.shape[0]) ** 1.5))
    Q = krylov_vectors(factor, M, start, _KRYLOV_SIZE)
    return scipy.linalg.eigvals(Q.T @ factor.solve(M @ Q))


def slow_poles(lti: MatrixModel, shift: float = 0.0) -> Array:
    """Estimates of the poles nearest to `shift`, the nearest first."""
    inverted = _ritz_values(Resolvent(lti)(shift), lti.E)
    return shift - 1 / inverted[np.argsort(-np.abs(inverted))][: np.count_nonzero(inverted)]


def frequency_range(lti: MatrixModel) -> tuple[float, float]:
    """About the smallest and the largest magnitude of a pole, leaving out poles at zero."""
    high = float(np.abs(_ritz_values(factorize(lti.E), lti.A)).max(initial=0)) or 1.0
    try:
        sizes = np.abs(slow_poles(lti))
    except NumericalError:
        sizes = np.abs(slow_poles(lti, 1e-8 * high))
        sizes = sizes[sizes > 1e-10 * high]
    return float(sizes.min(initial=high)), high
