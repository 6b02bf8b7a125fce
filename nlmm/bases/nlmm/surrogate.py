"""The intermediate ROM of a growing space, with its latest run for each training run."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import has_blown_up
from nlmm.analysis.linearization import linearize
from nlmm.analysis.residual import Gauge, Residual, rates_of, sampled_residuals
from nlmm.analysis.stability import lyapunov_test_basis, unstable_poles
from nlmm.analysis.units import Units, field_means
from nlmm.arrays import Array, dense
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
    with_jitter,
)
from nlmm.bases.nlmm.linearizations import Linearizations
from nlmm.bases.nlmm.multipliers import multipliers_of, outputs_with
from nlmm.bases.nlmm.structures import Plain, Stabilized
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.roms.interface import Samples
from nlmm.simulation.runs import Run, Training

_LEAST_SAMPLES = 40  # of a run's residual; a large space gets half as many as it has vectors
_GOLDEN = 0.618  # moving the sampled times by this part of their spacing never repeats them
_SOUND_PART = 0.8  # of a run that diverged; the rest shows the blow-up, and not its cause
_RESIZED = 3.0  # a field whose size has moved by this factor has its weight looked at
_MISWEIGHED = 10.0  # weights that are off by less than this hardly slow the enrichment
_PATIENCE = 2  # unstable rounds, before a dense Lyapunov equation is worth solving
_CHEAP_LYAPUNOV = 100  # states, up to which it is solved at once
_CANCELLED = 1e-9  # a part of an output that is this small beside the others is rounding
# If a round leaves more than this of the residual, and this share of that is the interpolation's
# own error, the interpolation gets twice as many samples for each vector.
_HELD_BACK = 0.05
_INTERPOLATION_SHARE = 0.5
_MOST_JITTERS = 4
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


class Surrogate:
    """Others grow its `space`, and `simulate` brings tracks up to date with that."""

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
        self._is_interpolated = False
        self._jitters = 1

    def gauge(self, adjoint: bool = False) -> Gauge:
        weights = self.space.structure.measures(self.fom.n_states, adjoint)
        return Gauge(self.linearizations.factors[0], weights, adjoint)

    def is_current(self, track: Track) -> bool:
        """Whether its latest run is of the present space."""
        return track.latest is not None and track.latest.q.shape[1] == self.space.order

    def project(self, tracks: Sequence[Track]) -> Samples:
        """Make `rom` that of the present space, for these tracks. Returns where it interpolates."""
        samples = self._samples(tracks)
        self._project_on(samples)
        return samples

    def outputs_beside(self, number: int, run: Run) -> Array | None:
        """The ROM's outputs for a run that starts as this training run. None if it is lost."""
        track = dataclasses.replace(self.tracks[number], run=run)
        reduced = self._run(track)
        trained = self.best_runs()[number].y
        if reduced.y is None or trained is None or has_blown_up(trained, reduced.y):
            return None
        return reduced.y if self.residual(track, reduced).size < LOST else None

    def simulate(self, tracks: Sequence[Track]) -> None:
        self._worst = None
        samples = self.project(tracks)
        for track in tracks:
            run, residual = self._best_run(track, samples)
            track.latest = run
            track.convergence.update(run, residual.size, residual.in_outputs)
            at = self.sample_times(run)
            u = track.run.inputs[np.maximum(at, 1)]
            track.samples = Samples.at_defaults(self.fom.at(track.run.mu), run.q[at], u)
            is_sound = residual.size < 1
            track.field_squares = field_means(residual.squares, self._labels) if is_sound else None
            if self._worst is None or residual.size > self._worst[1].size:
                self._worst = track, residual
        if self.stabilize and len(self._sizes) > 1 and self._reweigh():
            self.simulate(self.tracks)

    def latest_residual(self, track: Track) -> Residual:
        """Of its latest run, which must be current. Only the worst run's is kept in memory."""
        assert track.latest is not None
        if self._worst is not None and self._worst[0] is track:
            return self._worst[1]
        return self.residual(track, track.latest)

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
        has_diverged_before = track.latest is not None and not track.latest.is_complete
        is_small = self.fom.n_states * self.space.order <= _CHEAP_GALERKIN
        is_affordable = is_small or has_diverged_before
        if self._is_interpolated and not run.is_complete and is_affordable:
            self._project_on(None)
            run = self._run(track)
        residual = self.residual(track, run)
        is_troubled = not residual.size < min(LOST, track.convergence.residual)
        if (is_troubled or self.space.is_full) and self._try_lyapunov(track):
            self._project_on(samples)
            run = self._run(track)
            residual = self.residual(track, run)
        is_slow = residual.size > _HELD_BACK * track.convergence.residual
        if is_slow and self._is_interpolated and self._is_interpolation(track, run, residual):
            self._jitters = min(2 * self._jitters, _MOST_JITTERS)
        return run, residual

    def _project_on(self, samples: Samples | None) -> None:
        """Hyper-reduced at the samples, if any are given and that is cheaper."""
        V, W = self.space.sides()
        self._is_interpolated = False
        if samples is not None:
            samples = with_jitter(samples, self._jitters)
            self._is_interpolated = is_worth_interpolating(self.fom, len(samples))
        self.rom = project(self.fom, V, W, samples)

    def _is_interpolation(self, track: Track, run: IntermediateRun, residual: Residual) -> bool:
        """Whether most of the residual is what W sees of it, which exact projection makes zero."""
        if not run.is_complete:
            return False
        rom = self.rom.at(track.run.mu)
        time = residual.worst_time
        J = rom.jacobian(run.q[time], track.run.inputs[time])
        tested = residual.typical @ self.space.sides()[1]
        try:
            error = np.linalg.solve(dense(self._first_shift * rom.E - J), tested)
        except np.linalg.LinAlgError:
            return False
        states = np.linalg.norm(run.q) / np.sqrt(len(run.q))
        return bool(np.linalg.norm(error) > _INTERPOLATION_SHARE * residual.size * states)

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
        sizes = self._sizes[self._labels]
        rows = self.multiplier_rows
        return bool((abs(C[:, rows]) @ sizes[rows] > _CANCELLED * (abs(C) @ sizes)).any())

    def sample_times(self, run: IntermediateRun) -> Array:
        """Where the residual is sampled, and the nonlinear terms."""
        if not run.is_complete:
            run = IntermediateRun(run.q[: max(2, int(_SOUND_PART * len(run.q)))], None)
        count = max(_LEAST_SAMPLES, self.space.order // 2)
        return sample_times(run, count, self.rounds * _GOLDEN % 1)

    def residual(self, track: Track, run: IntermediateRun, at: Array | None = None) -> Residual:
        """At these times. By default at those of `sample_times`, and with its effect on outputs."""
        if at is not None:
            return self._sampled_residual(track.run, run, at)
        residual = self._sampled_residual(track.run, run, self.sample_times(run))
        if run.y is None:
            return dataclasses.replace(residual, size=np.inf)
        if not residual.size < LOST:
            return residual
        time = residual.worst_time
        model = self.fom.at(track.run.mu)
        x = self.fom.x0 + self.space.sides()[0] @ run.q[time]
        if run.multipliers is not None:
            x[self.multiplier_rows] += run.multipliers[time]
        effect = self._gauge.in_outputs(model, residual, x, track.run.inputs[time], run.y)
        return dataclasses.replace(residual, in_outputs=effect)

    def _sampled_residual(self, run: Run, reduced: IntermediateRun, at: Array) -> Residual:
        rates = rates_of(self.rom.at(run.mu), reduced.q, run.inputs, at, run.grid)
        V = self.space.sides()[0]
        u = run.inputs[np.maximum(at, 1)]
        residuals, squares = sampled_residuals(self.fom.at(run.mu), V, reduced.q[at], rates, u)
        return self._gauge.measure(residuals, squares, at, evenly=not reduced.is_complete)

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
        is_urgent = self.space.is_full or self.fom.n_states <= _CHEAP_LYAPUNOV
        if self._unstable_rounds < _PATIENCE and not is_urgent:
            return False
        self._unstable_rounds = _PATIENCE  # it is tried only once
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
