"""Implicit steps in Python, and continuation for those that Newton's method cannot take at once."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, plain
from nlmm.kernels.implicit_step import implicit_step
from nlmm.kernels.newton import FAILED, STEP_RULES
from nlmm.models.model import Model
from nlmm.simulation.newton import Equation
from nlmm.simulation.python_system import PythonSystem

MOST_INCREMENTS = 200
INCREMENT_GROWTH = 2.0
INCREMENT_CUT = 0.25
# A branch that ends within this part of the way so far has a fold there.
LEAST_INCREMENT = 1e-7


def inertia_signs(model: Model) -> Array:
    """Of E_ii, for the states that are not negative and have an equation for their rate alone.

    The others get zero. So do the states of a ROM, whose signs mean nothing.
    """
    if model.lift is not None or model.is_linear:
        return np.zeros(model.n_states)
    E = sp.csr_array(model.E)
    is_alone = (E != 0).sum(axis=1) == 1
    return np.sign(E.diagonal()) * is_alone


class ImplicitSteps:
    """The steps of one run from x0, which share a factorisation and the sizes of the states."""

    def __init__(self, model: Model, x0: Array, rtol: float) -> None:
        self.system = PythonSystem(model, rtol)
        self.system.space.inertia_signs[:] = inertia_signs(model) * (x0 >= 0)

    def newton(
        self, equation: Equation, last: Array, guess: Array | None = None, may_damp: bool = True
    ) -> Array | None:
        """The root that continues from `last`, or None if Newton's method does not reach it."""
        system, space = self.system, self.system.space
        u, shift, space.anchor[:] = equation
        x = np.array(last if guess is None else guess, dtype=float)
        with np.errstate(all="ignore"):
            if system.model.is_linear:
                outcome = system.solve_linear(x, u, shift)
            else:
                rules = STEP_RULES._replace(rtol=system.rtol, may_damp=may_damp)
                outcome = implicit_step(
                    system, space, x, plain(last), u, shift.real, rules, guess is not None
                )
        return None if outcome == FAILED else x

    def lengthened(self, equation: Equation, last: Array, last_u: Array) -> Array | None:
        """That root, followed as the step grows from nothing. None if it ends on the way."""
        u, shift, anchor = equation

        def shorter(_: float, part: float, x: Array) -> Equation:
            input_ = last_u + part * (u - last_u)
            return Equation(input_, shift / part, last + part * (anchor - last))

        return self._follow(shorter, last)

    def split(self, u: Array, dt: float, last: Array, last_u: Array) -> Array | None:
        """The state after implicit Euler steps that add up to dt, each as long as it can be."""

        def substep(reached: float, part: float, x: Array) -> Equation:
            return Equation(last_u + part * (u - last_u), 1 / ((part - reached) * dt), x)

        return self._follow(substep, last)

    def _follow(
        self, equation_at: Callable[[float, float, Array], Equation], x: Array
    ) -> Array | None:
        """Go from the part 0 of the step to the part 1, in increments that adapt."""
        reached, increment = 0.0, INCREMENT_CUT
        for _ in range(MOST_INCREMENTS):
            part = min(reached + increment, 1.0)
            found = self.newton(equation_at(reached, part, x), x, may_damp=False)
            if found is None:
                increment = INCREMENT_CUT * (part - reached)
                if increment < LEAST_INCREMENT * max(reached, LEAST_INCREMENT):
                    return None
            elif part == 1:
                self.system.set_rounding_floor(0.0)  # which may be that of a far shorter step
                return found
            else:
                reached, increment, x = part, INCREMENT_GROWTH * increment, found
        return None
