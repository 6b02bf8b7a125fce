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

from nlmm.bases._collocation import Record, as_columns, collocate
from nlmm.bases._compression import Run, intermediate_run, mixtures, ordered_by, telling_times
from nlmm.errors import NumericalError, UnsupportedError
from nlmm.models.arrays import Array, dense
from nlmm.models.model import Model
from nlmm.options import Count, Positive
from nlmm.roms import interface
from nlmm.roms.interface import Basis
from nlmm.solvers.factorization import Factorization, SingularError
from nlmm.solvers.metrics import relative_error
from nlmm.solvers.newton import Newton
from nlmm.solvers.progress import progress
from nlmm.solvers.simulation import Experiment
from nlmm.solvers.subspaces import real_parts, unit_columns

_DIRECTIONS = 8  # of the residual, in one round
_NEW_VECTORS = 20  # at least, in one round
_KEPT_FACTORIZATIONS = 5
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

    def _estimates_errors(self) -> bool:
        return True


class _Space:
    """The growing orthonormal basis, and the factorisations that feed it."""

    def __init__(self, fom: Model, most: int) -> None:
        self.fom, self.most = fom, min(most, fom.n_states - 1)
        self.newton = Newton(fom, rtol=0.03)  # loose, since only the span matters
        self.V = np.zeros((fom.n_states, 0))
        self.factors: list[Factorization] = []
        self.records: list[Record] = []

    def add_moments(self, block: Array, factors: list[Factorization], wanted: int) -> None:
        """Rational Krylov vectors that start from `block`, taking the factorisations in turn."""
        parts, width = [self.V], block.shape[1]
        for factor in itertools.cycle(factors):
            parts.append(self.new_part(factor.solve(block), parts))
            wanted -= parts[-1].shape[1]
            if wanted <= 0 or not parts[-1].size:
                break
            block = self.fom.E @ parts[-1][:, :width]
        self.V = np.hstack(parts)

    def new_part(self, columns: Array, known: list[Array]) -> Array:
        """Orthonormal vectors for what the known ones miss of the columns, within the budget."""
        room = self.most - sum(part.shape[1] for part in known)
        new = unit_columns(real_parts(columns[:, np.isfinite(columns).all(axis=0)]))
        for _ in range(2):  # the second pass removes the first's rounding
            for part in known:
                new -= part @ (part.T @ new)
            squares, right = np.linalg.eigh(new.T @ new)
            kept = np.flatnonzero(squares > 1e-14 * squares.max(initial=1e-6))[::-1][:room]
            new = new @ (right[:, kept] / np.sqrt(squares[kept]))
        return new


def basis(fom: Model, training: Experiment, options: Options) -> Basis:
    space, inputs = _Space(fom, options.max_order), training.inputs
    samples, u = _first_points(space, training)
    last, changes, reason = None, [np.inf], f"its {options.max_rounds} rounds"
    for round_ in progress(range(options.max_rounds + 1), "enrichment (at most)"):
        samples = np.pad(samples, ((0, 0), (0, space.V.shape[1] - samples.shape[1])))
        run = intermediate_run(fom, space.V, training, samples, u)
        difference, change = _change(run, last)
        changes.append(change)
        if change <= options.accuracy or round_ == options.max_rounds:
            break
        if space.V.shape[1] == space.most:
            reason = f"its order of {space.most}"
            break
        # A run that diverged says most where it was still sound.
        q = run.q if run.y is not None else run.q[: max(2, int(0.8 * len(run.q)))]
        at = telling_times(q, max(40, q.shape[1] // 2), phase=round_ * 0.618 % 1)
        samples, u = q[at], inputs[at if len(q) > 1 else [1]]
        states = fom.x0 + samples @ space.V.T
        residuals = _residuals(space, run, states, u, at)
        if last and not change < _GOOD_PROGRESS * min(changes[-2], 1):
            worst = int(np.linalg.norm(residuals, axis=0).argmax())
            shift = _next_shift(run.rom, difference, q[at[worst]], u[worst], training)
            _linearise(space, states[worst], u[worst], shift, training.times[at[worst]])
        space.add_moments(_dominant(residuals), space.factors[::-1], _NEW_VECTORS)
        last = run
    if run.y is None:
        raise NumericalError(f"the intermediate ROM still diverges after {reason}")
    done = f"order {space.V.shape[1]} after {round_} rounds, last change {change:.0e}"
    met = change <= options.accuracy
    return dataclasses.replace(
        ordered_by(run, space.V, training),
        target=run.y,
        target_error=change,
        notes=(f"indicator met ({done})",) if met else (),
        warnings=() if met else (f"budget spent: {reason} ({done})",),
        points=as_columns(space.records),
    )


def _first_points(space: _Space, training: Experiment) -> tuple[Array, Array]:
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
            space.V = np.hstack([space.V, space.new_part(point.v[:, None], [space.V])])
        elif not _linearise(space, fom.x0, u, shift, 0.0):
            continue
        space.add_moments(drives, space.factors[-1:], 3 * len(extremes))
    if not space.V.size:
        raise NumericalError("the training input does not move the model from its initial state")
    v, u = map(np.array, zip(*solved or [(guess, extremes[0])], strict=True))
    return mixtures(v @ space.V, u, 16)


def _change(run: Run, last: Run | None) -> tuple[Array, float]:
    """The states' difference from the round before, and the indicator."""
    if last is None or last.y is None or run.y is None:
        return run.q, np.inf
    difference = run.q.copy()
    difference[:, : last.q.shape[1]] -= last.q
    in_states = np.linalg.norm(difference) / np.linalg.norm(run.q)
    return difference, float(np.fmax(in_states, relative_error(run.y, last.y)))


def _residuals(space: _Space, run: Run, states: Array, u: Array, at: Array) -> Array:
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


def _next_shift(rom: Model, error: Array, q: Array, u: Array, training: Experiment) -> complex:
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


def _linearise(space: _Space, x: Array, u: Array, shift: complex, time: float) -> bool:
    """One more factorisation to take moments with. A singular one is recorded and left out."""
    try:
        factor = space.newton.factorize(x, u, shift)
    except SingularError:
        factor = None
    label = len(space.records), time
    space.records.append(Record(*label, 1.0, shift, converged=bool(factor), strategy="linearised"))
    if factor:
        space.factors.append(factor)
        if len(space.factors) > _KEPT_FACTORIZATIONS:
            del space.factors[2]  # the first points span the range of shifts, so they stay
    return factor is not None
