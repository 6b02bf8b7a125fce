"""One collocation point of NLMM: lines 3 to 5 of Algorithm 1, and the record of how it went.

The paper solves 0 = f(v x, u) - v s(x) for v. That is singular at x = 0, so the unknown here is
the state z = x0 + v x:   0 = f(z, u) - (s(x) / x) E (z - x0).
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import UnsupportedError
from nlmm.linalg.mass import solve_mass
from nlmm.linalg.pencil import SingularError
from nlmm.models.model import Model
from nlmm.simulation.newton import Equation, Newton
from nlmm.simulation.python_system import describe

# Where the branch of solutions folds, plain Newton wanders for long before it lands.
_PERSISTENT_ITERATIONS = 300
_QUICK_ITERATIONS = 20


@dataclass(frozen=True)
class Record:
    """How one point went. A basis stores these, one array a field."""

    generator: int
    time: float
    x: complex
    shift: complex
    iterations: int = 0
    residual: float = np.nan  # the largest entry of the equation's right-hand side
    converged: bool = False
    strategy: str = "none"


@dataclass(frozen=True)
class Point:
    """A collocation point with its input, and the column v that it gives."""

    record: Record
    u: Array
    v: Array | None = None  # None if the point is left out
    cause: str = ""  # of that, if more is known than that Newton failed


def as_columns(records: Sequence[Record]) -> dict[str, Array]:
    return {f.name: np.array([getattr(r, f.name) for r in records]) for f in fields(Record)}


def collocate(
    newton: Newton,
    label: tuple[int, float],
    x: complex,
    rate: complex,
    u: Array,
    guess: Array,
    use_scipy: bool = False,
    persist: bool = True,
) -> Point:
    """Solve one point, starting from the deviation `guess` = z - x0.

    `label` is the generator's index and the time, and `rate` is s(x). Without `persist` only a
    few plain Newton iterations are tried.
    """
    fom = newton.model
    if not np.isfinite([x, rate, *u]).all() or x == rate == 0:
        return Point(Record(*label, x, np.nan), u)
    shift = rate / x if x else np.inf
    if np.imag([x, rate, *u]).any():
        if not fom.is_analytic or use_scipy:
            why = "solver: scipy is real" if use_scipy else "this model takes no complex states"
            raise UnsupportedError(f"the shift {shift:g} needs complex arithmetic, but {why}")
        guess = guess.astype(complex)
    else:
        x = x.real
        shift = shift.real
        u = u.real
        guess = guess.real
    if x == 0:  # the printed equation is linear here, and its solution is the limit of v
        v = _limit(fom, u) / rate
        solved = bool(np.isfinite(v).all())
        record = Record(*label, x, shift, residual=0.0, converged=solved, strategy="limit")
        return Point(record, u, v) if solved else Point(record, u, cause="x = 0 has no limit")
    equation = Equation(u, shift, fom.x0.astype(guess.dtype))
    if use_scipy:
        found = newton.solve_with_scipy(equation, fom.x0 + guess)
    else:
        limit = _PERSISTENT_ITERATIONS if persist else _QUICK_ITERATIONS
        found = newton.solve(equation, fom.x0 + guess, limit, careful=persist)
    with np.errstate(all="ignore"):
        residual = float(np.abs(newton.residual(found.x, equation)).max())
    record = Record(*label, x, shift, found.iterations, residual, found.converged, found.strategy)
    if found.converged:
        return Point(record, u, (found.x - fom.x0) / x)
    return Point(record, u, cause=describe(found.error) if found.error else "")


def _limit(fom: Model, u: Array) -> Array:
    """E^-1 f(x0, u). With algebraic equations there is none, and it is NaN."""
    try:
        return solve_mass(fom.E, fom.rhs(fom.x0, u))
    except SingularError:
        return np.full(fom.n_states, np.nan)


def linearised_guess(newton: Newton, x: complex, rate: complex, u: Array) -> Array:
    """(shift E - A)^-1 B u, with A the Jacobian at rest; zero where that does not exist."""
    fom = newton.model
    if x == 0 or (np.iscomplexobj(u) and not fom.is_analytic):
        return np.zeros(fom.n_states)
    try:
        shift = rate / x if np.imag(rate / x) else np.real(rate / x)
        return newton.factorize(fom.x0, np.zeros(len(u)), shift).solve(fom.rhs(fom.x0, u))
    except SingularError:
        return np.zeros(fom.n_states)
