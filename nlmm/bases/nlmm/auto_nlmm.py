"""NLMM that chooses its own points: POD's accuracy with no full-order time step.

A few collocation points give a first basis. Its ROM is simulated, and the full-order residual of
that run says where to linearise next, at which shift, and in which directions to take moments.
When the run stops changing, its own POD orders the basis.
"""

import dataclasses
import itertools

import numpy as np
import scipy.linalg
from pydantic import Field

from nlmm.analysis.errors import relative_error
from nlmm.arrays import Array, dense
from nlmm.bases.nlmm.collocation import as_columns, collocate
from nlmm.bases.nlmm.intermediate import (
    IntermediateRun,
    intermediate_run,
    mixtures,
    ordered_by,
    sample_times,
)
from nlmm.bases.nlmm.space import Space
from nlmm.errors import NumericalError, UnsupportedError
from nlmm.linalg.subspaces import unit_columns
from nlmm.models.model import Model
from nlmm.options import Count, Positive
from nlmm.progress import progress
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Traits
from nlmm.simulation.newton import RTOL
from nlmm.simulation.runs import Run, Training

_DIRECTIONS = 8  # of the residual, in one round
_NEW_VECTORS = 20  # at least, in one round
_GOOD_PROGRESS = 0.03  # a round that shrinks the change by this much needs no new factorisation


class Options(interface.Options):
    accuracy: Positive = 1e-7
    """Enrich until the intermediate ROM's outputs and states change by less than this."""
    max_order: Count = Field(400, ge=2)
    """The budget for the intermediate ROM's order, which also stays below n."""
    max_rounds: Count = 25
    """The budget for rounds of enrichment."""

    def check(self, fom: Model) -> None:
        if fom.n_states < 2:
            raise UnsupportedError("a model with one state cannot be reduced")


TRAITS = Traits(estimates_errors=True)


@dataclasses.dataclass(frozen=True)
class _Round:
    run: IntermediateRun
    difference: Array  # of its states from those of the round before
    in_states: float  # the relative size of that
    change: float  # the indicator: the same for states and outputs, whichever is larger


def basis(fom: Model, training: Training, options: Options) -> Basis:
    (run,) = training.runs
    return _basis(fom, run, options)


def _basis(fom: Model, training: Run, options: Options) -> Basis:
    inputs = training.inputs
    space = Space(fom, inputs[0], options.max_order)
    samples, u = _first_points(space, training)
    last = best = None
    for number in progress(range(options.max_rounds + 1), "enrichment (at most)"):
        samples = np.pad(samples, ((0, 0), (0, space.V.shape[1] - samples.shape[1])))
        now = _compared(intermediate_run(fom, space.V, training, samples, u), last)
        if now.run.y is not None and not (best and best.in_states < now.in_states):
            best = now
        if verdict := _verdict(now, number, space, options):
            break
        is_slow = last is not None and not now.change < _GOOD_PROGRESS * min(last.change, 1)
        samples, u = _enrich(space, now, training, number * 0.618 % 1, is_slow)
        last = now
    if best is None:
        raise NumericalError(f"the intermediate ROM still diverges ({verdict})")
    met = now.change <= options.accuracy
    best = now if met else best
    order = best.run.q.shape[1]
    message = (f"{verdict} (order {order} after {number} round(s), change {best.change:.0e})",)
    return dataclasses.replace(
        ordered_by(fom, best.run, space.V[:, :order], training),
        target=best.run.y,
        target_error=best.change,
        notes=message if met else (),
        warnings=() if met else message,
        points=as_columns(space.records),
    )


def _verdict(now: _Round, number: int, space: Space, options: Options) -> str | None:
    """Why to stop, if at all."""
    if now.change <= options.accuracy:
        return "indicator met"
    if now.in_states <= RTOL:  # the tolerance of a time step, below which a change is noise
        return "indicator not met: the states have converged, but an output is lost in rounding"
    if number == options.max_rounds:
        return "budget spent: max_rounds"
    return "budget spent: max_order, or n" if space.V.shape[1] == space.most else None


