"""The iteration of IRKA on one linear model, and the starts that it is tried from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from nlmm.analysis.spectrum import frequency_range, unstable_pole
from nlmm.analysis.transfer import Resolvent
from nlmm.arrays import Array, dense
from nlmm.bases.krylov import Condition, rational_krylov
from nlmm.errors import NumericalError, UnsupportedError
from nlmm.linalg.mass import is_singular
from nlmm.linalg.subspaces import gram_schmidt
from nlmm.models.matrix_model import MatrixModel

SHIFT_TOLERANCE = 1e-6
MAX_ITERATIONS = 200

_LIGHT_DAMPING = 0.01  # of the shifts that look for resonances: near the axis, but on no pole
# How far left of the axis an unstable pole is moved, beside its own or the slowest rate. So near
# the axis it weighs much in the norm, as it does in the response.
_MARGIN = 0.1
_MOST_MOVES = 5


@dataclass(frozen=True)
class Shifts:
    """Of each conjugate pair, only the shift in the upper half plane is listed."""

    shifts: Array
    right: Array  # (shifts, m)
    left: Array  # (shifts, p)


@dataclass(frozen=True)
class Interpolation(Shifts):
    V: Array
    W: Array
    iterations: int
    change: float
    converged: bool
    stable: bool
    gain: float  # |G|^2 - |G - G_r|^2 in the H2 norm, at a fixed point
    discount: float = 0.0  # the norm is that of the impulse response times exp(-discount t)

    @property
    def verdict(self) -> str:
        outcome = "converged" if self.converged else "did not converge"
        text = f"IRKA {outcome} in {self.iterations} iterations (last change {self.change:.0e})"
        if self.discount:
            text += (
                "; the model is not asymptotically stable and so has no H2 norm, "
                f"so its response was weighted by exp(-{self.discount:.3g} t)"
            )
        return text if self.stable else f"{text}; the ROM is unstable"


@dataclass(frozen=True)
class _Modes:
    """G(s) = sum of left_i right_i^T / (s - pole_i)."""

    poles: Array
    right: Array
    left: Array

    def mirrored(self, chosen: Array) -> Shifts:
        """The shifts -pole, with an unstable pole reflected first."""
        poles = self.poles[chosen]
        return Shifts(np.abs(poles.real) - 1j * poles.imag, self.right[chosen], self.left[chosen])


def optimal_shifts(
    lti: MatrixModel,
    order: int,
    start: Shifts | None = None,
    tolerance: float = SHIFT_TOLERANCE,
    limit: int = MAX_ITERATIONS,
) -> Interpolation:
    """IRKA finds local optima, so without a `start` it keeps the best of several."""
    if is_singular(lti.E):
        raise UnsupportedError("IRKA needs a regular E: with algebraic equations, give the shifts")
    if not (abs(lti.B).sum() and abs(lti.C).sum()):
        raise UnsupportedError(
            "IRKA needs an input that acts on the linearised model, and an output that reads it"
        )
    discount = stabilizing_discount(lti)
    stable = discounted(lti, discount)
    resolvent = Resolvent(stable)
    results = []
    for first in [start] if start else _starts(stable, resolvent, order):
        try:
            results.append(_iterate(stable, resolvent, first, tolerance, limit))
        except NumericalError as error:
            failure = error
    if not results:
        raise failure
    best = max(results, key=lambda found: (found.stable, found.converged, found.gain))
    return replace(best, shifts=best.shifts + discount, discount=discount)


def stabilizing_discount(lti: MatrixModel) -> float:
    """A rate by which all poles must move left for an H2 norm to exist; zero if it does."""
    discount = 0.0
    for _ in range(_MOST_MOVES):
        pole = unstable_pole(discounted(lti, discount))
        if pole is None:
            break
        discount += pole.real + _MARGIN * max(pole.real, frequency_range(lti)[0])
    return discount


def discounted(lti: MatrixModel, rate: float) -> MatrixModel:
    return MatrixModel(lti.A - rate * lti.E, lti.B, lti.C, E=lti.E) if rate else lti


def upper_half(shifts: Sequence[complex]) -> Array:
    return np.unique([complex(shift.real, abs(shift.imag)) for shift in shifts])


def count_with_conjugates(shifts: Array) -> int:
    return len(shifts) + int(np.count_nonzero(shifts.imag))


def with_any_directions(lti: MatrixModel, shifts: Array) -> Shifts:
    """Directions that leave out no input or output."""
    rng = np.random.default_rng(0)
    right = rng.uniform(0.5, 1, (len(shifts), lti.n_inputs))
    left = rng.uniform(0.5, 1, (len(shifts), lti.n_outputs))
    return Shifts(shifts + 0j, right, left)


def _starts(lti: MatrixModel, resolvent: Resolvent, order: int) -> Iterator[Shifts]:
    low, high = frequency_range(lti)
    around_the_slowest = low / 30, 3 * low
    slowest_decades = low, min(1.1 * high, 1e3 * low)
    everywhere = low / 2, 2 * high
    for ends in (around_the_slowest, slowest_decades, everywhere):
        yield with_any_directions(lti, np.geomspace(*ends, order))
    try:
        dominant = _dominant_poles(lti, resolvent, order, low, high)
    except NumericalError:
        return  # the other starts remain
    yield dominant


def _dominant_poles(
    lti: MatrixModel, resolvent: Resolvent, order: int, low: float, high: float
) -> Shifts:
    """The mirror images of the poles that weigh most in a larger, one-sided ROM."""
    probes = with_any_directions(lti, np.geomspace(low, high, 2 * order) * (_LIGHT_DAMPING + 1j))
    (columns,) = _spaces(lti, resolvent, probes.shifts, [probes.right])
    V = gram_schmidt(columns)[0]
    modes = _modes(lti, V, V)
    residues = np.linalg.norm(modes.right, axis=1) * np.linalg.norm(modes.left, axis=1)
    with np.errstate(all="ignore"):
        weights = residues**2 / np.abs(modes.poles.real)
    chosen = []
    missing = order
    for index in np.argsort(-weights):
        size = 2 if modes.poles[index].imag else 1
        if modes.poles[index].imag <= 0 and size <= missing:
            chosen.append(index)
            missing -= size
    dominant = modes.mirrored(np.array(chosen, dtype=int))
    filling = with_any_directions(lti, np.geomspace(low, high, missing))
    return Shifts(
        np.concatenate([dominant.shifts, filling.shifts]),
        np.concatenate([dominant.right, filling.right]),
        np.concatenate([dominant.left, filling.left]),
    )


def _spaces(
    lti: MatrixModel, resolvent: Resolvent, shifts: Array, directions: Sequence[Array]
) -> list[Array]:
    sides = [
        [
            Condition(shift, direction if shift.imag else direction.real, 1)
            for shift, direction in zip(shifts, of_side, strict=True)
        ]
        for of_side in directions
    ]
    return rational_krylov(lti, lambda shift: resolvent.near(shift)[1], sides)


def _modes(lti: MatrixModel, V: Array, W: Array) -> _Modes:
    E = W.T @ (lti.E @ V)
    try:
        poles, X = np.linalg.eig(np.linalg.solve(E, W.T @ (lti.A @ V)))
        right = np.linalg.solve(E @ X, W.T @ lti.B)
    except np.linalg.LinAlgError:
        raise NumericalError("IRKA's W^T E V is singular: try a lower order") from None
    return _Modes(poles + 0j, right + 0j, (dense(lti.C @ V) @ X).T + 0j)


def _iterate(
    lti: MatrixModel, resolvent: Resolvent, following: Shifts, tolerance: float, limit: int
) -> Interpolation:
    iterations = 0
    change = np.inf
    while iterations < limit and not change <= tolerance:
        iterations += 1
        shifts = following.shifts
        right = _normalised(following.right)
        left = _normalised(following.left)
        spaces = _spaces(lti, resolvent, shifts, [right, left])
        V, W = (scipy.linalg.qr(columns, mode="economic")[0] for columns in spaces)
        if not V.shape[1] == W.shape[1] == count_with_conjugates(shifts):
            raise NumericalError("IRKA's Krylov spaces collapsed: try a lower order")
        modes = _modes(lti, V, W)
        following = modes.mirrored(modes.poles.imag <= 0)
        change = _distance(following.shifts, shifts)
    stable = bool((modes.poles.real < 0).all())
    products = (modes.right @ modes.right.T) * (modes.left @ modes.left.T)
    with np.errstate(all="ignore"):
        gain = np.sum(products / -(modes.poles[:, None] + modes.poles)).real
    converged = change <= tolerance
    return Interpolation(shifts, right, left, V, W, iterations, change, converged, stable, gain)


def _distance(new: Array, old: Array) -> float:
    """The largest relative distance from a shift of either set to the nearest of the other."""
    with np.errstate(all="ignore"):
        distances = np.abs(new[:, None] - old) / np.abs(new)[:, None]
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))


def _normalised(directions: Array) -> Array:
    """Rows whose largest entry is 1."""
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], axis=1)
    return np.where(largest == 0, 1, directions / np.where(largest == 0, 1, largest))
