"""Any root of 0 = f(x, u) - shift * E (x - anchor), for equations that are no time steps.

Those are the collocation points of NLMM (shift = s(x) / x, anchor = the initial state), and
equilibria. They have no last state from which a root would continue.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlmm.arrays import Array, Matrix, dense, plain
from nlmm.cost import count
from nlmm.errors import NumericalError
from nlmm.kernels.gauge import measure
from nlmm.kernels.march import PEAK_MEMORY
from nlmm.kernels.newton import FAILED, RTOL, STEP_RULES, NewtonArrays, Rules
from nlmm.linalg.pencil import Factorization
from nlmm.models.model import Model
from nlmm.simulation.python_system import PythonSystem

_PSEUDO_STEPS = 100
_PSEUDO_STEP_FACTOR = 4.0
_MINPACK_RTOL = 1e-8  # it does not always do better


class Equation(NamedTuple):
    u: Array
    shift: complex
    anchor: Array


@dataclass(frozen=True)
class Solution:
    x: Array
    converged: bool
    iterations: int
    strategy: str
    error: Exception | None = None  # after a failure: the last one of the model or its solver


class Newton:
    """Keeps its factorisation from one equation to the next."""

    def __init__(self, model: Model, rtol: float = RTOL) -> None:
        self.model = model
        self._system = PythonSystem(model, rtol)
        self._rules = STEP_RULES._replace(rtol=rtol, must_continue=False)
        self._factored_shift: complex = np.nan

    @property
    def error(self) -> Exception | None:
        return self._system.error

    @property
    def factorization(self) -> Factorization:
        assert self._system.factorization is not None
        return self._system.factorization

    def rhs(self, x: Array, u: Array) -> Array:
        """f(x, u), or NaN where the model raises."""
        return self._system.f(x, u)

    def jacobian(self, x: Array, u: Array) -> Matrix:
        """df/dx. Where the model raises, this raises SingularError."""
        return self._system.jacobian(x, u)

    def residual(self, x: Array, equation: Equation) -> Array:
        u, shift, anchor = equation
        return self.rhs(x, u) - shift * self._system.times_E(x - anchor)

    def factorize(self, x: Array, u: Array, shift: complex) -> Factorization:
        """A new factorisation of shift * E - J(x, u), which is then the one that is kept."""
        self._factored_shift = np.nan
        factorization = self._system.factorize_at(x, u, shift)
        self._factored_shift = shift
        return factorization

    def solve(
        self,
        equation: Equation,
        guess: Array,
        limit: int = STEP_RULES.iterations,
        careful: bool = True,
    ) -> Solution:
        """Up to `limit` full updates from `guess`. If `careful`, two ways from the anchor follow.

        No one way finds every root. Damping stalls where full updates pass through, and those
        overflow where continuation is safe.
        """
        self._begin(equation)
        wandering = self._rules._replace(iterations=limit, setbacks=limit)
        strategy, x = "newton", self._iterate(equation, guess, wandering)
        if x is None and careful:
            strategy, x = "damped", self._iterate(equation, equation.anchor, self._rules, True)
        if x is None and careful:
            strategy, x = "continuation", self._pseudo_transient(equation)
        if x is None:
            return Solution(guess, False, self._system.evaluations, "none", self.error)
        return Solution(x, True, self._system.evaluations, strategy)

    def _begin(self, equation: Equation) -> None:
        system = self._system
        system.evaluations = 0
        system.error = None
        system.gauge.peak_floor[:] = PEAK_MEMORY * np.abs(equation.anchor)
        system.set_rounding_floor(0.0)

    def _iterate(
        self, equation: Equation, start: Array, rules: Rules, damped: bool = False
    ) -> Array | None:
        u, shift, anchor = equation
        system = self._system
        x = start.astype(np.result_type(start, u, shift, anchor, float))
        if system.space.anchor.dtype != x.dtype:
            system.space = NewtonArrays.of_order(len(x), x.dtype.type)
        space = system.space
        space.anchor[:] = anchor
        space.factored_shift[0] = shift if shift == self._factored_shift else np.nan
        with np.errstate(all="ignore"):
            outcome = system.iterate(x, u, shift + 0.0, rules, damped)
        self._factored_shift = np.nan if outcome == FAILED else space.factored_shift[0]
        return None if outcome == FAILED else x

    def _pseudo_transient(self, equation: Equation) -> Array | None:
        """Follow E x' = residual(x) by implicit steps, until Newton's method reaches its rest."""
        u, shift, anchor = equation
        x, rate = anchor, _PSEUDO_STEP_FACTOR * max(abs(shift), 1.0)
        for _ in range(_PSEUDO_STEPS):
            step = Equation(u, shift + rate, (shift * anchor + rate * x) / (shift + rate))
            moved = self._iterate(step, x, self._rules)
            if moved is None:
                rate *= _PSEUDO_STEP_FACTOR
                continue
            x, rate = moved, rate / _PSEUDO_STEP_FACTOR
            if (root := self._iterate(equation, x, self._rules)) is not None:
                return root
        return None

    def solve_with_scipy(self, equation: Equation, guess: Array) -> Solution:
        """MINPACK's hybrid method, as MATLAB's fsolve would be used. It is dense."""
        import scipy.optimize  # which is slow to import

        self._begin(equation)
        u, shift, _ = equation
        rtol = self._rules.rtol

        def jacobian(x: Array, _: Equation) -> Array:
            count(len(x), factorizations=1)
            return dense(self.model.jacobian(x, u) - shift * self.model.E)

        with np.errstate(all="ignore"):
            found = scipy.optimize.root(self.residual, guess, (equation,), jac=jacobian, tol=rtol)
            # MINPACK can stop at a minimum of the residual, or call a root no progress.
            try:
                update = self.factorize(found.x, u, shift).solve(found.fun)
                size = measure(self._system.gauge, plain(found.x), plain(update))
            except NumericalError:
                size = np.nan
        if size <= max(100 * rtol, _MINPACK_RTOL):
            return Solution(found.x, True, found.nfev, "scipy")
        return Solution(found.x, False, found.nfev, "none", self.error)
