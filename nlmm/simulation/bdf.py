"""The adaptive BDF scheme: `nlmm.kernels.bdf` takes the steps, and this supplies the inputs."""

import contextlib

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, plain
from nlmm.cost import count
from nlmm.errors import NumericalError
from nlmm.kernels import bdf
from nlmm.kernels.layout import raw_csr
from nlmm.models.model import Model
from nlmm.simulation.adaptive import MOST_STEPS_A_SAMPLE, Safeguards
from nlmm.simulation.compiled import Compiled, compile_model
from nlmm.simulation.constraints import Constraints
from nlmm.simulation.newton import Equation
from nlmm.simulation.runs import Run

RTOL = 1e-10  # the errors of the steps add up to about that of radau at its tolerance
_NEWTON_SHARE = 0.1  # of the tolerance
_NEWTON_ITERATIONS = 10
_AFTER_FAILURE = 0.25  # of the step at which Newton failed
_BATCH = 48  # steps whose inputs are sampled at once
# The first step is tried at full length, so a start takes about this many rejections.
_REJECTIONS_A_NOISE_TEST = 15


class BdfSteps:
    """Fills block after block of states. `taken` counts the grid times reached."""

    def __init__(
        self, model: Model, run: Run, x0: Array, constraints: Constraints | None, rtol: float
    ) -> None:
        n, dt = len(x0), float(run.grid.dt)
        self.taken = 0
        self._run = run
        self._times = run.times
        self._guards = Safeguards(model, run, x0, rtol, _NEWTON_SHARE * rtol)
        self._newton = self._guards.newton
        self._compiled = compile_model(model, self._newton.sizes.gauge)
        multipliers = constraints.multiplier_part if constraints else sp.csr_array((n, n))
        self._control = bdf.Control(rtol, self._newton.rtol, dt, raw_csr(multipliers))
        self._table = np.zeros((bdf.TABLE_ROWS, n))
        self._table[0] = x0
        self._pace = bdf.Pace(t=0.0, h=dt, order=1, streak=0)

    def fill(self, states: Array) -> None:
        end = self.taken + len(states)
        steps = rejections = 0  # since the last grid time
        while self.taken < end:
            times, unfilled = self._times[self.taken + 1 :], states[self.taken - end :]
            filled = bdf.interpolate(self._table, self._pace, times, unfilled)
            if not filled:
                with np.errstate(all="ignore"):
                    taken, filled = self._advance(times, unfilled)
                steps += max(taken, 1)
                rejections += self._pace.streak < 0
            self.taken += filled
            if filled:
                steps = rejections = 0
            elif steps > MOST_STEPS_A_SAMPLE:
                self._guards.give_up(self._pace.t)
            elif rejections >= _REJECTIONS_A_NOISE_TEST:
                rejections = 0
                self._allow_for_noise()

    def _advance(self, times: Array, states: Array) -> tuple[int, int]:
        """One step or more. Returns their number, and that of the states filled in."""
        if self._pace.h < self._guards.shortest_step(self._pace.t):
            self._leap(times[0])
            return 1, 0
        step_ends = self._step_ends()
        if self._compiled is None:
            return self._step(step_ends[0]), 0
        steps, filled, has_failed = self._glide(self._compiled, step_ends, times, states)
        if has_failed and not filled:
            steps += self._step(step_ends[steps])
        return steps, filled

    def _step_ends(self) -> Array:
        """The next times at this pace. The last step ends on t_end, beyond which is no input."""
        t, t_end = self._pace.t, self._times[-1]
        if t + self._pace.h > t_end - self._guards.shortest_step(t_end):
            self._shorten((t_end - t) / self._pace.h)
            return np.array([t_end])
        ends = t + self._pace.h * np.arange(1, _BATCH + 1)
        return ends[ends <= t_end - self._guards.shortest_step(t_end)]

    def _shorten(self, factor: float) -> None:
        pace = self._pace
        bdf.respace(self._table, pace.order, factor)
        self._pace = pace._replace(h=float(factor * pace.h), streak=min(pace.streak, 0))

    def _glide(
        self, compiled: Compiled, step_ends: Array, times: Array, states: Array
    ) -> tuple[int, int, bool]:
        self._pace, steps, filled, has_failed = bdf.glide(
            compiled.system,
            compiled.gauge,
            compiled.space,
            self._control,
            self._table,
            self._pace,
            step_ends,
            plain(self._run.signal.sample(step_ends)),
            times,
            states,
        )
        compiled.count(steps)
        return steps, filled, has_failed

    def _step(self, t: float) -> int:
        """One attempt in Python. Returns 1 if it was accepted."""
        guess, anchor = np.empty((2, self._table.shape[1]))
        shift = bdf.predict(self._table, self._pace, guess, anchor)
        equation = Equation(self._run.signal(t), shift, anchor)
        solution = self._newton.solve(equation, guess, _NEWTON_ITERATIONS, careful=False)
        if not solution.converged:
            self._shorten(_AFTER_FAILURE)
            return 0
        gauge, x = self._newton.sizes.gauge, plain(solution.x)
        self._pace = bdf.conclude(self._control, gauge, self._table, self._pace, t, x, guess)
        accepted = int(self._pace.streak >= 0)
        count(len(x), fom_steps=accepted)
        return accepted

    def _leap(self, t_limit: float) -> None:
        t, x, rate = self._guards.leap(self._pace.t, self._table[0].copy(), t_limit)
        h = max(t - self._pace.t, 2 * self._guards.shortest_step(t))
        self._table[:] = 0.0
        self._table[:2] = x, h * rate
        self._pace = bdf.Pace(t=float(t), h=float(h), order=1, streak=0)

    def _allow_for_noise(self) -> None:
        t, x = self._pace.t, self._table[0]
        with np.errstate(all="ignore"), contextlib.suppress(NumericalError):
            factor = self._newton.factorize(x, self._run.signal(t), 1 / self._pace.h)
            self._newton.sizes.measure(x, x)  # which brings the sizes up to date
            self._guards.allow_for_noise(t, x, factor.solve)
