"""Radau IIA of order 5 with adaptive steps, which end on every time of the grid.

The formulas are those of Hairer and Wanner, Solving Ordinary Differential Equations II, IV.8. E is
never inverted, so it may be singular.
"""

import contextlib
import math

import numpy as np

from nlmm.arrays import Array, Matrix
from nlmm.cost import count
from nlmm.errors import NumericalError
from nlmm.kernels.bdf import LARGEST_FACTOR, LEAST_FACTOR, PEAK_MEMORY, WORTH_REFACTORIZING
from nlmm.kernels.iteration import has_converged
from nlmm.linalg.pencil import Factorization, Pencil, SingularError
from nlmm.models.model import Model
from nlmm.simulation.adaptive import MOST_STEPS_A_SAMPLE, Safeguards
from nlmm.simulation.constraints import Constraints
from nlmm.simulation.newton import Equation
from nlmm.simulation.runs import Run

RTOL = 1e-9
_NEWTON_SHARE = 0.03  # of the tolerance
_NEWTON_ITERATIONS = 7
_OLD_JACOBIAN_RATE = 0.01  # a slower contraction asks for a new Jacobian
# A transient that is over in this part of a step is not followed, as with a nearly singular E.
_INSTANT = 1e-5
_SAFETY = 0.9
_SAME_STEP = 1e-6  # steps that differ by less than this part share a factorisation
_REJECTIONS_A_NOISE_TEST = 2

# With the stages' increments Z as rows, h Z' = _DIFFERENTIATE @ Z at the nodes.
_NODES = np.array([0.4 - 0.06**0.5, 0.4 + 0.06**0.5, 1.0])
_POWERS = np.arange(1, 4)
_TO_POLYNOMIAL = np.linalg.inv(_NODES[:, None] ** _POWERS)
_DIFFERENTIATE = (_POWERS * _NODES[:, None] ** (_POWERS - 1)) @ _TO_POLYNOMIAL


def _decoupling() -> tuple[Array, Array, Array]:
    """The real eigenvalue and one of the complex pair, with their right and left eigenvectors."""
    values, right = np.linalg.eig(_DIFFERENTIATE)
    chosen = [np.abs(values.imag).argmin(), values.imag.argmax()]
    return values[chosen], right[:, chosen] * [1, 2], np.linalg.inv(right)[chosen]


_EIGENVALUES, _FROM_MODES, _TO_MODES = _decoupling()


