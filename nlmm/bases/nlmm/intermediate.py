"""The intermediate ROM: a generous basis is simulated, and then ordered by that run."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nlmm.arrays import Array
from nlmm.errors import DivergedError, NumericalError
from nlmm.linalg.subspaces import gram_schmidt
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.roms import deim
from nlmm.roms.interface import Basis, Samples
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run

_GALERKIN_UP_TO = 400_000  # entries of V; beyond that the intermediate ROM is hyper-reduced


@dataclass(frozen=True)
class IntermediateRun:
    rom: Model
    q: Array  # (times reached, k)
    y: Array | None  # None if it diverged


def _simulate(rom: Model, training: Run) -> IntermediateRun:
    blocks: list[Array] = []
    try:
        y = integrate(rom, training, sink=lambda _, block: blocks.append(block))
    except DivergedError:
        y = None
    return IntermediateRun(rom, np.vstack(blocks) if blocks else rom.x0[None], y)


def is_hyper_reduced(fom: Model, V: Array) -> bool:
    return isinstance(fom, MatrixModel) and not fom.is_linear and V.size > _GALERKIN_UP_TO


def intermediate_run(fom: Model, V: Array, training: Run, q: Array, u: Array) -> IntermediateRun:
    """The ROM on V, on the training input. A large one is interpolated at the states x0 + V q.

    Should the interpolated ROM diverge, the Galerkin ROM decides.
    """
    if isinstance(fom, MatrixModel) and is_hyper_reduced(fom, V):
        # One jittered sample for each column of V teaches DEIM the Jacobian in all directions.
        # Without them it errs most on the newest vectors, and enrichment stalls.
        k = V.shape[1]
        jitter = 1e-6 * np.abs(q).max() * np.random.default_rng(k).standard_normal((k, k))
        again = np.arange(k) % len(q)
        q, u = np.vstack([q, q[again] + jitter]), np.vstack([u, u[again]])
        run = _simulate(deim.quick_rom(fom, V, V, Samples.at_defaults(fom, q, u)), training)
        if run.y is not None:
            return run
    return _simulate(fom.projected(V, V), training)


def sample_times(q: Array, count: int, phase: float = 0.0) -> Array:
    """Indices after the start of a run: half where its states differ most, half evenly spread."""
    modes = scipy.linalg.svd(q, full_matrices=False)[0][:, : count // 2]
    distinct = scipy.linalg.qr(modes.T, mode="r", pivoting=True)[1][: modes.shape[1]]
    even = (np.arange(count // 2) + 1 - phase) * (len(q) - 1) / (count // 2)
    return np.unique(np.concatenate([distinct, even.astype(int)]).clip(min(1, len(q) - 1)))


def mixtures(q: Array, u: Array, count: int = 32) -> tuple[Array, Array]:
    """States between rest and the given ones, to sample at before there is any trajectory."""
    weights = np.random.default_rng(0).dirichlet(np.full(len(q) + 1, 0.5), count)[:, 1:]
    return np.vstack([q, weights @ q]), np.vstack([u, weights @ u])


def ordered_by(fom: Model, run: IntermediateRun, V: Array, training: Run) -> Basis:
    """The POD of the intermediate ROM's trajectory: an SVD of a small matrix."""
    _, sigma, right = scipy.linalg.svd(run.q, full_matrices=len(run.q) < V.shape[1])
    sigma = np.pad(sigma, (0, V.shape[1] - len(sigma)))
    return Basis(
        V @ right.T, sigma, samples=Samples.at_defaults(fom, run.q @ right.T, training.inputs)
    )


def compress(fom: Model, basis: Basis, training: Run) -> Basis:
    assert basis.samples is not None
    V = gram_schmidt(basis.V[:, : fom.n_states - 1], 1e-14)[0]  # of order n it would be the FOM
    q, u = mixtures(basis.samples.q, basis.samples.u)
    run = intermediate_run(fom, V, training, q @ (basis.V.T @ V), u)
    if is_hyper_reduced(fom, V) and run.y is not None:
        at = sample_times(run.q, V.shape[1] + 32)
        run = intermediate_run(fom, V, training, run.q[at], training.inputs[at])
    if run.y is None:
        reached = training.times[len(run.q) - 1]
        raise NumericalError(f"compress: the ROM of order {V.shape[1]} diverged at t = {reached:g}")
    ordered = ordered_by(fom, run, V, training)
    return dataclasses.replace(ordered, warnings=basis.warnings, points=basis.points)
