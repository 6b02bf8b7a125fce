"""IRKA: shifts and directions that meet the first-order conditions of the least H2 error."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from pydantic import Field

from nlmm.analysis.linearization import linearize
from nlmm.analysis.spectrum import frequency_range, poles_and_residues
from nlmm.arrays import Array, dense
from nlmm.bases.krylov import rational_krylov
from nlmm.errors import InputError, NumericalError
from nlmm.linalg.subspaces import gram_schmidt
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Complex, Count, Many, Positive
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Traits, always


class Options(interface.Options):
    order: Count
    """The ROM's order."""
    shifts: Many[Complex] | None = None
    """Starting shifts, a complex one counting twice. By default the best of four starts is kept."""
    shift_tolerance: Positive = 1e-6
    """The relative change of the shifts at which IRKA has converged."""
    max_iterations: Count = Field(200, le=100_000)
    """Iterations for each start."""

    def check(self, fom: Model) -> None:
        if self.order > fom.n_states:
            raise InputError(f"order: {self.order} exceeds the model's {fom.n_states} states")
        if self.shifts and len(_with_conjugates(_upper(self.shifts))) != self.order:
            raise InputError(f"shifts: with their conjugates they must number {self.order}")


TRAITS = Traits(own_order=always)


@dataclass(frozen=True)
class Interpolation:
    """Of each conjugate pair, only the shift in the upper half plane is listed."""

    shifts: Array
    right: Array  # (shifts, m)
    left: Array  # (shifts, p)
    V: Array
    W: Array
    iterations: int
    change: float
    converged: bool
    stable: bool
    gain: float  # |G|^2 - |G - G_r|^2 in the H2 norm, at a fixed point

    @property
    def verdict(self) -> str:
        outcome = "converged" if self.converged else "did not converge"
        details = f"in {self.iterations} iterations (last change {self.change:.0e})"
        return f"IRKA {outcome} {details}" + ("" if self.stable else "; the ROM is unstable")


def basis(fom: Model, options: Options) -> Basis:
    found = optimal_shifts(
        linearize(fom),
        options.order,
        options.shifts,
        options.shift_tolerance,
        options.max_iterations,
    )
    sound = found.converged and found.stable
    return Basis(
        found.V,
        np.ones(options.order),
        found.W,
        notes=(found.verdict,) if sound else (),
        warnings=() if sound else (found.verdict,),
        extra={
            "shifts": found.shifts,
            "right_directions": found.right,
            "left_directions": found.left,
        },
    )


def optimal_shifts(
    lti: MatrixModel,
    order: int,
    shifts: list[complex] | None = None,
    tolerance: float = 1e-6,
    limit: int = 200,
) -> Interpolation:
    """IRKA finds local optima, so without `shifts` it runs from several starts."""
    starts = [_plain_start(lti, _upper(shifts))] if shifts else _starts(lti, order)
    results = []
    for start in starts:
        try:
            results.append(_iterate(lti, start, tolerance, limit))
        except NumericalError as error:
            failure = error
    if not results:
        raise failure
    return max(results, key=lambda found: (found.stable, found.converged, found.gain))


def _upper(shifts: list[complex]) -> Array:
    return np.unique([complex(shift.real, abs(shift.imag)) for shift in shifts])


def _with_conjugates(shifts: Array) -> Array:
    return np.concatenate([shifts, shifts[shifts.imag > 0].conj()])


_Start = tuple[Array, Array, Array]


def _plain_start(lti: MatrixModel, shifts: Array) -> _Start:
    rng = np.random.default_rng(0)
    right, left = (rng.uniform(0.5, 1, (len(shifts), k)) for k in (lti.n_inputs, lti.n_outputs))
    return shifts, right, left


def _starts(lti: MatrixModel, order: int) -> Iterator[_Start]:
    low, high = frequency_range(lti)
    for ends in ((low / 30, 3 * low), (low, min(1.1 * high, 1e3 * low)), (low / 2, 2 * high)):
        yield _plain_start(lti, np.geomspace(*ends, order) + 0j)
    # The dominant poles of a larger one-sided model.
    shifts = np.geomspace(low, high, 2 * order) * (0.01 + 1j)
    probes = zip(*_plain_start(lti, shifts)[:2], itertools.repeat(1))
    V = gram_schmidt(rational_krylov(lti, list(probes))[0])[0]
    poles, right, left = _reduced_poles(lti, V, V)
    weight = np.linalg.norm(right, axis=1) * np.linalg.norm(left, axis=1)
    chosen, missing = [], order
    for index in np.argsort(-(weight**2) / np.maximum(np.abs(poles.real), 1e-300)):
        if poles[index].imag <= 0 and (size := 1 + bool(poles[index].imag)) <= missing:
            chosen.append(index)
            missing -= size
    filling = _plain_start(lti, np.geomspace(low, high, missing) + 0j)
    dominant = _mirrored(poles[chosen]), right[chosen], left[chosen]
    yield tuple(map(np.concatenate, zip(dominant, filling, strict=True)))  # type: ignore[misc]


def _reduced_poles(lti: MatrixModel, V: Array, W: Array) -> _Start:
    return poles_and_residues(W.T @ (lti.E @ V), W.T @ (lti.A @ V), W.T @ lti.B, dense(lti.C @ V))


def _mirrored(poles: Array) -> Array:
    """-pole, with an unstable one reflected first."""
    return np.abs(poles.real) - 1j * poles.imag


def _iterate(lti: MatrixModel, start: _Start, tolerance: float, limit: int) -> Interpolation:
    for iteration in range(1, limit + 1):
        shifts = start[0]
        right, left = (_normalised(directions) for directions in start[1:])
        sides = [
            [(s, d if s.imag else d.real, 1) for s, d in zip(shifts, directions, strict=True)]
            for directions in (right, left)
        ]
        V, W = (scipy.linalg.qr(M, mode="economic")[0] for M in rational_krylov(lti, *sides))
        if not V.shape[1] == W.shape[1] == len(_with_conjugates(shifts)):
            raise NumericalError("IRKA's Krylov spaces collapsed: try a lower order")
        poles, b, c = _reduced_poles(lti, V, W)
        upper = poles.imag <= 0
        start = _mirrored(poles[upper]), b[upper], c[upper]
        distances = np.abs(start[0][:, None] - shifts) / np.abs(start[0])[:, None]
        change = float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))
        if change <= tolerance or iteration == limit:
            break
    stable = bool((poles.real < 0).all())
    gain = np.sum((b @ b.T) * (c @ c.T) / -(poles[:, None] + poles)).real
    return Interpolation(
        shifts, right, left, V, W, iteration, change, change <= tolerance, stable, gain
    )


def _normalised(directions: Array) -> Array:
    """Rows whose largest entry is 1."""
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], axis=1)
    return np.where(largest == 0, 1, directions / np.where(largest == 0, 1, largest))
