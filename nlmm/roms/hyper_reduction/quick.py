"""Plain DEIM with one point a sample, which costs little more than the samples themselves."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from nlmm.arrays import Array, dense, times
from nlmm.linalg.subspaces import row_blocks
from nlmm.models.terms import PointwiseTerm, Term
from nlmm.roms.hyper_reduction.fitting import pivoted_lu
from nlmm.roms.hyper_reduction.of_matrices import values_at
from nlmm.roms.interface import Samples

_POINTS_AT_ONCE = 1024  # few enough to stay in the processor's cache


def interpolated(
    term: PointwiseTerm, x0: Array, V: Array, W: Array | None, samples: Samples
) -> Term:
    """The reduced term. Without W it belongs to the outputs, which are not tested."""
    size = len(samples)
    if term.n_points <= size or term.reduces:
        into = dense(term.into) if W is None else W.T @ term.into
        return term.restricted(V, x0, slice(None), into)
    F = sp.csr_array(term.into)
    # A point counts by what it does to the equations, wherever the quadrature weights stand.
    influence = np.sqrt(np.bincount(F.indices, F.data**2, minlength=term.n_points))
    values = np.empty((term.n_points, size), order="F")
    for start in range(0, term.n_points, _POINTS_AT_ONCE):
        block = slice(start, start + _POINTS_AT_ONCE)
        part = term.restricted(V, x0, block, influence[None, block])
        with np.errstate(all="ignore"):
            np.multiply(values_at(part, term, samples), part.into.T, out=values[block])
    values[:, ~np.isfinite(values.sum(axis=0))] = 0

    # The factor L spans the samples, and is triangular at the chosen points.
    L, order = pivoted_lu(values)
    L[:size] = np.tril(L[:size], -1) + np.eye(size)
    unweighted = F.data / np.where(influence > 0, influence, 1)[F.indices]
    F = sp.csr_array((unweighted, np.argsort(order)[F.indices], F.indptr), shape=F.shape)
    if W is None:
        tested = times(F, L)
    else:
        tested = np.zeros((W.shape[1], size))
        for rows in row_blocks(len(W)):
            tested += W[rows].T @ times(F[rows], L)
    into = scipy.linalg.solve_triangular(L[:size], tested.T, trans="T", lower=True).T
    return term.restricted(V, x0, order[:size], into * influence[order[:size]])
