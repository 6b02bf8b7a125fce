"""Where the poles of a large linear model lie. E may be singular, and units do not matter."""

import numpy as np
import scipy.linalg

from nlmm.analysis.transfer import Resolvent, typical_rate
from nlmm.arrays import Array
from nlmm.linalg.pencil import Factorization
from nlmm.linalg.solver import probe
from nlmm.linalg.subspaces import krylov_vectors
from nlmm.models.matrix_model import MatrixModel

_POWER_STEPS = 10  # to settle, and as many to measure; even, for the two phases of an oscillation
_LOOSE = 1e-8  # is enough for iterative solves here
# A search for the end of the spectrum shifts this far beyond the last pole, and so crosses gaps
# of its square. What lies beyond a wider gap is a penalty, a constraint, or a pole at zero.
_STRIDE_UP = 1e3
_STRIDE_DOWN = 1e-2
_MOST_STRIDES = 12
_SETTLED = 3.0  # a stride that moves the estimate by less than this factor has found the end

_KRYLOV_SIZE = 30
_SHIFT_RATIO = 100.0  # between the shifts at which unstable poles are looked for
_CANDIDATES = 2  # Ritz values that are followed up at each shift
_SUSPECT = 1e-6  # a Ritz value with less damping than this may be a pole on the axis
_UNDAMPED = 1e-10  # a pole with less damping than this is on it
_BESIDE = 1e-7  # inverse iteration shifts this far from its estimate, which may be exact
_CONVERGED = 1e-11


def frequency_range(lti: MatrixModel) -> tuple[float, float]:
    """About the smallest and the largest magnitude of a pole, leaving out zero and infinity."""
    resolvent = Resolvent(lti)
    high = _end_of_spectrum(lti, resolvent, typical_rate(lti.E, lti.A), _STRIDE_UP)
    at_zero = resolvent.unless_pole(0.0)
    if at_zero is None:
        low = _end_of_spectrum(lti, resolvent, high, _STRIDE_DOWN)
    else:
        low = _nearest_magnitude(lti, at_zero) or high
    return min(low, high), max(low, high)


def _end_of_spectrum(lti: MatrixModel, resolvent: Resolvent, start: float, stride: float) -> float:
    end = start
    for _ in range(_MOST_STRIDES):
        previous = end
        end = _nearest_magnitude(lti, resolvent.near(stride * previous)[1]) or previous
        has_advanced = end > _SETTLED * previous if stride > 1 else end < previous / _SETTLED
        if not has_advanced:
            # Too near to zero, the shift is moved far aside, and then finds a pole further in.
            return end if stride > 1 else min(end, previous)
    return end


def _nearest_magnitude(lti: MatrixModel, factor: Factorization) -> float | None:
    """|p| of the pole p that is nearest to the factorisation's shift s on a logarithmic scale.

    With R = (s E - A)^-1, the power method on R E R A finds the largest |p| / |s - p|^2, which
    is zero for poles at zero and infinity. The two halves of a step grow by 1 / |s - p| and
    |p| / |s - p|. Unlike Ritz values, growth over many steps is the same in any norm.
    """
    v = probe(lti.n_states)
    logarithms = np.empty((2 * _POWER_STEPS, 2))
    with np.errstate(all="ignore"):
        for step, half in np.ndindex(logarithms.shape):
            v = factor.solve((lti.A if half else lti.E) @ v, tolerance=_LOOSE)
            growth = np.abs(v).max()
            if not 0 < growth < np.inf:
                return None
            v = v / growth
            logarithms[step, half] = np.log(growth)
    by_E, by_A = logarithms[_POWER_STEPS:].mean(axis=0)
    return float(np.exp(by_A - by_E))


def unstable_pole(lti: MatrixModel) -> complex | None:
    """The fastest growing pole that a search finds on or right of the imaginary axis.

    What it returns is a pole. It can miss a lightly growing one among many lightly damped ones.
    """
    resolvent = Resolvent(lti)
    found = [0j] if resolvent.unless_pole(0.0) is None else []
    low, high = frequency_range(lti)
    count = 2 + int(np.log(high / low) / np.log(_SHIFT_RATIO))
    for rate in np.geomspace(low / 2, high / 2, count):
        values = _ritz_values(lti, *resolvent.near(rate))
        suspects = values[(values.real > -_SUSPECT * np.abs(values)) & (values.imag >= 0)]
        suspects = suspects[np.abs(suspects) > _SUSPECT * low]  # zero has been dealt with
        for estimate in suspects[:_CANDIDATES]:
            pole = _pole_near(lti, resolvent, estimate)
            if pole is not None and pole.real > -_UNDAMPED * abs(pole):
                found.append(pole)
    return max(found, key=lambda pole: pole.real, default=None)


def _ritz_values(lti: MatrixModel, shift: complex, factor: Factorization) -> Array:
    """Estimates of the poles near the shift, the nearest first, by Arnoldi's method."""
    start = factor.solve(lti.E @ probe(lti.n_states))
    Q = krylov_vectors(factor, lti.E, start, _KRYLOV_SIZE)
    inverted = scipy.linalg.eigvals(Q.T @ factor.solve(lti.E @ Q))
    inverted = inverted[inverted != 0]
    return shift - 1 / inverted[np.argsort(-np.abs(inverted))]


def _pole_near(lti: MatrixModel, resolvent: Resolvent, estimate: complex) -> complex | None:
    """By inverse iteration with the shift renewed; None if it does not settle."""
    v = probe(lti.n_states)
    with np.errstate(all="ignore"):
        for _ in range(4):
            previous = estimate
            shift, factor = resolvent.near(estimate + _BESIDE * abs(estimate))
            for _ in range(3):
                before = v / np.linalg.norm(v)
                v = factor.solve(lti.E @ before)
            estimate = complex(shift - 1 / np.vdot(before, v))
            if not np.isfinite(estimate):
                return None
            if abs(estimate - previous) <= _CONVERGED * abs(estimate):
                return estimate
    # A stiff model's rounding keeps the last digits moving.
    is_clear = abs(estimate - previous) <= _SUSPECT * estimate.real
    return estimate if is_clear else None
