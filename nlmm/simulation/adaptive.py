"""What the adaptive schemes share: where to stop, and what to do if no step is short enough."""

from typing import NoReturn

import numpy as np

from nlmm.arrays import Array, plain
from nlmm.errors import NumericalError
from nlmm.kernels.bdf import PEAK_MEMORY
from nlmm.kernels.gauge import weigh
from nlmm.models.model import Model
from nlmm.precision import EPS
from nlmm.simulation.breakpoints import corners
from nlmm.simulation.continuation import ImplicitSteps
from nlmm.simulation.newton import Equation
from nlmm.simulation.rounding import SHORTEST_SPACING
from nlmm.simulation.runs import Run
from nlmm.simulation.stepping import diverge

_TIME_ROUNDING = 16 * EPS
_EARLIEST = 1e-6  # of dt: before this time, the shortest step shrinks no further
# A run chatters if this many attempts gain less than this part of dt.
_ATTEMPTS, _LEAST_GAIN = 10_000, 1e-3
_REJECTIONS_A_MEASUREMENT = 4
_VERY_SHORT = 1e-3  # of dt
_AHEAD = (5**0.5 - 1) / 2  # of dt: no round number, so that no rate of growth is its reciprocal
_OF_COMING_SIZE = 1e-6
_OUTGROWN = 10  # a step this much longer has a rounding of its own
# Each leap in a row is this much longer than the last, up to this part of dt.
_LEAP_GROWTH = 100
_LONGEST_LEAP = 1e-5
_LEAP_STEPS = 2  # the second one brings the multipliers back from their impulse


class Safeguards:
    """For one run. `system` evaluates the model, and knows the states' sizes."""

    def __init__(self, model: Model, run: Run, x0: Array, newton_rtol: float) -> None:
        self._steps = ImplicitSteps(model, x0, newton_rtol)
        self.system = self._steps.system
        self.system.gauge.peak_floor[:] = PEAK_MEMORY * np.abs(x0)
        self._run = run
        self._t_end = float(run.times[-1])
        self._corners = corners(run.signal, self._t_end)
        self._leap = 0.0  # the last one's length
        self._landed = -np.inf
        self._attempts = self._rejections = 0
        self._counted_from = self._seen_until = 0.0

    def shortest_step(self, t: float) -> float:
        return _TIME_ROUNDING * max(t, _EARLIEST * self._run.grid.dt)

    def next_stop(self, t: float) -> float:
        """The next row of an input file at which the input bends, or else the end of the run."""
        following = np.searchsorted(self._corners, t + self.shortest_step(t), side="right")
        return float(self._corners[following]) if following < len(self._corners) else self._t_end

    def review(self, attempts: int, was_rejected: bool, t: float, x: Array, h: float) -> None:
        """After some attempts: end a run that gets nowhere, and keep the rounding floor true.

        Rounding may be why steps are rejected. And it depends on the step's length h: in an
        algebraic equation, a short step magnifies it.
        """
        self._attempts += attempts
        self._rejections += was_rejected
        if t - self._counted_from >= _LEAST_GAIN * self._run.grid.dt:
            self._attempts, self._rejections, self._counted_from = 0, 0, t
        elif self._attempts > _ATTEMPTS:
            self.give_up(t)
        is_outgrown = h * self.system.floor_shift > _OUTGROWN
        if is_outgrown or self._rejections >= _REJECTIONS_A_MEASUREMENT:
            self._rejections = 0
            self._look_ahead(t, x, h)
            self._measure_rounding(t, x, h)

    def _look_ahead(self, t: float, x: Array, h: float) -> None:
        """A state that is leaving rest has no size yet. One long step shows what it will have."""
        dt = self._run.grid.dt
        if h >= _VERY_SHORT * dt or t < self._seen_until or t >= self._t_end:
            return
        length = _AHEAD * min(dt, self._t_end - t)
        self._seen_until = t + length
        error = self.system.error
        ahead = self._steps.newton(Equation(self._run.signal(t + length), 1 / length, x), x)
        self.system.error = error
        if ahead is not None:
            floor = self.system.gauge.peak_floor
            np.maximum(floor, _OF_COMING_SIZE * np.abs(ahead), out=floor)

    def _measure_rounding(self, t: float, x: Array, h: float) -> None:
        """The matrix of a very short step is E alone, which any f follows at any spacing.

        So a step of the length dt then finds the spacing at which f is resolved.
        """
        system, dt = self.system, self._run.grid.dt
        system.set_rounding_floor(0.0)
        coarse = self._rounding_floor(t, x, dt) if h < _VERY_SHORT * dt else 0.0
        floor = self._rounding_floor(t, x, h, coarse * system.rtol / SHORTEST_SPACING)
        weigh(system.gauge, plain(x))
        if (floor * system.gauge.weights > 1).any():
            system.set_rounding_floor(floor, 1 / h)

    def _rounding_floor(
        self, t: float, x: Array, h: float, least_size: Array | float = 0.0
    ) -> Array:
        """That of a step of the length h. It is zero where it cannot be measured."""
        system, u = self.system, self._run.signal(t)
        change = np.zeros(len(x))
        try:
            system.factorize_at(x, u, 1 / h)
        except NumericalError:
            return change
        system.solve(system.f(x, u), change)
        floor = system.rounding_floor(x, u, 1 / h, x - change, np.abs(change) + least_size)
        return np.zeros(len(x)) if floor is None else floor

    def leap(self, t: float, x: Array, t_limit: float) -> tuple[float, Array, Array]:
        """Cross a jump by implicit Euler steps that are too short to need an error test.

        The jump is one of the input, or a transient too fast for floating point. A solution that
        blows up needs leap after leap, and that ends the run. Returns the time, the state, and the
        state's rate of change after the leap.
        """
        is_in_a_row = t - self._landed < _LEAP_GROWTH * self._leap
        longest = max(_LONGEST_LEAP * self._run.grid.dt, _LEAP_GROWTH * self.shortest_step(t))
        self._leap = _LEAP_GROWTH * (self._leap if is_in_a_row else self.shortest_step(t))
        if self._leap > longest:
            self.give_up(t)
        self._landed = min(t + self._leap, t_limit)
        shift = _LEAP_STEPS / (self._landed - t)
        u = self._run.signal(self._landed)
        for _ in range(_LEAP_STEPS):
            found = self._steps.newton(Equation(u, shift, x), x)
            if found is None:
                self.give_up(t)
            rate = shift * (found - x)
            x = found
        return self._landed, x, rate

    def give_up(self, t: float) -> NoReturn:
        diverge(t, "the step size collapsed", self.system.error)
