"""One Newton solver for 0 = f(x, u) - shift * E (x - anchor).

That is an implicit time step (shift = 1 / dt, anchor = the last state), and it is also a
collocation point of NLMM (shift = s(x) / x, anchor = the initial state). Each state is judged by
its own size, so no choice of units changes the result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, dense
from nlmm.cost import count
from nlmm.errors import InputError, NumericalError
from nlmm.kernels.iteration import PEAK_MEMORY, STALLED_RATE, has_converged
from nlmm.linalg.pencil import Factorization, Pencil, SingularError
from nlmm.models.model import Model
from nlmm.simulation import noise
from nlmm.simulation.sizes import Sizes

RTOL = 1e-11
MOST_ITERATIONS = 50
# A factorisation is kept while each update is at most this part of the last: the dearer a new
# one is beside a solve, the slower a contraction is worth putting up with.
_KEEP = {"banded": 0.02, "dense": 0.1, "sparse": 0.15}
_KEEP_AT_MOST = 0.45  # from 0.5 up, the rest of the updates can no longer be bounded
_SOLVE_TOLERANCE = 1e-3  # of an iterative solver, whose error the next iteration removes
# Pseudo-transient continuation goes by the misfit: what an update's linearisation left out of it.
_REFUSED_MISFIT = 0.5
_SMALL_MISFIT = 0.1
_NO_MISFIT = 0.01
_DAMPING_LEAP = 4.0
_DAMPING_CREEP = 1.2
_CLOSE = 1e-4  # the relative update at which a careful variant hands over to plain Newton
_DAMPED_ITERATIONS = 40
_HALVINGS = 14
_CONTINUATION_ITERATIONS = 150
_FINISHING_ITERATIONS = 15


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
    """Keeps its factorisation from one equation to the next.

    With `remembers`, the equations are the steps of one run, and the floor of the sizes lasts too.
    """

    def __init__(self, model: Model, rtol: float = RTOL, remembers: bool = False) -> None:
        self.model = model
        self.rtol = rtol
        self.sizes = Sizes(model)
        self.error: Exception | None = None
        self._remembers = remembers
        self._pencil = Pencil(model.E)
        self._factored: Factorization | None = None
        self._shift: complex | None = None
        self._iterations = 0
        E = model.E
        is_diagonal = sp.issparse(E) and E.nnz == np.count_nonzero(E.diagonal())
        self._times_E = partial(np.multiply, E.diagonal()) if is_diagonal else E.dot

    def rhs(self, x: Array, u: Array) -> Array:
        """f(x, u). Where the model raises, as a property table does below 0 K, it is NaN."""
        try:
            return self.model.rhs(x, u)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            self._note(error, x)
            return np.full_like(x, np.nan)

    def _note(self, error: Exception, x: Array) -> None:
        if np.isfinite(x).all():  # or it only follows from an earlier failure
            self.error = error

    def residual(self, x: Array, equation: Equation) -> Array:
        u, shift, anchor = equation
        return self.rhs(x, u) - shift * self._times_E(x - anchor)

    def jacobian(self, x: Array, u: Array) -> Matrix:
        """df/dx. Where the model raises, this raises SingularError."""
        try:
            return self.model.jacobian(x, u)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            self._note(error, x)
            raise SingularError(f"cannot be formed ({describe(error)})") from error

    def factorize(self, x: Array, u: Array, shift: complex) -> Factorization:
        """A new factorisation of shift * E - J(x, u), which is then the one that is kept."""
        self._shift = None
        J = self.jacobian(x, u)
        self._factored = self._pencil.factorize(J, shift)
        self._shift = shift
        self.sizes.couple(J, shift)
        return self._factored

    @property
    def factorization(self) -> Factorization:
        assert self._factored is not None
        return self._factored

    def solve(
        self,
        equation: Equation,
        guess: Array,
        limit: int = MOST_ITERATIONS,
        careful: bool = True,
        safe_start: Array | None = None,
    ) -> Solution:
        """Up to `limit` plain iterations from `guess`, then `careful` variants.

        Those begin at `safe_start`, or else at the anchor. No one variant solves every point: a
        line search stalls where plain Newton passes through, and plain Newton overflows where
        continuation is safe.
        """
        self._begin(equation)
        start = equation.anchor if safe_start is None else safe_start
        attempts: dict[str, Callable[[], Array | None]] = {
            "newton": partial(self._plain, equation, guess, limit)
        }
        if careful:
            attempts["damped"] = partial(self._damped, equation, start)
            attempts["continuation"] = partial(self._pseudo_transient, equation, start)
        for strategy, attempt in attempts.items():
            try:
                with np.errstate(all="ignore"):
                    x = attempt()
            except SingularError:
                x = None
            except NumericalError as error:  # an iterative solver has failed
                x, self.error = None, error
            if x is not None:
                return Solution(x, True, self._iterations, strategy)
            self._shift = None
        return Solution(guess, False, self._iterations, "none", self.error)

    def _begin(self, equation: Equation) -> None:
        self._iterations = 0
        self.error = None
        if not self._remembers:
            self.sizes.gauge.floor[:] = 0.0
            self.sizes.raise_floor(PEAK_MEMORY * equation.anchor)

    def _solve(self, residual: Array) -> Array:
        if not np.isfinite(residual.sum()):
            return residual
        tolerance = None if self.model.is_linear else _SOLVE_TOLERANCE
        return self.factorization.solve(residual, tolerance=tolerance)

    def _update_at(self, equation: Equation, x: Array) -> Array:
        return self._solve(self.residual(x, equation))

    def _plain(self, equation: Equation, x: Array, limit: int) -> Array | None:
        previous = np.inf
        last_residual = last_update = x  # not read before they are set
        for _ in range(limit):
            self._iterations += 1
            residual = self.residual(x, equation)
            if not np.isfinite(residual.sum()):
                return None
            update, size, fresh = self._next_update(equation, x, residual, previous)
            if not np.isfinite(size):
                return None
            if self.model.is_linear:
                return x + update
            if has_converged(size, previous, fresh, self.rtol):
                if fresh or previous == np.inf or not self.sizes.is_stuck(residual, last_residual):
                    return x + update
                self._shift, size = None, np.inf
            elif fresh and size >= STALLED_RATE * previous:
                if self._learns_noise(equation, x, update):
                    size = self.sizes.measure(update, x + update)
                elif size <= noise.HARMLESS and self._turns_back(update, last_update):
                    return x + update  # it is caught at a kink
            x = x + update
            previous = size
            last_residual = residual
            last_update = update
        return None

    def _next_update(
        self, equation: Equation, x: Array, residual: Array, previous: float
    ) -> tuple[Array, float, bool]:
        """The update, its relative size, and whether it needed a new factorisation."""
        if equation.shift == self._shift:
            update = self._solve(residual)
            size = self.sizes.measure(update, x + update)
            # To a loose tolerance even a slow contraction takes only a few iterations.
            keep = max(_KEEP[self.factorization.kind], min(_KEEP_AT_MOST, 2 * self.rtol**0.25))
            if size <= max(keep * previous, self.rtol):
                return update, size, False
            has_stalled = STALLED_RATE * previous <= size <= noise.HARMLESS
            if has_stalled and self._learns_noise(equation, x, update):
                size = self.sizes.measure(update, x + update)
                if size <= self.rtol:
                    return update, size, False
        self.factorize(x, equation.u, equation.shift)
        update = self._solve(residual)
        return update, self.sizes.measure(update, x + update), True

    def _learns_noise(self, equation: Equation, x: Array, update: Array) -> bool:
        """If the update is rounding noise, no state is asked to be more exact than that again."""
        update_at = partial(self._update_at, equation)
        error = self.error  # what the model raises at a mere probe is of no interest
        found = noise.is_noise(update_at, self.sizes, x, update)
        if found:
            self.sizes.raise_floor(noise.noise_level(update_at, x, update) / self.rtol)
        self.error = error
        return found

    def _turns_back(self, update: Array, last_update: Array) -> bool:
        weights = self.sizes.gauge.weights
        return bool(np.vdot(update * weights, last_update * weights).real < 0)

    def _damped(self, equation: Equation, x: Array) -> Array | None:
        """Halve each step until the next update is smaller, a test that no scaling affects."""
        for _ in range(_DAMPED_ITERATIONS):
            self._iterations += 1
            self.factorize(x, equation.u, equation.shift)
            update = self._update_at(equation, x)
            if self.sizes.measure(update, np.abs(x) + np.abs(update)) <= _CLOSE:
                return self._plain(equation, x + update, _FINISHING_ITERATIONS)
            size = self.sizes.mean_norm(update)
            for step in 0.5 ** np.arange(_HALVINGS):
                trial = x + step * update
                if self.sizes.mean_norm(self._update_at(equation, trial)) <= (1 - step / 4) * size:
                    x = trial
                    break
            else:
                return None
        return None

    def _pseudo_transient(self, equation: Equation, x: Array) -> Array | None:
        """Add damping * E to the Jacobian, and take it away as fast as the linearisation holds."""
        damping = max(abs(equation.shift), 1.0)
        for _ in range(_CONTINUATION_ITERATIONS):
            self._iterations += 1
            self.factorize(x, equation.u, equation.shift + damping)
            update = self._update_at(equation, x)
            size = self.sizes.measure(update, np.abs(x) + np.abs(update))
            if not np.isfinite(size):
                return None
            left_over = self.residual(x + update, equation) - damping * self._times_E(update)
            misfit = self.sizes.mean_norm(self._solve(left_over))
            misfit /= self.sizes.mean_norm(update) or 1.0
            if not misfit < _REFUSED_MISFIT:
                damping *= _DAMPING_LEAP
                continue
            x = x + update
            if size <= _CLOSE and misfit < _NO_MISFIT:
                solved = self._plain(equation, x, _FINISHING_ITERATIONS)
                if solved is not None:
                    return solved
            damping /= _DAMPING_LEAP if misfit < _SMALL_MISFIT else _DAMPING_CREEP
        return None

    def solve_with_scipy(self, equation: Equation, guess: Array) -> Solution:
        """MINPACK's hybrid method, as MATLAB's fsolve would be used. It is dense."""
        import scipy.optimize  # which is slow to import

        self._begin(equation)
        u, shift, _ = equation

        def jacobian(x: Array, _: Equation) -> Array:
            count(len(x), factorizations=1)
            return dense(self.model.jacobian(x, u) - shift * self.model.E)

        with np.errstate(all="ignore"):
            found = scipy.optimize.root(
                self.residual, guess, (equation,), jac=jacobian, tol=self.rtol
            )
            # MINPACK can stop at a minimum of the residual, or call a root no progress.
            try:
                size = self.sizes.measure(
                    self.factorize(found.x, u, shift).solve(found.fun), found.x
                )
            except NumericalError:
                size = np.nan
        if size <= max(100 * self.rtol, noise.HARMLESS):
            return Solution(found.x, True, found.nfev, "scipy")
        return Solution(found.x, False, found.nfev, "none", self.error)


def describe(error: Exception) -> str:
    """What a model or its linear solver raised, for a message."""
    if isinstance(error, NumericalError):
        return str(error)
    return f"the model raised {type(error).__name__}: {error}"
