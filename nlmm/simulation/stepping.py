"""Implicit Euler and BDF2 on a fixed grid, with the input taken at the new time."""

import contextlib
from typing import NoReturn

import numpy as np

from nlmm.arrays import Array, plain
from nlmm.cost import count
from nlmm.errors import DivergedError, NumericalError
from nlmm.kernels.iteration import HISTORY, PEAK_MEMORY, record, remember_peaks, step_equation
from nlmm.kernels.march import march
from nlmm.models.model import Model
from nlmm.simulation.compiled import Compiled, compile_model
from nlmm.simulation.newton import MOST_ITERATIONS, RTOL, Equation, Newton, describe
from nlmm.simulation.time_grid import TimeGrid

_HASTY_ITERATIONS = 8


def diverge(t: float, reason: str, error: Exception | None) -> NoReturn:
    """End a run, and show what the model or its solver raised at the last step."""
    cause = f"; {describe(error)}" if error else ""
    raise DivergedError(f"diverged at t = {t:g}: {reason}{cause}") from error


def foresee(newton: Newton, x: Array, u: Array, inputs: Array, shift: float) -> None:
    """Give each state at least a small part of the size that the coming inputs will give it.

    The foot of a pulse may be 1e-40, where exp(x) - 1 is nothing but rounding.
    """
    distances = np.abs(inputs - u)
    if not distances.any():
        return
    farthest = inputs[distances.argmax(axis=0), np.arange(len(u))]
    with np.errstate(all="ignore"), contextlib.suppress(NumericalError):
        push = newton.rhs(x, farthest) - newton.rhs(x, u)
        if np.isfinite(push).all():
            newton.sizes.raise_floor(PEAK_MEMORY * newton.factorize(x, u, shift).solve(push))


class FixedSteps:
    """Fills block after block of states. `taken` counts the steps so far.

    Without `careful`, a step that is hard to solve ends the run at once. That suits a search among
    models of which most blow up.
    """

    def __init__(
        self, model: Model, inputs: Array, grid: TimeGrid, x0: Array, careful: bool = True
    ) -> None:
        self.taken = 0
        self._careful = careful
        self._model = model
        self._inputs = plain(inputs)
        self._dt = float(grid.dt)
        self._bdf2 = grid.scheme == "bdf2"
        self._newton = Newton(model, RTOL, remembers=True)
        self._compiled = compile_model(model, self._newton.sizes.gauge)
        self._has_foreseen = not careful
        self._history = np.zeros((HISTORY, len(x0)))
        self._guess = np.empty(len(x0))
        self._record(x0)

    def fill(self, states: Array) -> None:
        start = self.taken
        while (done := self.taken - start) < len(states):
            # The compiled loop hands back any step that plain Newton cannot take.
            if self._compiled:
                done += self._march(self._compiled, states[done:])
            if done < len(states):
                states[done] = self._step()
                if self._model.is_linear:  # all steps have this matrix, and need refined solves
                    self._compiled = None

    def _march(self, compiled: Compiled, states: Array) -> int:
        steps = march(
            compiled.system,
            compiled.gauge,
            compiled.space,
            self._inputs,
            states,
            self._history,
            self._guess,
            self.taken + 1,
            self._dt,
            self._bdf2,
            RTOL,
        )
        compiled.count(steps)
        self.taken += steps
        return steps

    def _step(self) -> Array:
        step, last = self.taken + 1, self._history[0]
        anchor = np.empty(len(last))
        shift = step_equation(self._history, step, self._dt, self._bdf2, anchor)
        if not (self._has_foreseen or self._model.is_linear):
            foresee(self._newton, last, self._inputs[step], self._inputs[step:], shift)
            self._has_foreseen = True
        equation = Equation(self._inputs[step], shift, anchor)
        limit = MOST_ITERATIONS if self._careful else _HASTY_ITERATIONS
        solution = self._newton.solve(equation, self._guess, limit, self._careful, last)
        count(self._model.n_states, fom_steps=1)
        if not solution.converged:
            diverge(step * self._dt, "no finite next state found", solution.error)
        self.taken = step
        self._record(solution.x)
        return solution.x

    def _record(self, x: Array) -> None:
        gauge = self._newton.sizes.gauge
        remember_peaks(gauge, plain(x))
        record(self._history, plain(x), self.taken, gauge.weights, self._guess)