def _enrich(
    space: Space, now: _Round, training: Run, phase: float, factorize: bool
) -> tuple[Array, Array]:
    """Add moments of the run's residual. Returns the q and u at which that was sampled."""
    run = now.run
    # A run that diverged says most where it was still sound.
    q = run.q if run.y is not None else run.q[: max(2, int(0.8 * len(run.q)))]
    at = sample_times(q, max(40, q.shape[1] // 2), phase)
    u, states = training.inputs[at if len(q) > 1 else [1]], space.fom.x0 + q[at] @ space.V.T
    residuals = _residuals(space, run, states, u, at)
    if factorize:
        worst = int(np.linalg.norm(residuals, axis=0).argmax())
        shift = _next_shift(run.rom, now.difference, q[at[worst]], u[worst], training)
        space.linearise(states[worst], u[worst], shift, training.times[at[worst]])
    space.add_moments(_dominant(residuals), space.factors[::-1], _NEW_VECTORS)
    return q[at], u


def _first_points(space: Space, training: Run) -> tuple[Array, Array]:
    """Two collocation points between 1 / dt and 2 / t_end, at the input's most distinct values."""
    fom, grid, inputs = space.fom, training.grid, training.inputs
    extremes = inputs[:1]
    if inputs.any():
        triangle, order = scipy.linalg.qr(unit_columns(inputs).T, mode="r", pivoting=True)
        sizes = np.abs(triangle.diagonal())
        extremes = inputs[order[: np.sum(sizes > 1e-8 * sizes[0])]]
    drives = np.transpose([fom.rhs(fom.x0, u) for u in extremes])
    shifts = np.geomspace(1 / grid.dt, 2 / grid.t_end, 5)[1::2]
    solved, guess = [], np.zeros(fom.n_states)
    for index, (shift, u) in enumerate(zip(shifts, itertools.cycle(extremes))):
        point = collocate(space.newton, (index, 0.0), 1.0, shift, u, guess, persist=False)
        space.records.append(point.record)
        if point.v is not None:
            guess = point.v
            solved.append((point.v, u))
            space.factors.append(space.newton.factorization)
            space.add(point.v[:, None])
        elif not space.linearise(fom.x0, u, shift, 0.0):
            continue
        space.add_moments(drives, space.factors[-1:], 3 * len(extremes))
    if not space.V.size:
        raise NumericalError("the training input does not move the model from its initial state")
    v, u = map(np.array, zip(*solved or [(guess, extremes[0])], strict=True))
    return mixtures(v @ space.V, u, 16)


def _compared(run: IntermediateRun, last: _Round | None) -> _Round:
    if last is None or last.run.y is None or run.y is None:
        return _Round(run, run.q, np.inf, np.inf)
    difference = run.q.copy()
    difference[:, : last.run.q.shape[1]] -= last.run.q
    in_states = float(np.linalg.norm(difference) / np.linalg.norm(run.q))
    return _Round(run, difference, in_states, np.fmax(in_states, relative_error(run.y, last.run.y)))


def _residuals(space: Space, run: IntermediateRun, states: Array, u: Array, at: Array) -> Array:
    """f - E V q' at the sampled times, a column each, weighted by the time that each stands for."""
    fom, V = space.fom, space.V
    with np.errstate(all="ignore"):
        f = np.array([fom.rhs(x, at_u) for x, at_u in zip(states, u, strict=True)])
    f[~np.isfinite(f).all(axis=1)] = 0
    rates = np.linalg.lstsq(dense(run.rom.E), (f @ V).T)[0]
    residuals = f.T - fom.E @ (V @ rates)
    if run.y is None or len(at) < 2:
        return unit_columns(residuals)
    return residuals * np.sqrt(np.gradient(at))


def _dominant(residuals: Array) -> Array:
    """The leading directions. Three digits are wanted, so the Gram matrix will do."""
    squares, right = np.linalg.eigh(residuals.T @ residuals)
    leading = np.flatnonzero(squares >= 1e-6 * squares[-1])[::-1][:_DIRECTIONS]
    return residuals @ right[:, leading]


def _next_shift(rom: Model, error: Array, q: Array, u: Array, training: Run) -> complex:
    """At the error's median frequency; off the real axis if the ROM oscillates there."""
    grid, padded = training.grid, 2 * len(error)
    spectrum = np.fft.rfft(error / (np.abs(error).max() or 1), padded, axis=0)
    power = np.cumsum(np.sum(np.abs(spectrum) ** 2, axis=1))
    frequencies = 2 * np.pi * np.fft.rfftfreq(padded, grid.dt)
    slowest = 2 / grid.t_end
    omega = max(float(frequencies[np.searchsorted(power, power[-1] / 2)]), slowest)
    poles = scipy.linalg.eigvals(np.nan_to_num(dense(rom.jacobian(q, u))), dense(rom.E))
    nearest = poles[np.nan_to_num(np.abs(poles - 1j * omega), nan=np.inf).argmin()]
    if abs(nearest.imag) <= abs(nearest.real):
        return omega
    return complex(abs(nearest.real) + slowest, omega)
