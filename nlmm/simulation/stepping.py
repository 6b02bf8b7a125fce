"""Implicit Euler and BDF2 on a fixed grid, with the input taken at the new time."""

from typing import NoReturn

import numpy as np

from nlmm.arrays import Array, plain
from nlmm.cost import count
from nlmm.errors import DivergedError
from nlmm.kernels.march import HISTORY, march, record, step_equation
from nlmm.kernels.newton import RTOL, STEP_RULES
from nlmm.models.model import Model
from nlmm.simulation.compiled import Compiled, compile_model
from nlmm.simulation.continuation import ImplicitSteps
from nlmm.simulation.newton import Equation
from nlmm.simulation.python_system import describe
from nlmm.simulation.time_grid import TimeGrid


def diverge(t: float, reason: str, error: Exception | None) -> NoReturn:
    """End a run, and show what the model or its solver raised at the last step."""
    cause = f"; {describe(error)}" if error else ""
    raise DivergedError(f"diverged at t = {t:g}: {reason}{cause}") from error


class FixedSteps:
    """Fills block after block of states. `taken` counts the steps so far.

    Without `rescue`, a step that Newton's method cannot take ends the run at once. That suits a
    search among models of which most blow up.
    """

    def __init__(
        self, model: Model, inputs: Array, grid: TimeGrid, x0: Array, rescue: bool = True
    ) -> None:
        self.taken = 0
        self.split_at: list[float] = []  # the ends of the steps that had no root to follow
        self._rescues = rescue and not model.is_linear
        self._model = model
        self._inputs = plain(inputs)
        self._dt = float(grid.dt)
        self._bdf2 = grid.scheme == "bdf2"
        self._steps = ImplicitSteps(model, x0, RTOL)
        system = self._steps.system
        self._compiled = compile_model(model, system.gauge, system.space.inertia_signs)
        self._rules = STEP_RULES._replace(must_continue=not model.is_linear)
        self._history = np.zeros((HISTORY, len(x0)))
        self._guess = np.empty(len(x0))
        self._is_extrapolated = False
        self._record(x0)

    def fill(self, states: Array) -> None:
        start = self.taken
        while (done := self.taken - start) < len(states):
            # The compiled loop hands back any step that Newton's method cannot take.
            if self._compiled:
                done += self._march(self._compiled, states[done:])
            if done < len(states):
                states[done] = self._step()
                if self._model.is_linear:  # all steps have this matrix, and need refined solves
                    self._compiled = None

    def _march(self, compiled: Compiled, states: Array) -> int:
        steps, self._is_extrapolated = march(
            compiled.system,
            compiled.space,
            self._rules,
            self._inputs,
            states,
            self._history,
            self._guess,
            self._is_extrapolated,
            self.taken + 1,
            self._dt,
            self._bdf2,
        )
        compiled.count(steps)
        self.taken += steps
        return steps

    def _step(self) -> Array:
        step, last = self.taken + 1, self._history[0]
        anchor = np.empty(len(last))
        shift = step_equation(self._history, step, self._dt, self._bdf2, anchor)
        equation = Equation(self._inputs[step], shift, anchor)
        self._steps.system.error = None
        x = self._steps.newton(equation, last, self._guess if self._is_extrapolated else None)
        if x is None and self._rescues:
            x = self._rescued(equation, last)
        count(self._model.n_states, fom_steps=1)
        if x is None:
            diverge(step * self._dt, "no finite next state found", self._steps.system.error)
        self.taken = step
        self._record(x)
        return x

    def _rescued(self, equation: Equation, last: Array) -> Array | None:
        last_u = self._inputs[self.taken]
        x = self._steps.lengthened(equation, last, last_u)
        if x is not None:
            return x
        x = self._steps.split(equation.u, self._dt, last, last_u)
        if x is not None:
            self.split_at.append((self.taken + 1) * self._dt)
        return x

    def _record(self, x: Array) -> None:
        gauge = self._steps.system.gauge
        self._is_extrapolated = record(
            self._history, plain(x), self.taken, gauge.weights, gauge.peak_floor, self._guess
        )
