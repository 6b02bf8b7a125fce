"""Radau IIA of order 5 with adaptive steps, which end on every time of the grid.

The formulas are those of Hairer and Wanner, Solving Ordinary Differential Equations II, IV.8. E is
never inverted, so it may be singular.
"""

import math

import numpy as np

from nlmm.arrays import Array, Matrix, plain
from nlmm.cost import count
from nlmm.errors import NumericalError
from nlmm.kernels.bdf import (
    LARGEST_FACTOR,
    LEAST_FACTOR,
    SAME_STEP,
    WORTH_REFACTORIZING,
    note_peaks,
)
from nlmm.kernels.gauge import measure
from nlmm.kernels.newton import has_converged, is_stuck
from nlmm.linalg.pencil import Factorization, Pencil, SingularError
from nlmm.models.model import Model
from nlmm.simulation.adaptive import Safeguards
from nlmm.simulation.constraints import Constraints
from nlmm.simulation.runs import Run

RTOL = 1e-9
_NEWTON_SHARE = 0.03  # of the tolerance
_NEWTON_ITERATIONS = 7
_OLD_JACOBIAN_RATE = 0.01  # a slower contraction asks for a new Jacobian
# A transient that is over in this part of a step is not followed, as with a nearly singular E.
_INSTANT = 1e-5
_SAFETY = 0.9

# With the stages' increments Z as rows, h Z' = _DIFFERENTIATE @ Z at the nodes.
_NODES = np.array([0.4 - 0.06**0.5, 0.4 + 0.06**0.5, 1.0])
_POWERS = np.arange(1, 4)
_TO_POLYNOMIAL = np.linalg.inv(_NODES[:, None] ** _POWERS)
_DIFFERENTIATE = (_POWERS * _NODES[:, None] ** (_POWERS - 1)) @ _TO_POLYNOMIAL


def _decoupling() -> tuple[Array, Array, Array]:
    """The real eigenvalue and one of the complex pair, with their right and left eigenvectors."""
    values, right = np.linalg.eig(_DIFFERENTIATE)
    chosen = [np.abs(values.imag).argmin(), values.imag.argmax()]
    return values[chosen], right[:, chosen] * [1, 2], np.linalg.inv(right)[chosen]


_EIGENVALUES, _FROM_MODES, _TO_MODES = _decoupling()


