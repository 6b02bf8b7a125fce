"""The intermediate ROM of a growing space, with its latest run for each training run."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import has_blown_up
from nlmm.analysis.linearization import linearize
from nlmm.analysis.stability import lyapunov_test_basis, unstable_poles
from nlmm.analysis.units import Units, field_means
from nlmm.arrays import Array
from nlmm.bases.nlmm.constrained import Constrained
from nlmm.bases.nlmm.convergence import LOST, Convergence
from nlmm.bases.nlmm.first_space import first_space, needed_units
from nlmm.bases.nlmm.intermediate import (
    IntermediateRun,
    is_worth_interpolating,
    joined,
    most_distinct,
    padded,
    project,
    sample_times,
    simulate,
)
from nlmm.bases.nlmm.linearizations import Linearizations, next_shift
from nlmm.bases.nlmm.multipliers import multipliers_of, outputs_with
from nlmm.bases.nlmm.residual import Gauge, Residual, rates_of, sampled_residuals
from nlmm.bases.nlmm.structures import Plain, Stabilized
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.roms.interface import Samples
from nlmm.simulation.runs import Run, Training

_LEAST_SAMPLES = 40  # of a run's residual; a large space gets half as many as it has vectors
_GOLDEN = 0.618  # moving the sampled times by this part of their spacing never repeats them
_SOUND_PART = 0.8  # of a run that diverged; the rest shows the blow-up, and not its cause
_NEW_VECTORS = 20  # at least, in one round
_GROWTH = 0.25  # or this part of the order, since a round's cost grows with its cube
_GOOD_PROGRESS = 0.03  # a round that shrinks the residual by this much needs no new factorisation
_RESIZED = 3.0  # a field whose size has moved by this factor has its weight looked at
_MISWEIGHED = 10.0  # weights that are off by less than this hardly slow the enrichment
_PATIENCE = 2  # unstable rounds, before a dense Lyapunov equation is worth solving
_CHEAP_GALERKIN = 2_000_000  # entries of V up to which a diverged run is retried at once


@dataclass(eq=False)
class Track:
    """What is known of one training run."""

    run: Run
    start: Array  # the consistent initial state of the FOM
    convergence: Convergence
    samples: Samples  # where to interpolate the nonlinear terms for it
    latest: IntermediateRun | None = None
    field_squares: Array | None = None  # each field's mean square, if the latest run is sound
    residual_before: float = np.inf  # when the space last grew for it
    rounds: int = 0  # in which the space grew for it
    barren_rounds: int = 0  # the last ones, in which no new vector was found


class Surrogate:
    """`simulate` brings tracks up to date with the space, and `enrich` grows the space for one."""

    def __init__(self, fom: Model, training: Training, max_order: int, stabilize: bool) -> None:
        self.fom = fom
        self.training = training
        self.stabilize = stabilize
        self.linearizations = Linearizations(fom)
        first = first_space(fom, training, self.linearizations, max_order, stabilize)
        self.space = first.space
        self._labels = first.labels
        self._sizes = first.field_sizes
        self._first_shift = first.shift
        self._gauge = self.gauge()
        self.tracks = [
            Track(run, start, self._new_convergence(), samples)
            for run, start, samples in zip(training.runs, first.starts, first.samples, strict=True)
        ]
        self.rom = fom  # until the first call of `simulate`
        self.rounds = 0
        self._worst: tuple[Track, Residual] | None = None  # of the last call of `simulate`
        self._unstable_rounds = 0

    def gauge(self, adjoint: bool = False) -> Gauge:
        weights = self.space.structure.measures(self.fom.n_states, adjoint)
        return Gauge(self.linearizations.factors[0], weights, adjoint)

    def is_current(self, track: Track) -> bool:
        """Whether its latest run is of the present space."""
        return track.latest is not None and track.latest.q.shape[1] == self.space.order

    def project(self, tracks: Sequence[Track]) -> Samples:
        """Make `rom` that of the present space, for these tracks. Returns where it interpolates."""
        samples = self._samples(tracks)
        self.rom = project(self.fom, *self.space.sides(), samples)
        return samples

    def outputs_beside(self, number: int, run: Run) -> Array | None:
        """The ROM's outputs for a run that starts as this training run. None if it is lost."""
        track = dataclasses.replace(self.tracks[number], run=run)
        reduced = self._run(track)
        known = track.convergence.best
        if (
            reduced.y is None
            or known is None
            or known.y is None
            or has_blown_up(known.y, reduced.y)
        ):
            return None
        return reduced.y if self._residual(track, reduced).size < LOST else None

    def simulate(self, tracks: Sequence[Track]) -> None:
        self._worst = None
        samples = self.project(tracks)
        for track in tracks:
            run, residual = self._best_run(track, samples)
            track.latest = run
            track.convergence.update(run, residual.size, residual.in_outputs)
            at = self._times(run)
            mu = np.tile(track.run.mu_values(self.fom), (len(at), 1))
            track.samples = Samples(run.q[at], track.run.inputs[np.maximum(at, 1)], mu)
            if self._worst is None or residual.size > self._worst[1].size:
                self._worst = track, residual
        if self.stabilize and len(self._sizes) > 1 and self._reweigh():
            self.simulate(self.tracks)

    def enrich(self, track: Track) -> None:
        """Add moments of the residual of its latest run, which must be current."""
        run = track.latest
        assert run is not None and self._worst is not None
        residual = self._worst[1] if self._worst[0] is track else self._residual(track, run)
        self._worst = None
        is_slow = not residual.size < _GOOD_PROGRESS * track.residual_before
        if is_slow or self.fom.at(track.run.mu).mu != self.linearizations.mu:
            self._linearize(track, run, residual.worst_time)
        order = self.space.order
        wanted = max(_NEW_VECTORS, int(_GROWTH * order))
        self.space.add_moments(residual.directions, self.linearizations.factors[::-1], wanted)
        track.residual_before = residual.size
        track.barren_rounds = track.barren_rounds + 1 if self.space.order == order else 0
        track.rounds += 1
        self.rounds += 1

    def best_runs(self) -> list[IntermediateRun]:
        """One for each track that has had a complete run."""
        return [track.convergence.best for track in self.tracks if track.convergence.best]

    def _field_sizes(self) -> Array:
        """The root mean square of each field's change over the runs, as far as it is known."""
        known = [track.field_squares for track in self.tracks if track.field_squares is not None]
        sizes = np.sqrt(np.mean(known, axis=0)) if known else self._sizes
        return np.where(sizes > 0, sizes, self._sizes)

    def _new_convergence(self) -> Convergence:
        # The gauge gives the error that builds up in 1 / shift. At worst, none of it decays.
        return Convergence(self._first_shift * self.training.grid.t_end)

    def _best_run(self, track: Track, samples: Samples) -> tuple[IntermediateRun, Residual]:
        """The run of the present ROM or, where that fails, of a more robust one."""
        run = self._run(track)
        V, W = self.space.sides()
        has_diverged_before = track.latest is not None and not track.latest.is_complete
        is_affordable = V.size <= _CHEAP_GALERKIN or has_diverged_before
        is_interpolated = is_worth_interpolating(self.fom, len(samples) + self.space.order)
        if not run.is_complete and is_affordable and is_interpolated:
            self.rom = self.fom.projected(V, W)
            run = self._run(track)
        residual = self._residual(track, run)
        is_troubled = not residual.size < min(LOST, track.convergence.residual)
        if is_troubled and self._try_lyapunov(track):
            self.rom = project(self.fom, *self.space.sides(), samples)
            run = self._run(track)
            residual = self._residual(track, run)
        return run, residual

    def _run(self, track: Track) -> IntermediateRun:
        change = track.start - self.fom.x0
        q0 = np.zeros(self.space.order)
        if change.any():
            q0 = self.space.coordinates(change[:, None])[:, 0]
        reduced = simulate(self.rom, track.run, q0)
        if not (reduced.is_complete and self._outputs_read_multipliers):
            return reduced
        V = self.space.sides()[0]
        found = self.multipliers(track, reduced)
        y = outputs_with(self.fom, V, track.run, reduced.q, found, self.multiplier_rows)
        return IntermediateRun(reduced.q, y, found)

    def multipliers(self, track: Track, reduced: IntermediateRun) -> Array:
        """Their change from x0 in this run of the track, shape (times, multipliers)."""
        if reduced.multipliers is not None:
            return reduced.multipliers
        V = self.space.sides()[0]
        q = padded(reduced.q, V.shape[1])
        rows = self.multiplier_rows
        return multipliers_of(self.fom, self.rom, V, track.run, q, track.start, rows)

    @property
    def multiplier_rows(self) -> Array:
        """The states, such as pressures, that the space leaves out."""
        structure = self.space.structure
        return structure.multipliers if isinstance(structure, Constrained) else np.zeros(0, int)

    @functools.cached_property
    def _outputs_read_multipliers(self) -> bool:
        if not self.multiplier_rows.size:
            return False
        moved = self.fom.x0 + self._sizes[self._labels]
        C = self.fom.linearize(moved, self.training.inputs[-1]).C
        return bool(abs(C[:, self.multiplier_rows]).sum())

    def _times(self, run: IntermediateRun) -> Array:
        if not run.is_complete:
            run = IntermediateRun(run.q[: max(2, int(_SOUND_PART * len(run.q)))], None)
        count = max(_LEAST_SAMPLES, self.space.order // 2)
        return sample_times(run, count, self.rounds * _GOLDEN % 1)

    def _residual(self, track: Track, run: IntermediateRun) -> Residual:
        mu = track.run.mu
        inputs = track.run.inputs
        at = self._times(run)
        rates = rates_of(self.rom.at(mu), run.q, inputs, at, track.run.grid)
        model = self.fom.at(mu)
        V = self.space.sides()[0]
        residuals, squares = sampled_residuals(
            model, V, run.q[at], rates, inputs[np.maximum(at, 1)]
        )
        residual = self._gauge.measure(residuals, squares, at, evenly=not run.is_complete)
        if run.y is None:
            residual = dataclasses.replace(residual, size=np.inf)
        elif residual.size < LOST:
            worst = residual.worst_time
            x = self.fom.x0 + V @ run.q[worst]
            effect = self._gauge.in_outputs(model, residual, x, inputs[worst], run.y)
            residual = dataclasses.replace(residual, in_outputs=effect)
        track.field_squares = None
        if residual.size < 1:
            track.field_squares = field_means(squares, self._labels)
        return residual

    def _linearize(self, track: Track, run: IntermediateRun, at: int) -> None:
        mu = track.run.mu
        u = track.run.inputs[max(at, 1)]
        difference = track.convergence.difference
        error = run.q if difference is None else difference
        shift = next_shift(self.rom.at(mu), error, run.q[at], u, track.run.grid)
        x = self.fom.x0 + self.space.sides()[0] @ run.q[at]
        self.linearizations.add(self.fom.at(mu), x, u, shift, track.run.times[at])

    def _samples(self, tracks: Sequence[Track]) -> Samples:
        """Those of all the tracks, or as many of the most distinct as two of them would have."""
        samples = joined([track.samples for track in tracks], self.space.order)
        most = 2 * max(_LEAST_SAMPLES, self.space.order // 2)
        if len(samples) <= most:
            return samples
        modes = np.linalg.svd(samples.q, full_matrices=False)[0]
        spread = np.arange(most // 2) * len(samples) // (most // 2)
        return samples[np.union1d(most_distinct(modes, most // 2), spread)]

    def _reweigh(self) -> bool:
        """Weigh the fields by the runs. A first guess misses a field that a reaction excites."""
        sizes = self._field_sizes()
        if not _spread(sizes / self._sizes) > _RESIZED:
            return False
        self._sizes = sizes
        structure = self.space.structure
        units = needed_units(self.fom, sizes, self._labels, self.training)
        if not _spread(_weights(units) / _weights(structure.units)) > _MISWEIGHED:
            return False
        T = self.space.reweigh(dataclasses.replace(structure, units=units))
        self._gauge = self.gauge()
        for track in self.tracks:
            q = padded(track.samples.q, len(T)) @ T.T
            track.samples = dataclasses.replace(track.samples, q=q)
            track.convergence = self._new_convergence()
            track.latest = None
        return True

    def _try_lyapunov(self, track: Track) -> bool:
        """Change to a test basis that keeps a stable model stable, if Galerkin's keeps failing."""
        structure = self.space.structure
        if not self.stabilize or type(structure) is not Plain or self._unstable_rounds >= _PATIENCE:
            return False
        mu = track.run.mu
        u = track.run.inputs[0]
        growing = unstable_poles(linearize(self.rom.at(mu), u=u))
        if not (growing.real * track.run.grid.t_end > 1).any():
            return False
        self._unstable_rounds += 1
        if self._unstable_rounds < _PATIENCE:
            return False
        weights = None if structure.units is None else structure.units.states
        try:
            test_basis = lyapunov_test_basis(linearize(self.fom.at(mu), u=u), weights)
        except NumericalError:  # too large, or unstable itself: the verdict tells what came of it
            return False
        self.space.test_by(Stabilized(structure.units, test_basis))
        return True


def _weights(units: Units | None) -> Array:
    return np.ones(1) if units is None else units.states


def _spread(values: Array) -> float:
    return float(values.max() / values.min())
