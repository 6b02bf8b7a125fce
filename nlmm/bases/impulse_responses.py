"""The Gramians of a linear model, as sums over its impulse responses.

The midpoints of the trapezoidal rule, weighted by their steps, add up to the Gramian for any step
sizes (this is the low-rank ADI iteration). Implicit Euler would damp the response. A step of
2 / rate removes the motions near the pole -rate, so real rates serve a damped model, and a lightly
damped one needs complex rates near its poles.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from nlmm.analysis.spectrum import frequency_range, unstable_pole
from nlmm.analysis.stability import ON_THE_AXIS
from nlmm.analysis.transfer import Resolvent
from nlmm.arrays import Array
from nlmm.cost import count
from nlmm.errors import NumericalError
from nlmm.linalg.pencil import Factorization
from nlmm.linalg.subspaces import unit_columns
from nlmm.models.matrix_model import MatrixModel

_MOST_REAL_RATES = 12  # each keeps a factorisation
_DIED_AWAY = 1e-9  # of the impulse; the Gramian then lacks the square of that
_EXPLODED = 1e12  # a stable model's response may swell for a while, but never by that much
_GOOD_CYCLE = 0.8  # the real rates are kept while a cycle through them leaves at most this part
_RECENT_COLUMNS = 160  # from which the poles that are still ringing are estimated
_POLES_AT_ONCE = 12
_MOST_IDLE_BATCHES = 20  # of complex steps that remove nothing, before the model counts as undamped


class ImpulseResponses:
    def __init__(self, lti: MatrixModel, max_steps: int) -> None:
        self._lti = lti
        self._max_steps = max_steps
        self._resolvent = Resolvent(lti)
        low, high = frequency_range(lti)
        n_rates = min(_MOST_REAL_RATES, 2 + int(np.log(high / low)))
        self._real_steps = [self._resolvent.near(r) for r in np.geomspace(high, low, n_rates)]

    def blocks(self, impulse: Array, adjoint: bool) -> Iterator[Array]:
        """Blocks Z whose Z Z^T add up to the Gramian of the right sides `impulse`."""
        lti = self._lti
        if not impulse.any():
            what = "no output reads the state" if adjoint else "no input reaches the state"
            raise NumericalError(f"{what}, so there is nothing to balance")
        size = least = np.abs(impulse).max()
        remaining = impulse[:, impulse.any(axis=0)]
        recent = np.zeros((lti.n_states, 0))
        steps: Iterator[tuple[complex, Factorization]] = iter(self._real_steps)
        taken = idle = 0
        is_ringing = False
        while taken < self._max_steps and idle < _MOST_IDLE_BATCHES:
            before = np.abs(remaining).max()
            for rate, factor in steps:
                block, remaining = self._step(remaining, rate, factor, adjoint)
                taken += 1
                left = np.abs(remaining).max()
                if not left <= _EXPLODED * size:
                    raise self._failure("grows")
                yield block
                if left <= _DIED_AWAY * size:
                    return
                recent = np.hstack([recent, unit_columns(block)])[:, -_RECENT_COLUMNS:]
            is_ringing = is_ringing or not left <= _GOOD_CYCLE * before
            idle = 0 if left < _GOOD_CYCLE * least else idle + 1
            least = left if idle == 0 else least
            if is_ringing:
                steps = map(self._resolvent.near, self._ringing_rates(recent, remaining, adjoint))
            else:
                steps = iter(self._real_steps)
        if taken >= self._max_steps:
            raise self._failure(f"has not died away in max_steps = {self._max_steps:,} steps")
        raise self._failure("does not die away")

    def _step(
        self, remaining: Array, rate: complex, factor: Factorization, adjoint: bool
    ) -> tuple[Array, Array]:
        """The weighted midpoints, and what is left. A complex rate brings its conjugate along."""
        E = self._lti.E.T if adjoint else self._lti.E
        count(self._lti.n_states, fom_steps=remaining.shape[1])
        midpoint = factor.solve(remaining, transpose=adjoint)
        if not rate.imag:
            weight = 2 * rate.real
            return np.sqrt(weight) * midpoint.real, remaining - weight * (E @ midpoint.real)
        weight = 4 * rate.real
        ratio = rate.real / rate.imag
        both = midpoint.real + ratio * midpoint.imag
        block = np.hstack([both, np.hypot(ratio, 1) * midpoint.imag])
        return np.sqrt(weight) * block, remaining - weight * (E @ both)

    def _ringing_rates(self, recent: Array, remaining: Array, adjoint: bool) -> list[complex]:
        """Mirror images of the poles that carry most of what remains, estimated by projection."""
        lti = self._lti
        U = np.linalg.qr(recent)[0]
        E, A = (U.T @ ((M.T if adjoint else M) @ U) for M in (lti.E, lti.A))
        poles, modes = scipy.linalg.eig(A, E)
        shares = np.linalg.lstsq(unit_columns(E @ modes), U.T @ remaining)[0]
        is_usable = np.isfinite(poles) & (poles.imag >= 0) & (poles.real != 0)
        order = np.argsort(-np.linalg.norm(shares[is_usable], axis=1))
        chosen = poles[is_usable][order[:_POLES_AT_ONCE]]
        rates = [complex(abs(pole.real), pole.imag) for pole in chosen]
        return rates or [rate for rate, _ in self._real_steps]

    def _failure(self, symptom: str) -> NumericalError:
        pole = unstable_pole(self._lti)
        if pole is None:
            cause = "the model may be unstable or nearly undamped"
        elif pole == 0:
            cause = "the model has a pole at zero"
        elif pole.real <= ON_THE_AXIS * abs(pole):
            cause = f"the model has an undamped pole at the frequency {abs(pole):.3g}"
        else:
            cause = f"the model is unstable, with a pole near {pole:.3g}"
        return NumericalError(
            f"the impulse response {symptom}, so there is no Gramian to balance: {cause}. "
            "balanced_nlmm balances over a training run, and needs no decay"
        )
