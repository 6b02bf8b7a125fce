"""Ordering a generous basis by the runs of its ROM: a POD that takes only a small SVD."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nlmm.analysis.errors import runs_away
from nlmm.analysis.scaling import Scaling
from nlmm.arrays import Array
from nlmm.bases.nlmm.intermediate import (
    IntermediateRun,
    mixtures,
    padded,
    project,
    row_factor,
    samples_of,
    selected,
    simulate,
)
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.space import Space
from nlmm.bases.nlmm.state import State
from nlmm.errors import NumericalError
from nlmm.linalg.subspaces import gram_schmidt, row_blocks, triangular_factor
from nlmm.models.model import Model
from nlmm.precision import EPS
from nlmm.roms.interface import Basis, Samples
from nlmm.simulation.runs import Training


@dataclass(frozen=True)
class ReducedRuns:
    """The states x0 + V q of all training runs, one run after the other."""

    problem: Problem
    V: Array  # (n, k)
    q: Array  # (runs * times, k)
    R: Array  # (k, k), triangular: |R q| is the norm of V q in the scaling
    scaling: Scaling

    def basis(self, directions: Array, sigma: Array) -> Basis:
        """The basis of these orthonormal columns in the coordinates R q."""
        training = self.problem.training
        V = self.V @ scipy.linalg.solve_triangular(self.R, directions)
        q = self.q @ self.R.T @ directions
        samples = Samples(q, training.inputs, training.mu_values(self.problem.fom))
        return Basis(V, sigma, samples=samples, scaling=self.scaling)

    def pod(self) -> Basis:
        """With all k vectors, even if there are fewer states than that."""
        triangle = row_factor(self.q @ self.R.T)
        _, sigma, right = scipy.linalg.svd(triangle, lapack_driver="gesvd")
        return self.basis(right.T, np.pad(sigma, (0, len(self.R) - len(sigma))))


def reduced_runs(problem: Problem, state: State, stabilize: bool) -> ReducedRuns:
    """The best runs. With `stabilize`, the fields are scaled by how far they move in those."""
    fom, V = problem.fom, state.space.V
    q = np.vstack([padded(run.q, V.shape[1]) for run in state.best_runs])
    scaling = Scaling.ones(fom.n_states)
    if stabilize and len(fom.fields) > 1:
        factor = row_factor(q).T / np.sqrt(len(q))
        sizes = [np.linalg.norm(V[rows] @ factor, axis=1) for rows in row_blocks(len(V))]
        scaling = Scaling.of(fom, np.concatenate(sizes))
    if state.space.form is None and np.array_equal(scaling.states, state.space.scaling.states):
        return ReducedRuns(problem, V, q, np.eye(V.shape[1]), scaling)
    R = triangular_factor(lambda rows: scaling.states[rows, None] * V[rows], len(V))
    return ReducedRuns(problem, V, q, R, scaling)


def compress(fom: Model, basis: Basis, training: Training) -> Basis:
    """Simulate the ROM of all of a basis on the training runs, and order it by them."""
    assert basis.samples is not None
    problem = Problem.of(fom, training)
    scaling = Scaling.ones(fom.n_states)
    V = gram_schmidt(basis.V[:, : fom.n_states - 1], 50 * EPS)[0]  # n of them are the FOM
    points = dataclasses.replace(basis.samples, q=basis.samples.q @ (basis.V.T @ V))
    for projection in problem.projections(scaling):
        if projection.form is not None:  # it would need other vectors
            continue
        space = Space(V, projection.test_basis(V), scaling, projection, None, V.shape[1])
        if runs := _runs(problem, space, mixtures(points)):
            q = np.vstack([run.q for run in runs])
            ordered = ReducedRuns(problem, V, q, np.eye(space.order), scaling).pod()
            return dataclasses.replace(ordered, evidence=basis.evidence)
    raise NumericalError(f"compress: the ROM of order {V.shape[1]} diverged, by any projection")


def _runs(problem: Problem, space: Space, samples: Samples) -> list[IntermediateRun]:
    """None of them if one diverges."""
    fom, training = problem.fom, problem.training.runs

    def runs_of(model: Model) -> list[IntermediateRun]:
        starts = [problem.initial_state(space, number) for number in range(len(training))]
        return [simulate(model, run, q0) for run, q0 in zip(training, starts, strict=True)]

    rom = project(fom, space, samples)
    runs = runs_of(rom.model)
    if rom.is_interpolated:
        # The runs are better places to interpolate at than the collocation points were.
        parts = [samples_of(fom, *pair) for pair in zip(training, runs, strict=True)]
        has_diverged = any(run.y is None for run in runs)
        runs = runs_of(
            project(fom, space, None if has_diverged else selected(parts, space.order)).model
        )
    pairs = zip(training, runs, strict=True)
    is_lost = any(found.y is None or runs_away(found.q, run.inputs) for run, found in pairs)
    return [] if is_lost else runs