class RadauSteps:
    """Fills block after block of states. `taken` counts the grid times reached.

    The error test leaves out the multipliers of a model of index 2, whose estimates do not shrink
    with the step.
    """

    def __init__(
        self, model: Model, run: Run, x0: Array, constraints: Constraints | None, rtol: float
    ) -> None:
        self.taken = 0
        self._model = model
        self._run = run
        self._times = run.times
        self._rtol = rtol
        self._constraints = constraints
        self._guards = Safeguards(model, run, x0, _NEWTON_SHARE * rtol)
        self._system = self._guards.system
        self._rejected = np.zeros(len(x0))  # the magnitudes at the last step that was rejected
        self._pencil = Pencil(model.E)
        self._t = 0.0
        self._x = x0
        self._wanted_step = float(run.grid.dt)
        self._last: tuple[float, Array] | None = None  # a step's length and its stages
        self._J: Matrix = None
        self._is_jacobian_fresh = False
        self._factors: list[Factorization] = []
        self._factored_step = math.nan

    def fill(self, states: Array) -> None:
        for state in states:
            with np.errstate(all="ignore"):
                self._advance(self._times[self.taken + 1])
            state[:] = self._x
            self.taken += 1

    def _advance(self, t_sample: float) -> None:
        while self._t < t_sample:
            stop = self._guards.next_stop(self._t)
            if stop > t_sample - self._guards.shortest_step(t_sample):
                stop = t_sample
            if self._wanted_step < self._guards.shortest_step(self._t):
                self._leap(stop)
                continue
            steps_left = math.ceil((stop - self._t) / self._wanted_step * (1 - SAME_STEP))
            h = (stop - self._t) / steps_left
            is_accepted = self._step(h, stop if steps_left == 1 else self._t + h)
            self._guards.review(1, not is_accepted, self._t, self._x, self._wanted_step)

    def _step(self, h: float, t_new: float) -> bool:
        """One attempt, which chooses the next one's length. Returns whether it was accepted."""
        stages, error = self._try(h, t_new)
        if stages is None:
            self._recover(h)
            return False
        note_peaks(self._system.gauge, self._x + stages[-1], self._rejected, error <= 1)
        factor = _SAFETY * error**-0.25 if error else LARGEST_FACTOR
        factor = min(max(factor, LEAST_FACTOR), LARGEST_FACTOR)
        if error > 1:
            self._wanted_step = factor * h
            return False
        if factor >= WORTH_REFACTORIZING:
            self._wanted_step = min(max(factor * h, self._wanted_step), self._run.grid.dt)
        self._accept(h, t_new, stages)
        return True

    def _leap(self, t_limit: float) -> None:
        self._t, self._x, _ = self._guards.leap(self._t, self._x, t_limit)
        self._wanted_step = self._run.grid.dt
        self._last = self._J = None

    def _try(self, h: float, t_new: float) -> tuple[Array | None, float]:
        """The stages and the error in units of the tolerance; None if they cannot be found."""
        times = np.array([self._t, *(self._t + h * _NODES[:2]), t_new])
        inputs = self._run.signal.sample(times)
        try:
            self._factorize(h, inputs[0])
            stages = self._stages(h, inputs[1:])
            error = math.nan if stages is None else self._error(h, inputs[0], stages)
        except SingularError:
            return None, math.nan
        except NumericalError as failure:  # of an iterative solver
            self._system.error = failure
            return None, math.nan
        return (None if math.isnan(error) else stages), error

    def _factorize(self, h: float, u: Array) -> None:
        if self._J is None:
            self._factored_step = math.nan
            self._is_jacobian_fresh = True
            self._J = self._system.jacobian(self._x, u)
            self._system.couple(self._J, 1 / self._run.grid.dt)
        if not abs(h / self._factored_step - 1) <= SAME_STEP:
            self._factored_step = math.nan
            shifts = _EIGENVALUES[0].real / h, _EIGENVALUES[1] / h
            self._factors = [self._pencil.factorize(self._J, shift) for shift in shifts]
            self._factored_step = h

    def _guess(self, h: float) -> Array:
        """The last step's polynomial, continued."""
        if self._last is None:
            return np.zeros((3, len(self._x)))
        last_h, stages = self._last
        return ((1 + _NODES[:, None] * h / last_h) ** _POWERS - 1) @ _TO_POLYNOMIAL @ stages

    def _stages(self, h: float, inputs: Array) -> Array | None:
        """The increments Z with E Z' = f at the nodes, by a simplified Newton iteration."""
        x, stages, rtol = self._x, self._guess(h), self._system.rtol
        previous, last_residual = math.inf, x  # the residual is not read before it is set
        for iteration in range(_NEWTON_ITERATIONS):
            f = np.array([self._system.f(x + z, u) for z, u in zip(stages, inputs, strict=True)])
            residuals = f - (self._model.E @ (_DIFFERENTIATE / h @ stages).T).T
            if not np.isfinite(residuals.sum()):
                return None
            real, complex_ = _TO_MODES @ residuals
            modes = self._factors[0].solve(real.real), self._factors[1].solve(complex_)
            update = (_FROM_MODES @ modes).real
            stages = stages + update
            size = self._measure(update, stages)
            if self._model.is_linear:
                return stages
            residual = plain(residuals[-1])
            before = last_residual if iteration else residual
            if has_converged(size, previous, rtol):
                if not is_stuck(self._system.gauge, residual, before, rtol):
                    if iteration > 1 and size > _OLD_JACOBIAN_RATE * previous:
                        self._J = None
                    return stages
                if iteration:
                    return None
            if not size < previous:
                return None
            previous, last_residual = size, residual
        return None

    def _measure(self, changes: Array, stages: Array) -> float:
        if self._constraints:
            changes = self._constraints.without_multipliers(changes)
        return measure(self._system.gauge, self._x + stages[-1], np.abs(changes).max(axis=0))

    def _error(self, h: float, u: Array, stages: Array) -> float:
        """From the defect of the collocation polynomial at the start, filtered for stiffness."""
        inertia = self._model.E @ (_TO_POLYNOMIAL[0] @ stages / h)
        estimate = np.zeros(len(self._x))
        error = math.inf
        for passes in range(1, 4):  # each removes more of what very stiff states leave behind
            defect = self._system.f(self._x + estimate, u) - inertia
            if not np.isfinite(defect.sum()):
                return math.nan
            estimate = self._factors[0].solve(defect)
            previous = error
            error = self._measure(estimate[None], stages) / self._rtol
            if error <= 1 or (passes == 2 and error > _INSTANT * previous):
                break
        return error

    def _recover(self, h: float) -> None:
        """After Newton's failure: a new Jacobian, or else a shorter step."""
        self._last = None
        if self._is_jacobian_fresh:
            self._wanted_step = h / 2
        else:
            self._J = None

    def _accept(self, h: float, t_new: float, stages: Array) -> None:
        self._t = t_new
        self._x = self._x + stages[-1]
        self._last = h, stages
        self._is_jacobian_fresh = False
        count(len(self._x), fom_steps=1)
