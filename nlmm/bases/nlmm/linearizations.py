"""The factorisations of shift * E - J from which auto_nlmm takes moments, and their shifts."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nlmm.analysis.linearization import probed_jacobian, rounding_of_rhs
from nlmm.arrays import Array, by_field, dense
from nlmm.bases.nlmm.collocation import Record, collocate
from nlmm.errors import NumericalError
from nlmm.linalg.pencil import Factorization, Pencil, SingularError
from nlmm.models.model import Model
from nlmm.simulation.newton import Newton
from nlmm.simulation.time_grid import TimeGrid

_LOOSE_NEWTON = 0.03  # only the span of the first points matters
_FIRST_POINTS = 2
_MOST_DRIVES = 8  # the residual finds those that are left out
_DISTINCT = 1e-8  # a drive that adds less than this to the others is a combination of them
_KEPT = 5  # factorisations; older ones were made for states that are resolved by now
_KEPT_IF_LARGE = 3
_LARGE = 250_000  # states, from which factorisations take most of the memory


@dataclass(frozen=True)
class FirstPoint:
    factor: Factorization
    u: Array
    v: Array | None  # None if Newton failed, and the model was linearised at rest


class Linearizations:
    """The factorisations that are kept, and a record of each that was made."""

    def __init__(self, fom: Model) -> None:
        self.factors: list[Factorization] = []
        self.records: list[Record] = []
        self.mu = fom.mu  # of the newest
        self._most = _KEPT if fom.n_states < _LARGE else _KEPT_IF_LARGE

    def collocate(self, model: Model, inputs: Array, grid: TimeGrid) -> list[FirstPoint]:
        """Solve collocation points at these inputs, with shifts between 1 / dt and 2 / t_end."""
        self.mu = model.mu
        newton = Newton(model, rtol=_LOOSE_NEWTON)
        ends_and_middles = np.geomspace(1 / grid.dt, slowest_rate(grid), 2 * _FIRST_POINTS + 1)
        guess = np.zeros(model.n_states)
        points = []
        for shift, u in zip(ends_and_middles[1::2], itertools.cycle(inputs)):
            label = len(self.records), 0.0
            point = collocate(newton, label, 1.0, shift, u, guess, persist=False)
            self.records.append(point.record)
            if point.v is not None:
                guess = point.v
                self.factors.append(newton.factorization)
            elif not self.add(model, model.x0, u, shift, 0.0):
                continue
            points.append(FirstPoint(self.factors[-1], u, point.v))
        if not points:
            raise NumericalError(
                "shift * E - J is singular or not finite at the initial state, for each shift tried"
            )
        return points

    def add(self, model: Model, x: Array, u: Array, shift: complex, time: float) -> bool:
        """Factorise at one more state. A singular matrix is recorded and left out."""
        self.mu = model.mu
        if len(self.factors) == self._most:
            del self.factors[_FIRST_POINTS]  # the first points span the shifts, so they stay
        try:
            with np.errstate(all="ignore"):
                self.factors.append(Pencil(model.E).factorize(model.jacobian(x, u), shift))
            is_regular = True
        except SingularError:
            is_regular = False
        label = len(self.records), time
        self.records.append(Record(*label, 1, shift, converged=is_regular, strategy="linearised"))
        return is_regular


def slowest_rate(grid: TimeGrid) -> float:
    """A run cannot tell slower motions from this one."""
    return 2 / grid.t_end


def distinct_inputs(inputs: Array) -> Array:
    """Rows of the inputs, of which all the others are affine combinations.

    Each input is measured against its own range, so neither its unit nor its zero point matters.
    """
    ranges = np.ptp(inputs, axis=0)
    spread = (inputs - inputs[0])[:, ranges > 0] / ranges[ranges > 0]
    with_constant = np.column_stack([spread, np.ones(len(inputs))])
    order = scipy.linalg.qr(with_constant.T, mode="r", pivoting=True)[1]
    return inputs[order[: with_constant.shape[1]]]


def drives_of(model: Model, inputs: Array) -> Array:
    """f(x0, u), a column for each row of the inputs. One that is not finite is zero."""
    with np.errstate(all="ignore"):
        drives = np.transpose([model.rhs(model.x0, u) for u in inputs])
    drives[:, ~np.isfinite(drives).all(axis=0)] = 0
    return drives


def without_units(model: Model, drives: Array, u: Array) -> Array:
    """Each field's part with a peak of 1, or zero where it is only the rounding of a rest state."""
    is_real = drives != 0
    if len(model.fields) > 1 and model.x0.any():
        rounding = rounding_of_rhs(probed_jacobian(model, model.x0, u), model.x0)
        is_clear = np.abs(drives) > rounding[:, None]
        is_real = is_clear if is_clear.any() else is_real
    parts = by_field(np.where(is_real, drives, 0), model.fields)
    return np.vstack([part / (np.abs(part).max() or 1.0) for part in parts])


def strongest(drives: Array) -> Array:
    """The indices of a few independent columns, the largest first."""
    triangle, order = scipy.linalg.qr(drives, mode="r", pivoting=True)
    sizes = np.abs(triangle.diagonal())
    rank = np.count_nonzero(sizes > _DISTINCT * sizes[0])
    return order[: np.clip(rank, 1, _MOST_DRIVES)]


def next_shift(rom: Model, error: Array, q: Array, u: Array, grid: TimeGrid) -> complex:
    """At the error's median frequency, and off the real axis if the ROM oscillates there at q."""
    padded = 2 * len(error)
    spectrum = np.fft.rfft(error / (np.abs(error).max() or 1), padded, axis=0)
    power = np.cumsum(np.sum(np.abs(spectrum) ** 2, axis=1))
    frequencies = 2 * np.pi * np.fft.rfftfreq(padded, grid.dt)
    slowest = max(slowest_rate(grid), 1 / (len(error) * grid.dt))
    omega = max(float(frequencies[np.searchsorted(power, power[-1] / 2)]), slowest)
    E = dense(rom.E)
    with np.errstate(all="ignore"):
        try:
            inverted = np.linalg.eigvals(np.linalg.solve(omega * E - dense(rom.jacobian(q, u)), E))
        except np.linalg.LinAlgError:
            return omega
        poles = omega - 1 / inverted
        distances = np.nan_to_num(np.abs(poles - 1j * omega), nan=np.inf)
    nearest = poles[distances.argmin()]
    if abs(nearest.imag) > abs(nearest.real):
        return complex(abs(nearest.real) + slowest, omega)
    return omega
