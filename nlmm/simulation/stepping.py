"""Implicit Euler and BDF2 on a fixed grid, with the input taken at the new time."""

import numpy as np

from nlmm.arrays import Array, plain
from nlmm.cost import count
from nlmm.errors import DivergedError
from nlmm.kernels.iteration import HISTORY, record, step_equation
from nlmm.kernels.march import march
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.simulation.newton import RTOL, Equation, Newton
from nlmm.simulation.time_grid import TimeGrid


class FixedSteps:
    """Fills block after block of states. `taken` counts the steps so far."""

    def __init__(self, model: Model, inputs: Array, grid: TimeGrid, x0: Array) -> None:
        self._model, self._inputs = model, inputs
        self._dt, self._bdf2 = grid.dt, grid.scheme == "bdf2"
        self._scale = model.lift.scale if model.lift else 0.0
        self._newton = Newton(model, RTOL, self._scale)
        self._history = np.zeros((HISTORY, len(x0)))
        self._guess, self._anchor = np.empty(len(x0)), np.empty(len(x0))
        self.taken = 0
        record(self._history, plain(x0), 0, self._guess)

    def fill(self, states: Array) -> None:
        model, start = self._model, self.taken
        while (done := self.taken - start) < len(states):
            # The compiled loop hands back any step that plain Newton cannot take.
            if isinstance(model, MatrixModel) and model.is_dense:
                done += self._compiled(model, states[done:])
            if done < len(states):
                states[done] = self._step()

    def _compiled(self, model: MatrixModel, states: Array) -> int:
        layout, first = model.layout, self.taken + 1
        steps, factorizations = march(
            (
                layout.gather,
                layout.scatter,
                layout.values,
                layout.slopes,
                layout.blocks,
                layout.work,
            ),
            plain(model.E),
            plain(self._inputs[first:]),
            states,
            self._history,
            self._guess,
            first,
            self._dt,
            self._bdf2,
            RTOL,
            self._scale,
        )
        count(model.n_states, steps, factorizations)
        self.taken += steps
        return steps

    def _step(self) -> Array:
        step = self.taken + 1
        shift = step_equation(self._history, step, self._dt, self._bdf2, self._anchor)
        equation = Equation(self._inputs[step], shift, self._anchor)
        solution = self._newton.solve(equation, self._guess)
        count(self._model.n_states, fom_steps=1)
        if not (solution.converged and np.isfinite(solution.x.sum())):
            raise DivergedError(f"diverged at t = {step * self._dt:g}: no finite next state found")
        record(self._history, plain(solution.x), step, self._guess)
        self.taken = step
        return solution.x
