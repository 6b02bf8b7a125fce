"""The adaptive BDF scheme: `nlmm.kernels.bdf` takes the steps, and this supplies the inputs."""

import math

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, plain
from nlmm.cost import count
from nlmm.kernels import bdf
from nlmm.kernels.layout import raw_csr
from nlmm.kernels.newton import FAILED, SOLVED, Rules
from nlmm.models.model import Model
from nlmm.simulation.adaptive import Safeguards
from nlmm.simulation.compiled import Compiled, compile_model
from nlmm.simulation.constraints import Constraints
from nlmm.simulation.runs import Run

RTOL = 1e-10  # the errors of the steps add up to about that of radau at its tolerance
_NEWTON_SHARE = 0.1  # of the tolerance
_NEWTON_ITERATIONS = 10
_AFTER_FAILURE = 0.25  # of the step at which Newton failed
_BATCH = 48  # steps whose inputs are sampled at once


class BdfSteps:
    """Fills block after block of states. `taken` counts the grid times reached."""

    def __init__(
        self, model: Model, run: Run, x0: Array, constraints: Constraints | None, rtol: float
    ) -> None:
        n, dt = len(x0), float(run.grid.dt)
        self.taken = 0
        self._run = run
        self._times = run.times
        # The error test sees to it that the root is the one that continues.
        self._rules = Rules(_NEWTON_SHARE * rtol, _NEWTON_ITERATIONS, 1, must_continue=False)
        self._guards = Safeguards(model, run, x0, self._rules.rtol)
        self._system = self._guards.system
        self._compiled = compile_model(model, self._system.gauge, np.zeros(n))
        multipliers = constraints.multiplier_part if constraints else sp.csr_array((n, n))
        self._control = bdf.Control(rtol, dt, raw_csr(multipliers), np.zeros(n))
        self._table = np.zeros((bdf.TABLE_ROWS, n))
        self._table[0] = x0
        self._x, self._guess = np.empty((2, n))
        self._pace = bdf.Pace(t=0.0, h=dt, order=1, streak=0)

    def fill(self, states: Array) -> None:
        end = self.taken + len(states)
        while self.taken < end:
            times, unfilled = self._times[self.taken + 1 :], states[self.taken - end :]
            filled = bdf.interpolate(self._table, self._pace, times, unfilled)
            if not filled:
                with np.errstate(all="ignore"):
                    steps, filled = self._advance(times, unfilled)
                    t, h, _, streak = self._pace
                    self._guards.review(max(steps, 1), streak < 0, t, self._table[0], h)
            self.taken += filled

    def _advance(self, times: Array, states: Array) -> tuple[int, int]:
        """One step or more. Returns their number, and that of the states filled in."""
        if self._pace.h < self._guards.shortest_step(self._pace.t):
            self._leap(min(times[0], self._guards.next_stop(self._pace.t)))
            return 1, 0
        step_ends = self._step_ends()
        if self._compiled is None:
            return self._step(step_ends[0]), 0
        steps, filled, outcome = self._steps(self._compiled, step_ends, times, states)
        if outcome != SOLVED and not filled:
            steps += self._step(step_ends[steps])
        return steps, filled

    def _step_ends(self) -> Array:
        """The next times at this pace, up to the next stop, which the last two approach evenly."""
        t, h = self._pace.t, self._pace.h
        stop = self._guards.next_stop(t)
        steps_left = (stop - t) / h
        if steps_left > 2 + bdf.SAME_STEP:
            return t + h * np.arange(1, min(_BATCH + 1, math.ceil(steps_left - 1 - bdf.SAME_STEP)))
        steps = 2 if steps_left > 1 + bdf.SAME_STEP else 1
        if abs(steps_left / steps - 1) > self._guards.shortest_step(stop) / h:
            self._shorten(steps_left / steps)
        return np.array([t + self._pace.h, stop][-steps:])

    def _shorten(self, factor: float) -> None:
        pace = self._pace
        bdf.respace(self._table, pace.order, factor)
        self._pace = pace._replace(h=float(factor * pace.h), streak=min(pace.streak, 0))

    def _steps(
        self, compiled: Compiled, step_ends: Array, times: Array, states: Array
    ) -> tuple[int, int, int]:
        self._pace, steps, filled, outcome = bdf.advance(
            compiled.system,
            compiled.space,
            self._rules,
            self._control,
            self._table,
            self._pace,
            self._x,
            self._guess,
            step_ends,
            plain(self._run.signal.sample(step_ends)),
            times,
            states,
        )
        compiled.count(steps)
        return steps, filled, outcome

    def _step(self, t: float) -> int:
        """One attempt in Python. Returns 1 if it was accepted."""
        system, space, x, guess = self._system, self._system.space, self._x, self._guess
        shift = bdf.predict(self._table, self._pace, guess, space.anchor)
        u, x[:] = self._run.signal(t), guess
        if system.iterate(x, u, shift, self._rules) == FAILED:
            self._shorten(_AFTER_FAILURE)
            return 0
        self._pace = bdf.conclude(self._control, system.gauge, self._table, self._pace, t, x, guess)
        accepted = int(self._pace.streak >= 0)
        count(len(x), fom_steps=accepted)
        return accepted

    def _leap(self, t_limit: float) -> None:
        t, x, rate = self._guards.leap(self._pace.t, self._table[0].copy(), t_limit)
        h = max(t - self._pace.t, 2 * self._guards.shortest_step(t))
        self._table[:] = 0.0
        self._table[:2] = x, h * rate
        self._pace = bdf.Pace(t=float(t), h=float(h), order=1, streak=0)
