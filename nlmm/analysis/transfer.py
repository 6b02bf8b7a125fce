"""Transfer functions and their moments (section II of the paper). E may be singular."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from nlmm.analysis.linearization import linearize
from nlmm.arrays import Array, Matrix, dense
from nlmm.errors import InputError, NumericalError
from nlmm.linalg.conditioning import condition_number
from nlmm.linalg.pencil import Factorization, Pencil, SingularError
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.precision import EPS, ROUNDING

_POLE_CONDITION = 1 / (8 * EPS)  # beyond it, a few roundings of the entries make s a pole
_SIDE_STEPS = (1e-3, 1e-2, 1e-1)  # relative distances at which to pass a pole


class PoleError(NumericalError):
    """s E - A is singular at this s, though not at others."""


class Resolvent:
    """(s E - A)^-1 of a linear model, with a clear error at a pole."""

    def __init__(self, lti: MatrixModel) -> None:
        self._E = lti.E
        self._A = lti.A
        self._sizes_of_E = abs(lti.E)
        self._sizes_of_A = abs(lti.A)
        self._pencil = Pencil(lti.E)

    def __call__(self, s: complex) -> Factorization:
        """At a shift that the user chose."""
        factor = self.unless_pole(s)
        if factor is None:
            self.near(s)  # raises if no other shift would do either
            shown = s if s.imag else s.real
            raise PoleError(
                f"s = {shown:g} is a pole of the model (s E - A is singular): choose another shift"
            )
        return factor

    def near(self, s: complex) -> tuple[complex, Factorization]:
        """At a shift of our own: that shift, or one just beside it if it is a pole."""
        for shift in self._shifts_near(s):
            if factor := self.unless_pole(shift):
                return shift, factor
        raise NumericalError(
            "s E - A is singular for every s, so the equations do not determine the state: "
            "is an equation repeated, or a pressure or a potential fixed only up to a constant?"
        )

    def _shifts_near(self, s: complex) -> Iterator[complex]:
        yield s
        yield from (s + step * abs(s) for step in _SIDE_STEPS if s)
        rate = typical_rate(self._E, self._A)
        yield from (s + step * rate for step in (np.sqrt(EPS), *_SIDE_STEPS))

    def unless_pole(self, s: complex) -> Factorization | None:
        s = s if s.imag else s.real  # real arithmetic where it is enough
        with contextlib.suppress(SingularError):
            factor = self._pencil.factorize(self._A, s)
            sizes = abs(s) * self._sizes_of_E + self._sizes_of_A
            condition = condition_number(factor, lambda x: s * (self._E @ x) - self._A @ x, sizes)
            if condition < _POLE_CONDITION:
                return factor
        return None


def typical_rate(E: Matrix, A: Matrix) -> float:
    """A rate among the model's own. It uses only products a_ij a_ji, which have no units."""
    masses = np.abs(E.diagonal())
    inverse = np.divide(1, masses, out=np.zeros(len(masses)), where=masses > 0)
    sizes = abs(A)
    with np.errstate(all="ignore"):
        squares = inverse * ((sizes * sizes.T) @ inverse)
        squares = squares[(squares > 0) & np.isfinite(squares)]
        if squares.size:
            return float(np.sqrt(np.median(squares)))
        ratio = sizes.sum() / abs(E).sum()
    return float(ratio) if 0 < ratio < np.inf else 1.0


