"""Balanced POD: balance the empirical Gramians of primal and adjoint snapshots.

A linear model gives its impulse responses, and the singular values are its Hankel singular
values. A nonlinear one gives its training runs, and the adjoints along those runs.
"""

import dataclasses
from itertools import chain

import numpy as np

from nlmm.analysis.spectrum import frequency_range
from nlmm.arrays import Array, Matrix, dense
from nlmm.bases import operating_points
from nlmm.bases.balancing import (
    ONE_SIDED,
    Balanced,
    adjoint_steps,
    balance,
    blends,
    gramian_factor,
    output_weights,
    regular_mass,
)
from nlmm.bases.impulse_responses import ImpulseResponses
from nlmm.bases.probes import probes
from nlmm.errors import DivergedError, InputError
from nlmm.linalg.mass import is_singular
from nlmm.linalg.subspaces import numerical_rank, unit_columns
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Count
from nlmm.precision import RESOLUTION
from nlmm.roms.interface import Basis, Evidence, Traits
from nlmm.roms.snapshots import Snapshots
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Case, Run

_STATES_AT_ONCE = 64  # that are read from a run, which may be on disk
_ALGEBRAIC_SPEED = 10.0  # times the fastest pole: the rate that algebraic states are given


class Options(operating_points.Options):
    adjoint_runs: Count = 4
    """For a nonlinear model: at how many times an adjoint run starts, for each output."""
    max_steps: Count = 50_000
    """For a linear model: the most steps that an impulse response may take to die away."""

    def check(self, fom: Model) -> None:
        super().check(fom)
        if self.mu and not fom.is_linear:
            raise InputError(
                "mu: a nonlinear model is balanced over its runs; give them the points"
            )


TRAITS = Traits(wants_optional=lambda _, fom: not fom.is_linear, takes_singular_mass=True)


def basis(
    fom: Model,
    options: Options,
    stabilize: bool,
    cases: tuple[Case, ...],
    snapshots: Snapshots | None = None,
) -> Basis:
    if snapshots is None:
        return _from_impulse_responses(fom, cases, options, stabilize)
    return _from_runs(fom, snapshots, options, stabilize)


def _from_impulse_responses(
    fom: Model, cases: tuple[Case, ...], options: Options, stabilize: bool
) -> Basis:
    """The Gramians of all parameter points are added. An initial state is one more impulse."""
    reached: list[Array] = []
    seen: list[Array] = []
    for point in operating_points.operating_points(fom, options, cases):
        lti = _with_regular_mass(point.lti)
        driven = np.hstack([dense(lti.B), point.drift])
        strongest = np.linalg.norm(driven, axis=0).max(initial=0) or 1.0
        impulses = np.hstack([driven, strongest * unit_columns(point.lti.E @ point.starts)])
        responses = ImpulseResponses(lti, options.max_steps)
        reached = [gramian_factor(chain(reached, responses.blocks(impulses, adjoint=False)))]
        seen = [gramian_factor(chain(seen, responses.blocks(dense(lti.C).T, adjoint=True)))]
    return _bases(reached[0], seen[0], lti.E, stabilize)


def _with_regular_mass(lti: MatrixModel) -> MatrixModel:
    """An algebraic state has no Gramian. E - h A makes it a fast one, and hardly moves the rest."""
    if not is_singular(lti.E):
        return lti
    h = 1 / (_ALGEBRAIC_SPEED * frequency_range(lti)[1])
    return MatrixModel(lti.A, lti.B, lti.C, E=lti.E - h * lti.A)


def _from_runs(fom: Model, snapshots: Snapshots, options: Options, stabilize: bool) -> Basis:
    dt = snapshots.training.grid.dt
    weights = output_weights([trajectory.outputs for trajectory in snapshots.runs])
    X = gramian_factor(
        np.sqrt(dt) * (trajectory.states[k : k + _STATES_AT_ONCE] - fom.x0).T
        for trajectory in snapshots.runs
        for k in range(0, len(trajectory.outputs), _STATES_AT_ONCE)
    )
    Y = gramian_factor(
        np.sqrt(dt / options.adjoint_runs) * step.adjoints
        for each in snapshots.runs
        for step in adjoint_steps(fom, each.run, each.states, weights, options.adjoint_runs)
    )
    found = _bases(X, Y, regular_mass(fom, snapshots.training), stabilize)
    if not stabilize:
        return _with_samples(found, fom, snapshots)

    def outputs_of(_: int, run: Run) -> Array | None:
        try:
            return integrate(fom, run)
        except DivergedError:
            return None

    return dataclasses.replace(
        _with_samples(found, fom, snapshots),
        fallbacks={
            words: _with_samples(other, fom, snapshots) for words, other in found.fallbacks.items()
        },
        evidence=Evidence(snapshots.outputs, probes=probes(snapshots.training, outputs_of)),
    )


def _bases(X: Array, Y: Array, E: Matrix, stabilize: bool) -> Basis:
    """The balanced basis and, with `stabilize`, the safer ones."""
    found = _orthonormal(balance(X, Y, E))
    if not stabilize:
        return found
    fallbacks = {words: _orthonormal(blend) for words, blend in blends(X, Y, E)}
    fallbacks[ONE_SIDED] = Basis(unit_columns(X), np.linalg.norm(X, axis=0))  # X is U sigma
    return dataclasses.replace(found, fallbacks=fallbacks)


def _orthonormal(balanced: Balanced) -> Basis:
    """Any bases of these nested spaces give the same ROMs, and orthonormal ones are the safest."""
    rank = numerical_rank(balanced.singular_values, RESOLUTION)
    V = np.linalg.qr(balanced.V[:, :rank])[0]
    W = np.linalg.qr(balanced.W[:, :rank])[0]
    return Basis(V, balanced.singular_values, W)


def _with_samples(found: Basis, fom: Model, snapshots: Snapshots) -> Basis:
    samples = snapshots.samples(fom, snapshots.coordinates(found.V, fom.x0))
    return dataclasses.replace(found, samples=samples)
