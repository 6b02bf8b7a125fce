"""Plain DEIM with one point a sample, which costs little more than the samples themselves."""

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, times
from nlmm.models.terms import PointwiseTerm, Term
from nlmm.precision import EPS
from nlmm.progress import progress
from nlmm.roms.hyper_reduction.fitting import pivoted_lu
from nlmm.roms.hyper_reduction.of_matrices import values_at
from nlmm.roms.interface import Samples

_POINTS_AT_ONCE = 2048  # few enough to stay in the processor's cache


def interpolated(
    term: PointwiseTerm, x0: Array, V: Array, W: Array | None, samples: Samples
) -> Term:
    """The reduced term. Without W it belongs to the outputs, which are not tested.

    The points are chosen by tournament pivoting: the winners so far meet one block after the other.
    So the values at all points are never in memory together.
    """
    size = len(samples)
    if term.n_points <= size or term.reduces:
        return term.projected(V, x0, W)
    effects = sp.csr_array(term.into.T)
    # A point counts by what it does to the equations, wherever the quadrature weights stand.
    influence = np.sqrt(effects.power(2).sum(axis=1))
    tested = np.zeros((effects.shape[1] if W is None else W.shape[1], size))
    points, winners = np.zeros(0, dtype=int), np.zeros((0, size))
    for start in progress(range(0, term.n_points, _POINTS_AT_ONCE), "interpolation points"):
        block = slice(start, start + _POINTS_AT_ONCE)
        with np.errstate(all="ignore"):
            values = values_at(term.restricted(V, x0, block, influence[None, block]), term, samples)
            tested += (effects[block] if W is None else times(effects[block], W)).T @ values
            rivals = np.vstack([winners, influence[block, None] * values])
        rivals[:, ~np.isfinite(tested.sum(axis=0))] = 0
        best = pivoted_lu(np.array(rivals, order="F"))[1][:size]
        points = np.append(points, start + np.arange(len(values)))[best]
        winners = rivals[best]
    tested[:, ~np.isfinite(tested.sum(axis=0))] = 0
    into = np.linalg.lstsq(winners.T, tested.T, EPS)[0].T
    return term.restricted(V, x0, points, into * influence[points])
