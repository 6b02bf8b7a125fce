"""Proper orthogonal decomposition: the singular vectors of the FOM's training run."""

from nlmm.models.arrays import Array
from nlmm.models.model import Model
from nlmm.roms.interface import Basis, Snapshots
from nlmm.solvers.subspaces import numerical_rank, svd


def basis(fom: Model, snapshots: Snapshots) -> Basis:
    def keep(sigma: Array) -> int:
        """Far beyond the rank the vectors are noise, and forming them would only slow POD."""
        return len(sigma) if fom.n_states <= 256 else max(64, numerical_rank(sigma, 1e-14))

    V, sigma, q = svd(lambda rows: (snapshots.states[:, rows] - fom.x0[rows]).T, fom.n_states, keep)
    return Basis(V, sigma, samples=q.T, sample_inputs=snapshots.inputs, target=snapshots.outputs)
