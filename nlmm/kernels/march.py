"""The whole time loop, for a model whose equations and linear solver are compiled too."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numba
import numpy as np
from numba import types
from numba.extending import overload_method

from nlmm.kernels.cache import kernel
from nlmm.kernels.gauge import Gauge, measure
from nlmm.kernels.iteration import (
    STALLED_RATE,
    has_converged,
    is_stuck,
    record,
    remember_peaks,
    step_equation,
)
from nlmm.kernels.pointwise import Floats

_Function = TypeVar("_Function", bound=Callable[..., Any])

_MOST_ITERATIONS = 25
# A stall below this relative size may be rounding noise, which only the Python loop can tell.
_MAYBE_NOISE = 1e-4


class System(Protocol):
    """A named tuple of arrays, whose methods numba compiles where a kernel calls them."""

    @property
    def keep(self) -> float:
        """A factorisation is kept while each update is at most this part of the last."""

    def residual(self, x: Floats, u: Floats, shift: float, step: Floats, out: Floats) -> None:
        """out = f(x, u) - shift E step."""

    def factorize(self, shift: float, gauge: Gauge) -> None:
        """Factorise shift E - J at the last residual's state, and fill in the gauge's couplings."""

    def solve(self, b: Floats, out: Floats) -> None:
        """The result is not finite if the matrix is singular."""


def _compiled_method(name: str) -> Callable[[_Function], _Function]:
    options = {"error_model": "numpy"}
    return overload_method(types.BaseNamedTuple, name, strict=False, jit_options=options)


@_compiled_method("residual")
def _residual(self: Any, x: Any, u: Any, shift: Any, step: Any, out: Any) -> Any:
    return self.instance_class.residual


@_compiled_method("factorize")
def _factorize(self: Any, shift: Any, gauge: Any) -> Any:
    return self.instance_class.factorize


@_compiled_method("solve")
def _solve(self: Any, b: Any, out: Any) -> Any:
    return self.instance_class.solve


class NewtonArrays(NamedTuple):
    """What Newton's method keeps from one step to the next."""

    anchor: Floats
    residual_now: Floats
    residual_before: Floats
    update: Floats
    trial: Floats
    factored_shift: Floats  # one number; NaN if there is no factorisation
    factorizations: Floats  # one number

    @classmethod
    def of_order(cls, n: int) -> Self:
        anchor, now, before, update, trial = np.zeros((5, n))
        return cls(anchor, now, before, update, trial, np.full(1, np.nan), np.zeros(1))


def _inlined(function: _Function) -> _Function:
    """As a kernel of its own, a large function is optimised twice, for seconds each time."""
    return numba.njit(inline="always")(function)


@_inlined
def newton(
    system: System,
    gauge: Gauge,
    space: NewtonArrays,
    x: Floats,
    u: Floats,
    shift: float,
    rtol: float,
) -> bool:
    """Solve f(x, u) = shift E (x - anchor) by plain Newton, from the guess in x and into it.

    A linear model takes a second iteration too, which is the only check of its factorisation.
    """
    anchor, residual, last_residual, update, trial, factored_shift, factorizations = space
    previous = np.inf
    for _ in range(_MOST_ITERATIONS):
        for i in range(len(x)):
            update[i] = x[i] - anchor[i]
            last_residual[i] = residual[i]
        system.residual(x, u, shift, update, residual)
        fresh = shift != factored_shift[0]
        if fresh:
            gauge.measured_at[0] = np.nan  # the couplings change, and with them the sizes
        while True:  # a second time if the kept factorisation proves too old
            if fresh:
                system.factorize(shift, gauge)
                factored_shift[0] = shift
                factorizations[0] += 1
            system.solve(residual, update)
            for i in range(len(x)):
                trial[i] = x[i] + update[i]
            size = measure(gauge, trial, update)
            if fresh or size <= max(system.keep * previous, rtol):
                break
            fresh = True
        if not size < np.inf:
            break
        for i in range(len(x)):
            x[i] = trial[i]
        if has_converged(size, previous, fresh, rtol):
            if fresh or previous == np.inf or not is_stuck(gauge, residual, last_residual):
                return True
            factored_shift[0] = np.nan
            size = np.inf
        elif fresh and STALLED_RATE * previous <= size <= _MAYBE_NOISE:
            break
        previous = size
    factored_shift[0] = np.nan
    return False


@kernel
def march(
    system: System,
    gauge: Gauge,
    space: NewtonArrays,
    inputs: Floats,
    states: Floats,
    history: Floats,
    guess: Floats,
    first: int,
    dt: float,
    bdf2: bool,
    rtol: float,
) -> int:
    """Fill `states` with the steps from number `first` on, until plain Newton fails at one.

    Returns the number of steps taken.
    """
    for k in range(len(states)):
        shift = step_equation(history, first + k, dt, bdf2, space.anchor)
        x = states[k]
        for i in range(len(x)):
            x[i] = guess[i]
        if not newton(system, gauge, space, x, inputs[first + k], shift, rtol):
            return k
        remember_peaks(gauge, x)
        record(history, x, first + k, gauge.weights, guess)
    return len(states)
