"""Proper orthogonal decomposition: the singular vectors of the FOM's training runs."""

from collections.abc import Callable

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.linalg.subspaces import MOST_ENTRIES, numerical_rank, svd
from nlmm.models.model import Model
from nlmm.options import Count
from nlmm.precision import ROUNDING
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Evidence, Traits
from nlmm.roms.snapshots import Snapshots, Trajectory

_FEWEST_VECTORS = 64
_SMALL_MODEL = 256  # up to this order all vectors are kept, so that any r_defl can be had
_CARRIED = 1e-13  # of the first singular value: what one run hands on to the next


class Options(interface.Options):
    vectors: Count | None = None
    """How many to keep. By default the numerical rank, within 512 MB, but at least 64."""


TRAITS = Traits(takes_singular_mass=True)


def basis(fom: Model, snapshots: Snapshots, options: Options) -> Basis:
    """One run at a time is added to the decomposition, so that only one is ever in memory."""
    n = fom.n_states

    def count(sigma: Array, tolerance: float) -> int:
        useful = len(sigma) if n <= _SMALL_MODEL else numerical_rank(sigma, tolerance)
        return max(_FEWEST_VECTORS, min(useful, MOST_ENTRIES // n))

    *earlier_runs, last_run = snapshots.runs
    carried = np.zeros((n, 0))
    for run in earlier_runs:
        rows = _beside(carried, run, fom.x0)
        V, sigma, _ = svd(rows, n, lambda s: max(options.vectors or 0, count(s, _CARRIED)))
        carried = V * sigma[: V.shape[1]]
    rows = _beside(carried, last_run, fom.x0)
    # Forming the vectors that are only rounding would slow POD, and add nothing.
    V, sigma, q = svd(rows, n, lambda s: options.vectors or count(s, ROUNDING))
    if not sigma.any():
        raise NumericalError("the training input does not move the model from its initial state")
    samples = snapshots.thinned_samples(fom, V) if earlier_runs else snapshots.samples(fom, q.T)
    return Basis(V, sigma, samples=samples, evidence=Evidence(snapshots.outputs))


def _beside(carried: Array, run: Trajectory, x0: Array) -> Callable[[slice], Array]:
    def rows(block: slice) -> Array:
        deviations = (run.states[:, block] - x0[block]).T
        return np.hstack([carried[block], deviations]) if carried.size else deviations

    return rows
