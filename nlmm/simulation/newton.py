"""One Newton solver for 0 = f(x, u) - shift * E (x - anchor).

That is an implicit time step (shift = 1 / dt, anchor = the last state), and it is also a
collocation point of NLMM (shift = s(x) / x, anchor = the initial state).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, dense
from nlmm.cost import count
from nlmm.kernels.iteration import has_converged, largest
from nlmm.linalg.pencil import Factorization, Pencil, SingularError
from nlmm.models.model import Model

RTOL = 1e-11
_EPS = np.finfo(float).eps
# A factorisation is kept while each update is at most this part of the last: the dearer a new
# one is beside a solve, the slower a contraction is worth putting up with.
_KEEP = {"banded": 0.02, "dense": 0.1, "sparse": 0.15}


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


def _norm(x: Array) -> float:
    return largest(np.abs(x) if x.dtype.kind == "c" else x)


class Newton:
    """`scale` is the size of what the state is a deviation from: the tolerance's absolute part."""

    def __init__(self, model: Model, rtol: float = RTOL, scale: float = 0.0) -> None:
        self.model, self.rtol, self.scale = model, rtol, scale
        self._pencil = Pencil(model.E)
        self._factored: Factorization | None = None
        self._shift: complex | None = None
        self._J: Matrix = None
        self._row_sums: Array | None = None  # of |J| + |shift E|, once they are needed
        self._iterations = 0
        E = model.E
        is_diagonal = sp.issparse(E) and E.nnz == np.count_nonzero(E.diagonal())
        self._times_E = partial(np.multiply, E.diagonal()) if is_diagonal else E.dot

    def residual(self, x: Array, equation: Equation) -> Array:
        u, shift, anchor = equation
        return self.model.rhs(x, u) - shift * self._times_E(x - anchor)

    def factorize(self, x: Array, u: Array, shift: complex) -> Factorization:
        """A new factorisation of shift * E - J(x, u), which is then the one that is kept."""
        self._shift = None
        self._J, self._row_sums = self.model.jacobian(x, u), None
        self._factored = self._pencil.factorize(self._J, shift)
        self._shift = shift
        return self._factored

    @property
    def factorization(self) -> Factorization:
        assert self._factored is not None
        return self._factored

    def solve(
        self, equation: Equation, guess: Array, limit: int = 50, careful: bool = True
    ) -> Solution:
        """Up to `limit` plain iterations from `guess`, then `careful` variants from the anchor.

        No one variant solves every point: a line search stalls where plain Newton passes
        through, and plain Newton overflows where continuation is safe.
        """
        self._iterations = 0
        attempts: list[tuple[str, Callable[[Equation, Array], Array | None], Array]] = [
            ("newton", partial(self._plain, limit=limit), guess),
            ("damped", self._damped, equation.anchor),
            ("continuation", self._pseudo_transient, equation.anchor),
        ]
        with np.errstate(all="ignore"):
            for strategy, attempt, start in attempts if careful else attempts[:1]:
                try:
                    x = attempt(equation, start)
                except (SingularError, ArithmeticError):
                    x = None
                if x is not None:
                    return Solution(x, True, self._iterations, strategy)
                self._shift = None
        return Solution(guess, False, self._iterations, "none")

    def _plain(self, equation: Equation, x: Array, limit: int) -> Array | None:
        previous = np.inf
        for _ in range(limit):
            self._iterations += 1
            residual = self.residual(x, equation)
            fresh = equation.shift != self._shift
            if not fresh:
                update = self.factorization.solve(residual)
                size = _norm(update)
                # To a loose tolerance even a slow contraction takes only a few iterations.
                keep = max(_KEEP[self.factorization.kind], min(0.45, 2 * self.rtol**0.25))
                if not size <= keep * previous:
                    magnitude = _norm(x) + self.scale
                    fresh = not size <= self.rtol * magnitude
                    if (
                        fresh
                        and size <= 1e-9 * magnitude
                        and self._is_rounding(residual, magnitude)
                    ):
                        return x + update  # a new factorisation would not help
            if fresh:
                update = self.factorize(x, equation.u, equation.shift).solve(residual)
                size = _norm(update)
            x = x + update
            if not np.isfinite(size):
                return None
            magnitude = _norm(x) + self.scale
            if self.model.is_linear or has_converged(size, previous, fresh, magnitude, self.rtol):
                return x
            stalled = fresh and 0.1 * previous <= size <= 1e-4 * magnitude
            if stalled and self._is_rounding(residual, magnitude):
                return x
            previous = size
        return None

    def _is_rounding(self, residual: Array, magnitude: float) -> bool:
        """Whether each row is as small as rounding allows: on the finest grids, far above rtol."""
        if self._row_sums is None:
            J, E = (abs(M).sum(axis=1) for M in (self._J, self.model.E))
            self._row_sums = J + abs(self._shift or 0) * E
        return bool((np.abs(residual) <= 4 * _EPS * magnitude * self._row_sums).all())

    def _damped(self, equation: Equation, x: Array) -> Array | None:
        """Halve each step until the next update is smaller, a test that no scaling affects."""
        for _ in range(40):
            self._iterations += 1
            solve = self.factorize(x, equation.u, equation.shift).solve
            update = solve(self.residual(x, equation))
            size = _norm(update)
            if size <= 1e-4 * (_norm(x) + self.scale):
                return self._plain(equation, x + update, limit=15)
            for step in 0.5 ** np.arange(14):
                trial = x + step * update
                if _norm(solve(self.residual(trial, equation))) <= (1 - step / 4) * size:
                    x = trial
                    break
            else:
                return None
        return None

    def _pseudo_transient(self, equation: Equation, x: Array) -> Array | None:
        """Add damping * E to the Jacobian, and take it away as fast as the linearisation holds."""
        u, shift, _ = equation
        damping = max(abs(shift), 1.0)
        for _ in range(150):
            self._iterations += 1
            solve = self.factorize(x, u, shift + damping).solve
            update = solve(self.residual(x, equation))
            size = _norm(update)
            left_over = self.residual(x + update, equation) - damping * self._times_E(update)
            misfit = _norm(solve(left_over)) / size if size else 0.0
            if not misfit < 0.5:
                damping *= 4
                continue
            x = x + update
            if size <= 1e-4 * (_norm(x) + self.scale) and misfit < 0.01:
                solved = self._plain(equation, x, limit=10)
                if solved is not None:
                    return solved
            damping /= 4 if misfit < 0.1 else 1.2
        return None

    def solve_with_scipy(self, equation: Equation, guess: Array) -> Solution:
        """MINPACK's hybrid method, as MATLAB's fsolve would be used. It is dense."""
        u, shift, _ = equation

        def jacobian(x: Array) -> Array:
            count(len(x), factorizations=1)
            return dense(self.model.jacobian(x, u) - shift * self.model.E)

        with np.errstate(all="ignore"):
            found = scipy.optimize.root(
                self.residual, guess, (equation,), jac=lambda x, _: jacobian(x), tol=self.rtol
            )
            # MINPACK can stop at a minimum of the residual, or call a root no progress.
            try:
                update = self.factorize(found.x, u, shift).solve(found.fun)
            except SingularError:
                update = found.x * np.nan
        converged = _norm(update) <= max(100 * self.rtol, 1e-8) * (_norm(found.x) + self.scale)
        return Solution(found.x, converged, found.nfev, "scipy" if converged else "none")
