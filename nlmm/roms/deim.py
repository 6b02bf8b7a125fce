"""Q-DEIM: each nonlinear term is evaluated at a few points, so that no step costs O(n)."""

import dataclasses

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dgeqp3

from nlmm.arrays import Array, times
from nlmm.errors import UnsupportedError
from nlmm.linalg.subspaces import numerical_rank, svd
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.models.terms import PointwiseTerm, Term
from nlmm.options import Count
from nlmm.roms import galerkin
from nlmm.roms.interface import Basis, Builder, Samples, require_matrix_model
from nlmm.simulation.integration import trajectory
from nlmm.simulation.runs import Training

_MOST_SAMPLES = 512
_POINTS_AT_ONCE = 1024  # few enough to stay in the processor's cache


class Options(galerkin.Options):
    deim_points: Count | None = None
    """Points for each term. The default is twice the order, or the rank of the samples if less."""

    def check(self, fom: Model) -> None:
        require_matrix_model(fom, "rom: deim")


def rom(fom: MatrixModel, basis: Basis, options: Options, training: Training | None) -> Builder:
    if basis.samples is None and training and fom.nonlinear:
        # The basis knows no states of its own, so its Galerkin ROM's run provides them.
        whole = galerkin.rom(fom, basis, options)(min(basis.rank, basis.V.shape[1]))
        q = np.vstack([trajectory(whole, run)[1] for run in training.runs])
        q = np.pad(q, ((0, 0), (0, basis.V.shape[1] - whole.n_states)))
        basis = dataclasses.replace(
            basis, samples=Samples(q, training.inputs, training.mu_values(fom))
        )
    parts = [_split(fom, term, basis, options.deim_points) for term in fom.terms]

    def build(order: int) -> Model:
        V, W = galerkin.sides(fom, basis, order, options)
        terms, linear = [], np.zeros((order, order))
        for term, (slopes, modes) in zip(fom.terms, parts, strict=True):
            U, tested = modes[:, : options.deim_points or 2 * order], term.into.T @ W
            points = dgeqp3(np.array(U.T, order="F"), overwrite_a=True)[1][: U.shape[1]] - 1
            reduced = term.restricted(V, fom.x0, points, interpolant(tested, U, points))
            terms.append(reduced)
            for slope, G in zip(slopes, term.arguments.values(), strict=True):
                change = slope[:, None] * (G @ V)  # put right what interpolation makes of it
                linear += tested.T @ change - reduced.into @ change[points]
        return fom.projected_with(V, W, terms, linear)

    return build


def _split(
    fom: MatrixModel, term: PointwiseTerm, basis: Basis, size: int | None
) -> tuple[list[Array], Array]:
    """A term's slopes at the initial state, and the singular vectors of what they leave of g.

    The linear part is projected exactly, since in a diffusion term it decides stability.
    """
    if basis.samples is None:
        raise UnsupportedError("rom: deim needs states to sample at; give a training input")
    samples = basis.samples[:: -(-len(basis.samples) // _MOST_SAMPLES)]
    V, q, u, g = basis.V, samples.q, samples.u, term.g
    at_rest = term.arguments_at(fom.x0)
    slopes = [np.nan_to_num(s, posinf=0, neginf=0) for s in term.slopes(fom.x0, u.mean(axis=0))]

    def remainder(points: slice) -> Array:
        changes = [times(G[points], V) @ q.T for G in term.arguments.values()]
        values = g(*(z[points, None] + dz for z, dz in zip(at_rest, changes, strict=True)), *u.T)
        return values - sum(s[points, None] * dz for s, dz in zip(slopes, changes, strict=True))

    def keep(sigma: Array) -> int:
        return size or max(1, min(numerical_rank(sigma, 1e-13), 2 * V.shape[1]))

    count = term.into.shape[1]
    return slopes, np.eye(count) if size and size >= count else svd(remainder, count, keep)[0]


def interpolant(tested: Array, U: Array, points: Array) -> Array:
    """With tested = F^T W: W^T F g becomes W^T F U U[points]^-1 g[points]."""
    return np.linalg.solve(U[points].T, U.T @ tested).T


def quick_rom(fom: MatrixModel, V: Array, W: Array, samples: Samples) -> Model:
    """A hyper-reduced ROM with one point a sample, for a ROM that is run once and dropped."""
    terms = [_interpolated(fom, term, V, samples.q, samples.u) for term in fom.terms]
    return fom.projected_with(V, W, terms)


def _interpolated(fom: MatrixModel, term: PointwiseTerm, V: Array, q: Array, u: Array) -> Term:
    """DEIM's greedy choice is LU with row pivoting: a tenth of the cost of an SVD and Q-DEIM."""
    at_rest, values = term.arguments_at(fom.x0), np.empty((len(q), term.into.shape[1]))
    for start in range(0, values.shape[1], _POINTS_AT_ONCE):
        block = slice(start, start + _POINTS_AT_ONCE)
        pairs = zip(at_rest, term.arguments.values(), strict=True)
        z = [z0[block] + q @ times(G[block], V).T for z0, G in pairs]
        values[:, block] = term.g(*z, *u.T[:, :, None])
    values[~np.isfinite(values.sum(axis=1))] = 0
    L, swaps, _ = scipy.linalg.lapack.dgetrf(values.T, overwrite_a=True)
    size, points = len(swaps), np.arange(len(L))
    L[:size, :size] = np.tril(L[:size, :size], -1) + np.eye(size)
    for row, other in enumerate(swaps):
        points[[row, other]] = points[[other, row]]
    into = interpolant(term.into[:, points].T @ V, L[:, :size], np.arange(size))
    return term.restricted(V, fom.x0, points[:size], into)