def solve_sylvester(lti: MatrixModel, S: Array, right_side: Array) -> Array:
    """V with E V S - A V = right_side, for any small S: one sparse factorisation an eigenvalue.

    The paper's equation for V has the right side B R. That for W is this one for the transposed
    model. In Schur form S is triangular, so a Jordan block is no special case.
    """
    T, Z = scipy.linalg.schur(S, output="complex")
    rotated = right_side @ Z
    resolvent = Resolvent(lti)
    noise = ROUNDING * np.abs(T).max()
    V = np.zeros_like(rotated)
    shift = complex(np.inf)
    for k, eigenvalue in enumerate(T.diagonal()):
        if abs(eigenvalue - shift) > noise:
            real = eigenvalue.real if abs(eigenvalue.real) > noise else 0.0
            imaginary = eigenvalue.imag if abs(eigenvalue.imag) > noise else 0.0
            shift = complex(real, imaginary)
            factor = resolvent(shift)
        V[:, k] = factor.solve(rotated[:, k] - lti.E @ (V[:, :k] @ T[:k, k]))
    V = V @ Z.conj().T
    return V if np.iscomplexobj(S) or np.iscomplexobj(right_side) else V.real


def moments(model: Model, shift: complex, count: int) -> Array:
    """The Taylor coefficients of the transfer function about a point.

    A nonlinear model is linearised about its initial state and u = 0. E may be singular.

    Parameters
    ----------
    model : Model
        A full or a reduced model. For other parameter values, pass `model.at(mu)`.
    shift : complex
        The point of the expansion.
    count : int
        How many coefficients to give.

    Returns
    -------
    array, shape (count, outputs, inputs)
        The M_k of G(s) = sum of M_k (s - shift)^k. They are real if the shift is.

    Raises
    ------
    InputError
        If `shift` is not one finite number, or `count` is not a whole number.
    NumericalError
        If the shift is a pole, or the coefficients overflow.

    Examples
    --------
    The series of 1 / (s + 2) about zero:

    >>> import nlmm
    >>> nlmm.moments(nlmm.MatrixModel([[-2]], [[1]]), 0, 3).ravel()
    array([ 0.5  , -0.25 ,  0.125])
    """
    points = _checked_points(shift, "shift")
    if len(points) != 1:
        raise InputError(f"shift must be one number, not {len(points)}")
    if not isinstance(count, int | np.integer) or count < 0:
        raise InputError(f"count must be a whole number, not {count!r:.60}")
    lti = linearize(model)
    return _moments(lti, Resolvent(lti)(points[0]), count)


def transfer_function(model: Model, points: Any) -> Array:
    """The transfer function G(s) = C (s E - A)^-1 B + D.

    A nonlinear model is linearised about its initial state and u = 0. E may be singular.

    Parameters
    ----------
    model : Model
        A full or a reduced model. For other parameter values, pass `model.at(mu)`.
    points : complex or array of complex
        The values of s. For a frequency response they are `1j * omega`.

    Returns
    -------
    complex array, shape (points, outputs, inputs)
        G at each point.

    Raises
    ------
    InputError
        If a point is not a finite number.
    NumericalError
        If a point is a pole.

    Examples
    --------
    >>> import nlmm
    >>> nlmm.transfer_function(nlmm.MatrixModel([[-1]], [[1]]), [0, 1j]).ravel()
    array([1. +0.j , 0.5-0.5j])
    """
    s = _checked_points(points, "points")
    lti = linearize(model)
    resolvent = Resolvent(lti)
    values = [_moments(lti, resolvent(point), 1) for point in s]
    return np.array(values, dtype=complex).reshape(len(s), lti.n_outputs, lti.n_inputs)


def _checked_points(given: Any, name: str) -> Array:
    try:
        points = np.asarray(given, dtype=complex).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be complex numbers, not {given!r:.60}") from None
    if not np.isfinite(points).all():
        raise InputError(f"{name} must be finite")
    return points


def _moments(lti: MatrixModel, factor: Factorization, count: int) -> Array:
    result = np.empty((count, *lti.D.shape), dtype=complex if factor.is_complex else float)
    right_side = dense(lti.B)
    with np.errstate(all="ignore"):
        for k in range(count):
            V = factor.solve(right_side)
            result[k] = lti.C @ V
            if not np.isfinite(result[k]).all():
                raise NumericalError(f"moment {k} of the transfer function overflows")
            right_side = -(lti.E @ V)
    result[:1] += dense(lti.D)
    return result
