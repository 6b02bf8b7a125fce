"""Proper orthogonal decomposition: the singular vectors of the FOM's training run."""

from nlmm.arrays import Array
from nlmm.linalg.subspaces import numerical_rank, svd
from nlmm.models.model import Model
from nlmm.options import Count
from nlmm.roms import interface
from nlmm.roms.interface import Basis
from nlmm.roms.snapshots import Snapshots


class Options(interface.Options):
    vectors: Count | None = None
    """How many to keep. By default the numerical rank, within 512 MB, but at least 64."""


def basis(fom: Model, snapshots: Snapshots, options: Options) -> Basis:
    def keep(sigma: Array) -> int:
        """Far beyond the rank the vectors are noise, and forming them would only slow POD."""
        useful = len(sigma) if fom.n_states <= 256 else numerical_rank(sigma, 1e-14)
        return options.vectors or max(64, min(useful, 2**26 // fom.n_states))

    V, sigma, q = svd(lambda rows: (snapshots.states[:, rows] - fom.x0[rows]).T, fom.n_states, keep)
    return Basis(V, sigma, samples=snapshots.samples(fom, q.T), target=snapshots.outputs)
