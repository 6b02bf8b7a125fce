"""Q-DEIM: each nonlinear term is evaluated at a few points, so that no step costs O(n)."""

import dataclasses

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dgeqp3

from nlmm.arrays import Array, as_real, dense, times
from nlmm.errors import UnsupportedError
from nlmm.linalg.subspaces import numerical_rank, svd
from nlmm.models.affine import FIXED, Affine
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
    parts = [_split(fom, term, basis, options.deim_points) for term in fom.expression_terms]

    def build(order: int) -> Model:
        V, W = galerkin.sides(fom, basis, order, options)
        terms, linear = [], np.zeros((order, order))
        for term, (slopes, modes) in zip(fom.expression_terms, parts, strict=True):
            U, tested = modes[:, : options.deim_points or 2 * order], term.into.T @ W
            points = dgeqp3(np.array(U.T, order="F"), overwrite_a=True)[1][: U.shape[1]] - 1
            reduced = term.restricted(V, fom.x0, points, interpolant(tested, U, points))
            terms.append(reduced)
            for slope, G in zip(slopes, term.state_arguments.values(), strict=True):
                change = slope[:, None] * (G @ V)  # put right what interpolation makes of it
                linear += tested.T @ change - reduced.into @ change[points]
        reduced_parts = fom.linear_parts(V, W) | fom.projected_terms(V, W) | {"nonlinear": terms}
        A = Affine.checked(reduced_parts["A"], "A", fom.mu, as_real).plus({FIXED: linear})
        return fom.reduced_model(V, W, reduced_parts | {"A": A})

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
    V, q, u = basis.V, samples.q, samples.u
    slopes = [np.nan_to_num(s, posinf=0, neginf=0) for s in term.slopes(fom.x0, u.mean(axis=0))]

    def remainder(points: slice) -> Array:
        changes = [times(G[points], V) @ q.T for G in term.state_arguments.values()]
        values = _values(fom, term, V, samples, points)
        return values - sum(s[points, None] * dz for s, dz in zip(slopes, changes, strict=True))

    def keep(sigma: Array) -> int:
        return size or max(1, min(numerical_rank(sigma, 1e-13), 2 * V.shape[1]))

    count = term.into.shape[1]
    return slopes, np.eye(count) if size and size >= count else svd(remainder, count, keep)[0]


def interpolant(tested: Array, U: Array, points: Array) -> Array:
    """With tested = F^T W: W^T F g becomes W^T F U U[points]^-1 g[points]."""
    return np.linalg.solve(U[points].T, U.T @ tested).T


def is_possible(fom: Model) -> bool:
    """Whether the model has something nonlinear that can be evaluated at single points."""
    return isinstance(fom, MatrixModel) and bool(fom.nonlinear)


def _values(
    fom: MatrixModel, term: PointwiseTerm, V: Array, samples: Samples, points: slice
) -> Array:
    part = term.restricted(V, fom.x0, points, term.into)
    z = [G @ samples.q.T + part.offsets[name][:, None] for name, G in part.arguments.items()]
    for argument, name in zip(z, part.arguments, strict=True):
        if name in part.inputs:
            argument += part.inputs[name] @ samples.u.T
    shape = len(range(term.n_points)[points]), len(samples)
    return np.broadcast_to(term.g(*z, *samples.u.T, *samples.mu.T), shape)


def quick_rom(fom: MatrixModel, V: Array, W: Array, samples: Samples) -> Model:
    """A hyper-reduced ROM with one point a sample, for a ROM that is run once and dropped."""
    terms = [_interpolated(fom, term, V, W, samples) for term in fom.expression_terms]
    outputs = [t.restricted(V, fom.x0, slice(None), dense(t.into)) for t in fom.terms_of_output]
    parts = fom.linear_parts(V, W) | {"nonlinear": terms, "output_terms": outputs}
    return fom.reduced_model(V, W, parts)


def _interpolated(
    fom: MatrixModel, term: PointwiseTerm, V: Array, W: Array, samples: Samples
) -> Term:
    """DEIM's greedy choice is LU with row pivoting: a tenth of the cost of an SVD and Q-DEIM."""
    values = np.empty((len(samples), term.n_points))
    for start in range(0, term.n_points, _POINTS_AT_ONCE):
        block = slice(start, start + _POINTS_AT_ONCE)
        values[:, block] = _values(fom, term, V, samples, block).T
    values[~np.isfinite(values.sum(axis=1))] = 0
    L, swaps, _ = scipy.linalg.lapack.dgetrf(values.T, overwrite_a=True)
    size, points = len(swaps), np.arange(len(L))
    L[:size, :size] = np.tril(L[:size, :size], -1) + np.eye(size)
    for row, other in enumerate(swaps):
        points[[row, other]] = points[[other, row]]
    into = interpolant(term.into[:, points].T @ W, L[:, :size], np.arange(size))
    return term.restricted(V, fom.x0, points[:size], into)
