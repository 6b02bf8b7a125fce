"""Ordering a generous basis by the runs of its ROM: a POD that takes only a small SVD."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nlmm.analysis.scaling import Scaling
from nlmm.analysis.units import Units, field_labels
from nlmm.arrays import Array, by_field
from nlmm.bases.nlmm.first_space import needed_units
from nlmm.bases.nlmm.intermediate import (
    IntermediateRun,
    is_worth_interpolating,
    joined,
    mixtures,
    padded,
    project,
    row_factor,
    sample_times,
    simulate,
    with_jitter,
)
from nlmm.bases.nlmm.surrogate import Surrogate
from nlmm.errors import NumericalError
from nlmm.linalg.subspaces import gram_schmidt, triangular_factor
from nlmm.models.model import Model
from nlmm.roms.interface import Basis, Samples
from nlmm.simulation.integration import consistent_start
from nlmm.simulation.runs import Run, Training

_INDEPENDENT = 1e-14  # a column that adds less than this to those before it is their rounding
_EXCITED = 1e-8  # a direction that the runs move in by less than this gets no pressure
_EXTRA_SAMPLES = 32  # beyond one for each vector, at which `compress` interpolates


@dataclass(frozen=True)
class ReducedRuns:
    """The states x0 + V q of all training runs, one run after the other."""

    V: Array  # (n, k)
    q: Array  # (runs * times, k)
    R: Array  # (k, k), triangular: |R q| is the norm of V q in the units
    units: Units | None = None

    def basis(self, fom: Model, training: Training, directions: Array, sigma: Array) -> Basis:
        """The basis of these orthonormal columns in the coordinates R q."""
        V = self.V @ scipy.linalg.solve_triangular(self.R, directions)
        samples = Samples(self.q @ self.R.T @ directions, training.inputs, training.mu_values(fom))
        units = self.units or Scaling.ones(len(V))
        return Basis(V, sigma, samples=samples, scaling=Scaling(units.states, units.equations))

    def pod(self, fom: Model, training: Training) -> Basis:
        """With all k vectors, even if there are fewer states than that."""
        order = len(self.R)
        triangle = row_factor(self.q @ self.R.T)
        _, sigma, right = scipy.linalg.svd(triangle, lapack_driver="gesvd")
        return self.basis(fom, training, right.T, np.pad(sigma, (0, order - len(sigma))))


def reduced_runs(surrogate: Surrogate) -> ReducedRuns:
    """The surrogate's best runs, with the fields weighed by them."""
    fom = surrogate.fom
    V = surrogate.space.sides()[0]
    q = np.vstack([padded(run.q, V.shape[1]) for run in surrogate.best_runs()])
    if surrogate.multiplier_rows.size:
        V = _with_multipliers(surrogate, V, q)
    units = None
    if surrogate.stabilize:
        units = needed_units(fom, _field_sizes(fom, V, q), field_labels(fom), surrogate.training)
    if units is None and surrogate.space.is_orthonormal:
        return ReducedRuns(V, q, np.eye(V.shape[1]))
    weights = np.ones(fom.n_states) if units is None else units.states
    R = triangular_factor(lambda rows: weights[rows, None] * V[rows], fom.n_states)
    return ReducedRuns(V, q, R, units)


def _with_multipliers(surrogate: Surrogate, V: Array, q: Array) -> Array:
    """Give each column the pressure that goes with it in the runs, as POD's columns have it."""
    pairs = zip(surrogate.tracks, surrogate.best_runs(), strict=True)
    multipliers = np.vstack([surrogate.multipliers(track, run) for track, run in pairs])
    completed = V.copy()
    completed[surrogate.multiplier_rows] = np.linalg.lstsq(q, multipliers, _EXCITED)[0].T
    return completed


def _field_sizes(fom: Model, V: Array, q: Array) -> Array:
    """The root mean square of each field of V q."""
    if len(fom.fields) == 1:
        return np.ones(1)  # one field has no other to be compared with
    triangle = row_factor(q)
    fields = by_field(V, fom.fields)
    return np.array([np.linalg.norm(F @ triangle.T) / np.sqrt(len(F) * len(q)) for F in fields])


def compress(fom: Model, basis: Basis, training: Training) -> Basis:
    """Simulate the ROM of all of a basis on the training runs, and order it by them."""
    assert basis.samples is not None
    V = gram_schmidt(basis.V[:, : fom.n_states - 1], _INDEPENDENT)[0]  # n of them are the FOM
    order = V.shape[1]
    points = dataclasses.replace(basis.samples, q=basis.samples.q @ (basis.V.T @ V))
    samples = with_jitter(mixtures(points))
    runs = _runs(fom, V, samples, training)
    if is_worth_interpolating(fom, len(samples)):
        # The runs are better places to interpolate at than the collocation points were.
        parts = [_samples_of(fom, *pair) for pair in zip(training.runs, runs, strict=True)]
        runs = _runs(fom, V, with_jitter(joined(parts, order)), training)
    reduced = ReducedRuns(V, np.vstack([run.q for run in runs]), np.eye(order))
    ordered = reduced.pod(fom, training)
    return dataclasses.replace(ordered, evidence=basis.evidence)


def _runs(fom: Model, V: Array, samples: Samples, training: Training) -> list[IntermediateRun]:
    rom = project(fom, V, V, samples)
    runs = []
    for run in training.runs:
        q0 = (consistent_start(fom, run) - fom.x0) @ V
        reduced = simulate(rom, run, q0)
        if not reduced.is_complete and is_worth_interpolating(fom, len(samples)):
            reduced = simulate(fom.projected(V, V), run, q0)
        if not reduced.is_complete:
            reached = run.times[len(reduced.q) - 1]
            raise NumericalError(
                f"compress: the ROM of order {V.shape[1]} diverged at t = {reached:g}"
            )
        runs.append(reduced)
    return runs


def _samples_of(fom: Model, run: Run, reduced: IntermediateRun) -> Samples:
    at = sample_times(reduced, reduced.q.shape[1] + _EXTRA_SAMPLES)
    return Samples.at_defaults(fom.at(run.mu), reduced.q[at], run.inputs[at])
