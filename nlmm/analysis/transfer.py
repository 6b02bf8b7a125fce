"""Linearisation, transfer functions and their moments (section II of the paper)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from nlmm.analysis.linearization import linearize
from nlmm.arrays import Array, dense
from nlmm.errors import InputError, NumericalError
from nlmm.linalg.pencil import Factorization, Pencil, SingularError
from nlmm.linalg.subspaces import orthogonal_part
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model


class Resolvent:
    """(s E - A)^-1 of a linear model, with a clear error at a pole."""

    def __init__(self, lti: MatrixModel) -> None:
        self._lti, self._pencil = lti, Pencil(lti.E)

    def __call__(self, s: complex) -> Factorization:
        s = s if s.imag else s.real
        E, A = self._lti.E, self._lti.A
        try:
            factor = self._pencil.factorize(A, s)
            # Rounding hides a zero pivot, so find the nearest pole by inverse iteration.
            v = np.cos(np.arange(self._lti.n_states) ** 1.5)
            for _ in range(2):
                v = factor.solve(E @ (v / np.linalg.norm(v)))
            distance = 1 / np.linalg.norm(v)
            v = np.abs(v) * distance
            noise = np.finfo(float).eps * (abs(s) + (v @ (abs(A) @ v)) / (v @ (abs(E) @ v) or 1))
            if distance > 8 * noise:
                return factor
        except SingularError:
            pass
        raise NumericalError(
            f"s = {s:g} is a pole of the model (s E - A is singular): choose another shift"
        )


def krylov_vectors(
    factor: Factorization, E: Any, first: Array, count: int, transpose: bool = False
) -> Array:
    """Orthonormal columns that span `first` and its images under (s E - A)^-1 E, `count` blocks.

    Each block starts from the orthogonalised one before: plain powers turn parallel too soon.
    """
    Q = np.zeros((len(first), 0), dtype=first.dtype)
    block = first.reshape(len(first), -1)
    for index in range(count):
        size = Q.shape[1]
        for column in block.T:
            remainder = orthogonal_part(column, Q)
            if np.linalg.norm(remainder) > 1e-12 * np.linalg.norm(column):
                Q = np.column_stack([Q, remainder / np.linalg.norm(remainder)])
        if index == count - 1 or Q.shape[1] == size:
            break
        block = factor.solve((E.T if transpose else E) @ Q[:, size:], transpose)
    return Q


def solve_sylvester(lti: MatrixModel, S: Array, right_side: Array) -> Array:
    """V with E V S - A V = right_side, for any small S: one sparse factorisation an eigenvalue.

    The paper's equation for V has the right side B R. That for W is this one for the transposed
    model. In Schur form S is triangular, so a Jordan block is no special case.
    """
    T, Z = scipy.linalg.schur(S, output="complex")
    rotated, resolvent = right_side @ Z, Resolvent(lti)
    V, noise = np.zeros_like(rotated), 1e-14 * np.abs(T).max()
    shift, factor = complex(np.inf), None
    for k, eigenvalue in enumerate(T.diagonal()):
        if factor is None or abs(eigenvalue - shift) > noise:
            shift = complex(
                *(part * (abs(part) > noise) for part in (eigenvalue.real, eigenvalue.imag))
            )
            factor = resolvent(shift)
        V[:, k] = factor.solve(rotated[:, k] - lti.E @ (V[:, :k] @ T[:k, k]))
    V = V @ Z.conj().T
    return V if np.iscomplexobj(S) or np.iscomplexobj(right_side) else V.real


def _moments(lti: MatrixModel, factor: Factorization) -> Iterator[Array]:
    V = factor.solve(dense(lti.B))
    yield lti.C @ V + dense(lti.D)
    while True:
        V = -factor.solve(lti.E @ V)
        yield lti.C @ V


def moments(model: Model, shift: complex, count: int) -> Array:
    """The Taylor coefficients of the transfer function at `shift`: (count, outputs, inputs)."""
    lti = linearize(model)
    series = _moments(lti, Resolvent(lti)(complex(shift)))
    return np.array([next(series) for _ in range(count)])


def transfer_function(model: Model, points: Any) -> Array:
    """C (s E - A)^-1 B + D at each point s: (points, outputs, inputs).

    A nonlinear model is linearised about its initial state and u = 0.
    """
    try:
        s = np.asarray(points, dtype=complex).ravel()
    except (TypeError, ValueError):
        raise InputError(f"points must be complex numbers, not {points!r:.60}") from None
    if not np.isfinite(s).all():
        raise InputError("points must be finite")
    lti = linearize(model)
    resolvent = Resolvent(lti)
    values = [next(_moments(lti, resolvent(point))) for point in s]
    return np.array(values, dtype=complex).reshape(len(s), lti.n_outputs, lti.n_inputs)
