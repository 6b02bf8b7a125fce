"""The intermediate ROM: a generous basis is simulated, and then ordered by that run."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nlmm.errors import DivergedError, NumericalError
from nlmm.models.arrays import Array
from nlmm.models.matrix_model import MatrixModel, Term
from nlmm.models.model import Model
from nlmm.roms import deim, galerkin
from nlmm.roms.interface import Basis
from nlmm.solvers.simulation import Experiment, integrate
from nlmm.solvers.subspaces import gram_schmidt

_GALERKIN_UP_TO = 400_000  # entries of V; beyond that the intermediate ROM is hyper-reduced
_POINTS_AT_ONCE = 1024  # few enough to stay in the processor's cache


@dataclass(frozen=True)
class Run:
    rom: Model
    q: Array  # (times reached, k)
    y: Array | None  # None if it diverged


def _simulate(rom: Model, training: Experiment) -> Run:
    blocks: list[Array] = []
    try:
        y = integrate(rom, training, sink=lambda _, block: blocks.append(block))
    except DivergedError:
        y = None
    return Run(rom, np.vstack(blocks) if blocks else rom.x0[None], y)


def is_hyper_reduced(fom: Model, V: Array) -> bool:
    return isinstance(fom, MatrixModel) and not fom.is_linear and V.size > _GALERKIN_UP_TO


def intermediate_run(fom: Model, V: Array, training: Experiment, q: Array, u: Array) -> Run:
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
        terms = [_interpolated(fom, index, V, q, u) for index in range(len(fom.nonlinear))]
        run = _simulate(galerkin.project_matrices(fom, V, V, terms), training)
        if run.y is not None:
            return run
    return _simulate(galerkin.project(fom, V, V), training)


def _interpolated(fom: MatrixModel, index: int, V: Array, q: Array, u: Array) -> Term:
    """DEIM's greedy choice is LU with row pivoting: a tenth of the cost of an SVD and Q-DEIM."""
    term, g = fom.nonlinear[index], fom._g[index]
    at_rest, values = fom._arguments(term, fom.x0), np.empty((len(q), term.into.shape[1]))
    for start in range(0, values.shape[1], _POINTS_AT_ONCE):
        block = slice(start, start + _POINTS_AT_ONCE)
        pairs = zip(at_rest, term.arguments.values(), strict=True)
        z = [z0[block] + q @ galerkin.times(G[block], V).T for z0, G in pairs]
        values[:, block] = g(*z, *u.T[:, :, None])
    values[~np.isfinite(values.sum(axis=1))] = 0
    L, swaps, _ = scipy.linalg.lapack.dgetrf(values.T, overwrite_a=True)
    size, points = len(swaps), np.arange(len(L))
    L[:size, :size] = np.tril(L[:size, :size], -1) + np.eye(size)
    for row, other in enumerate(swaps):
        points[[row, other]] = points[[other, row]]
    into = deim.interpolant(term.into[:, points].T @ V, L[:, :size], np.arange(size))
    return galerkin.restrict(fom, term, V, points[:size], into)


def telling_times(q: Array, count: int, phase: float = 0.0) -> Array:
    """Indices after the start of a run: half where its states differ most, half evenly spread."""
    modes = scipy.linalg.svd(q, full_matrices=False)[0][:, : count // 2]
    distinct = scipy.linalg.qr(modes.T, mode="r", pivoting=True)[1][: modes.shape[1]]
    even = (np.arange(count // 2) + 1 - phase) * (len(q) - 1) / (count // 2)
    return np.unique(np.concatenate([distinct, even.astype(int)]).clip(min(1, len(q) - 1)))


def mixtures(q: Array, u: Array, count: int = 32) -> tuple[Array, Array]:
    """States between rest and the given ones, to sample at before there is any trajectory."""
    weights = np.random.default_rng(0).dirichlet(np.full(len(q) + 1, 0.5), count)[:, 1:]
    return np.vstack([q, weights @ q]), np.vstack([u, weights @ u])


def ordered_by(run: Run, V: Array, training: Experiment) -> Basis:
    """The POD of the intermediate ROM's trajectory: an SVD of a small matrix."""
    _, sigma, right = scipy.linalg.svd(run.q, full_matrices=len(run.q) < V.shape[1])
    sigma = np.pad(sigma, (0, V.shape[1] - len(sigma)))
    return Basis(V @ right.T, sigma, samples=run.q @ right.T, sample_inputs=training.inputs)


def compress(fom: Model, basis: Basis, training: Experiment) -> Basis:
    assert basis.samples is not None and basis.sample_inputs is not None
    V = gram_schmidt(basis.V[:, : fom.n_states - 1], 1e-14)[0]  # of order n it would be the FOM
    q, u = mixtures(basis.samples, basis.sample_inputs)
    run = intermediate_run(fom, V, training, q @ (basis.V.T @ V), u)
    if is_hyper_reduced(fom, V) and run.y is not None:
        at = telling_times(run.q, V.shape[1] + 32)
        run = intermediate_run(fom, V, training, run.q[at], training.inputs[at])
    if run.y is None:
        reached = training.times[len(run.q) - 1]
        raise NumericalError(f"compress: the ROM of order {V.shape[1]} diverged at t = {reached:g}")
    ordered = ordered_by(run, V, training)
    return dataclasses.replace(ordered, warnings=basis.warnings, points=basis.points)
