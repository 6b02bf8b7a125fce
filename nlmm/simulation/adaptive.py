"""What the adaptive schemes do where an error estimate cannot be met by shorter steps."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from nlmm.arrays import Array
from nlmm.kernels.bdf import PEAK_MEMORY
from nlmm.models.model import Model
from nlmm.simulation import noise
from nlmm.simulation.newton import Equation, Newton
from nlmm.simulation.runs import Run
from nlmm.simulation.stepping import diverge, foresee

MOST_STEPS_A_SAMPLE = 20_000
_SHORTEST_STEP = 16 * float(np.finfo(float).eps)  # relative to the time
_NOISE_MARGIN = 10  # an error estimate magnifies the noise of f about this much
# Each leap in a row is this much longer than the last, up to this part of dt.
_LEAP_GROWTH = 100
_LONGEST_LEAP = 1e-5
_LEAP_STEPS = 2  # the second one brings the multipliers back from their impulse


class Safeguards:
    """For one run. `newton` evaluates the model, and knows the states' sizes."""

    def __init__(self, model: Model, run: Run, x0: Array, rtol: float, newton_rtol: float) -> None:
        self.newton = Newton(model, newton_rtol, remembers=True)
        self._run = run
        self._rtol = rtol
        self._leap = 0.0  # the last one's length
        self._landed = -np.inf
        self.newton.sizes.raise_floor(PEAK_MEMORY * x0)
        if not model.is_linear:
            foresee(self.newton, x0, run.inputs[0], run.inputs, 1 / run.grid.dt)

    def shortest_step(self, t: float) -> float:
        return _SHORTEST_STEP * max(t, self._run.grid.dt)

    def allow_for_noise(self, t: float, x: Array, solve: Callable[[Array], Array]) -> None:
        """Ask no state to be more exact than the rounding of f lets it be in a step."""
        u, sizes = self._run.signal(t), self.newton.sizes
        roughness = noise.roughness(lambda z: self.newton.rhs(z, u), x, sizes)
        if np.isfinite(roughness).all():
            moved = np.abs(solve(roughness.T)).max(axis=1)
            sizes.raise_floor(_NOISE_MARGIN * moved / self._rtol)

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
        error = self.newton.error
        for _ in range(_LEAP_STEPS):
            solution = self.newton.solve(Equation(u, shift, x), x)
            self.newton.error = solution.error or error
            if not solution.converged:
                self.give_up(t)
            rate = shift * (solution.x - x)
            x = solution.x
        return self._landed, x, rate

    def give_up(self, t: float) -> NoReturn:
        diverge(t, "the step size collapsed", self.newton.error)