class RadauSteps:
    """Fills block after block of states. `taken` counts the grid times reached.

    The error test leaves out the multipliers of a model of index 2, whose estimates do not shrink
    with the step.
    """

    def __init__(
        self, model: Model, run: Run, x0: Array, constraints: Constraints | None, rtol: float
    ) -> None:
        self.taken = 0
        self._model = model
        self._run = run
        self._times = run.times
        self._rtol = rtol
        self._constraints = constraints
        self._guards = Safeguards(model, run, x0, rtol, _NEWTON_SHARE * rtol)
        self._euler = self._guards.newton
        self._sizes = self._euler.sizes
        self._pencil = Pencil(model.E)
        self._t = 0.0
        self._x = x0
        self._wanted_step = float(run.grid.dt)
        self._last: tuple[float, Array] | None = None  # a step's length and its stages
        self._J: Matrix = None
        self._is_jacobian_fresh = False
        self._factors: list[Factorization] = []
        self._factored_step = math.nan

    def fill(self, states: Array) -> None:
        for state in states:
            with np.errstate(all="ignore"):
                self._advance(self._times[self.taken + 1])
            state[:] = self._x
            self.taken += 1

    def _advance(self, t_next: float) -> None:
        failures = rejections = 0
        for _ in range(MOST_STEPS_A_SAMPLE):
            if self._t == t_next:
                return
            if self._wanted_step < self._guards.shortest_step(self._t):
                self._leap(t_next)
                continue
            steps_left = math.ceil((t_next - self._t) / self._wanted_step * (1 - _SAME_STEP))
            h = (t_next - self._t) / steps_left
            t_new = t_next if steps_left == 1 else self._t + h
            stages, error = self._try(h, t_new)
            if stages is None:
                failures += 1
                self._recover(h, t_new, suspect_noise=failures == 2)
                continue
            factor = _SAFETY * error**-0.25 if error else LARGEST_FACTOR
            factor = min(max(factor, LEAST_FACTOR), LARGEST_FACTOR)
            if error > 1 or factor >= WORTH_REFACTORIZING:
                self._wanted_step = min(factor * h, self._run.grid.dt)
            if error <= 1:
                self._accept(h, t_new, stages)
                continue
            rejections += 1
            if rejections % _REJECTIONS_A_NOISE_TEST == 0:
                with contextlib.suppress(NumericalError):
                    self._guards.allow_for_noise(self._t, self._x, self._factors[0].solve)
        self._guards.give_up(self._t)

    def _leap(self, t_limit: float) -> None:
        self._t, self._x, _ = self._guards.leap(self._t, self._x, t_limit)
        self._wanted_step = self._run.grid.dt
        self._last = self._J = None

    def _try(self, h: float, t_new: float) -> tuple[Array | None, float]:
        """The stages and the error in units of the tolerance; None if they cannot be found."""
        times = np.array([self._t, *(self._t + h * _NODES[:2]), t_new])
        inputs = self._run.signal.sample(times)
        try:
            self._factorize(h, inputs[0])
            stages = self._stages(h, inputs[1:])
            error = math.nan if stages is None else self._error(h, inputs[0], stages)
        except SingularError:
            return None, math.nan
        except NumericalError as failure:  # of an iterative solver
            self._euler.error = failure
            return None, math.nan
        return (None if math.isnan(error) else stages), error

    def _factorize(self, h: float, u: Array) -> None:
        if self._J is None:
            self._factored_step = math.nan
            self._is_jacobian_fresh = True
            self._J = self._euler.jacobian(self._x, u)
            self._sizes.couple(self._J, 1 / self._run.grid.dt)
        if not abs(h / self._factored_step - 1) <= _SAME_STEP:
            self._factored_step = math.nan
            shifts = _EIGENVALUES[0].real / h, _EIGENVALUES[1] / h
            self._factors = [self._pencil.factorize(self._J, shift) for shift in shifts]
            self._factored_step = h

    def _guess(self, h: float) -> Array:
        """The last step's polynomial, continued."""
        if self._last is None:
            return np.zeros((3, len(self._x)))
        last_h, stages = self._last
        return ((1 + _NODES[:, None] * h / last_h) ** _POWERS - 1) @ _TO_POLYNOMIAL @ stages

    def _stages(self, h: float, inputs: Array) -> Array | None:
        """The increments Z with E Z' = f at the nodes, by a simplified Newton iteration."""
        x, stages = self._x, self._guess(h)
        previous, last_residual = math.inf, x  # the residual is not read before it is set
        for iteration in range(_NEWTON_ITERATIONS):
            f = np.array([self._euler.rhs(x + z, u) for z, u in zip(stages, inputs, strict=True)])
            residuals = f - (self._model.E @ (_DIFFERENTIATE / h @ stages).T).T
            if not np.isfinite(residuals.sum()):
                return None
            real, complex_ = _TO_MODES @ residuals
            modes = self._factors[0].solve(real.real), self._factors[1].solve(complex_)
            update = (_FROM_MODES @ modes).real
            stages = stages + update
            size = self._measure(update, stages)
            if self._model.is_linear:
                return stages
            if has_converged(size, previous, False, self._euler.rtol):  # J is no stage's own
                if iteration > 0 and self._sizes.is_stuck(residuals[-1], last_residual):
                    return None
                if iteration > 1 and size > _OLD_JACOBIAN_RATE * previous:
                    self._J = None
                return stages
            if not size < previous:
                return None
            previous, last_residual = size, residuals[-1]
        return None

    def _measure(self, changes: Array, stages: Array) -> float:
        if self._constraints:
            changes = self._constraints.without_multipliers(changes)
        return self._sizes.measure(np.abs(changes).max(axis=0), self._x + stages[-1])

    def _error(self, h: float, u: Array, stages: Array) -> float:
        """From the defect of the collocation polynomial at the start, filtered for stiffness."""
        # Even a rejected step tells how large the states become, which one at rest cannot know.
        self._sizes.raise_floor(PEAK_MEMORY * (self._x + stages[-1]))
        inertia = self._model.E @ (_TO_POLYNOMIAL[0] @ stages / h)
        estimate = np.zeros(len(self._x))
        error = math.inf
        for passes in range(1, 4):  # each removes more of what very stiff states leave behind
            defect = self._euler.rhs(self._x + estimate, u) - inertia
            if not np.isfinite(defect.sum()):
                return math.nan
            estimate = self._factors[0].solve(defect)
            previous = error
            error = self._measure(estimate[None], stages) / self._rtol
            if error <= 1 or (passes == 2 and error > _INSTANT * previous):
                break
        return error

    def _recover(self, h: float, t_new: float, suspect_noise: bool) -> None:
        """After Newton's failure: a new Jacobian, or else a shorter step."""
        self._last = None
        if suspect_noise:  # an implicit Euler step finds out, and raises the sizes if it is so
            equation = Equation(self._run.signal(t_new), 1 / h, self._x)
            self._euler.solve(equation, self._x, careful=False)
        if self._is_jacobian_fresh:
            self._wanted_step = h / 2
        else:
            self._J = None

    def _accept(self, h: float, t_new: float, stages: Array) -> None:
        self._t = t_new
        self._x = self._x + stages[-1]
        self._last = h, stages
        self._is_jacobian_fresh = False
        count(len(self._x), fom_steps=1)
