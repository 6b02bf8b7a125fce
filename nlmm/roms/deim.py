"""Q-DEIM: each nonlinear term is evaluated at a few points, so that no step costs O(n)."""

import dataclasses

import numpy as np
from scipy.linalg.lapack import dgeqp3

from nlmm.errors import UnsupportedError
from nlmm.models.arrays import Array
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Count
from nlmm.roms import galerkin
from nlmm.roms.interface import Basis, Builder, require_matrix_model
from nlmm.solvers.simulation import Experiment, trajectory
from nlmm.solvers.subspaces import numerical_rank, svd

_MOST_SAMPLES = 512


class Options(galerkin.Options):
    deim_points: Count | None = None
    """Points for each term. The default is twice the order, or the rank of the samples if less."""

    def check(self, fom: Model) -> None:
        require_matrix_model(fom, "rom: deim")


def rom(fom: MatrixModel, basis: Basis, options: Options, training: Experiment | None) -> Builder:
    if basis.samples is None and training and fom.nonlinear:
        # The basis knows no states of its own, so its Galerkin ROM's run provides them.
        whole = galerkin.rom(fom, basis, options)(min(basis.rank, basis.V.shape[1]))
        q = trajectory(whole, training)[1]
        q = np.pad(q, ((0, 0), (0, basis.V.shape[1] - whole.n_states)))
        basis = dataclasses.replace(basis, samples=q, sample_inputs=training.inputs)
    parts = [_split(fom, index, basis, options.deim_points) for index in range(len(fom.nonlinear))]

    def build(order: int) -> Model:
        V, W = galerkin.sides(fom, basis, order, options)
        terms, linear = [], np.zeros((order, order))
        for term, (slopes, modes) in zip(fom.nonlinear, parts, strict=True):
            U, tested = modes[:, : options.deim_points or 2 * order], term.into.T @ W
            points = dgeqp3(np.array(U.T, order="F"), overwrite_a=True)[1][: U.shape[1]] - 1
            reduced = galerkin.restrict(fom, term, V, points, interpolant(tested, U, points))
            terms.append(reduced)
            for slope, G in zip(slopes, term.arguments.values(), strict=True):
                change = slope[:, None] * (G @ V)  # put right what interpolation makes of it
                linear += tested.T @ change - reduced.into @ change[points]
        return galerkin.project_matrices(fom, V, W, terms, linear)

    return build


def _split(
    fom: MatrixModel, index: int, basis: Basis, size: int | None
) -> tuple[list[Array], Array]:
    """A term's slopes at the initial state, and the singular vectors of what they leave of g.

    The linear part is projected exactly, since in a diffusion term it decides stability.
    """
    if basis.samples is None or basis.sample_inputs is None:
        raise UnsupportedError("rom: deim needs states to sample at; give a training input")
    term, g, stride = fom.nonlinear[index], fom._g[index], -(-len(basis.samples) // _MOST_SAMPLES)
    V, q, u = basis.V, basis.samples[::stride], basis.sample_inputs[::stride]
    at_rest = fom._arguments(term, fom.x0)
    slopes = [
        np.nan_to_num(d(*at_rest, *u.mean(axis=0)), posinf=0, neginf=0) for d in fom._slopes[index]
    ]

    def remainder(points: slice) -> Array:
        changes = [galerkin.times(G[points], V) @ q.T for G in term.arguments.values()]
        values = g(*(z[points, None] + dz for z, dz in zip(at_rest, changes, strict=True)), *u.T)
        return values - sum(s[points, None] * dz for s, dz in zip(slopes, changes, strict=True))

    def keep(sigma: Array) -> int:
        return size or max(1, min(numerical_rank(sigma, 1e-13), 2 * V.shape[1]))

    count = term.into.shape[1]
    return slopes, np.eye(count) if size and size >= count else svd(remainder, count, keep)[0]


def interpolant(tested: Array, U: Array, points: Array) -> Array:
    """With tested = F^T W: W^T F g becomes W^T F U U[points]^-1 g[points]."""
    return np.linalg.solve(U[points].T, U.T @ tested).T
