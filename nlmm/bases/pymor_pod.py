"""pyMOR's POD of the FOM's training runs, centred about x0, with all fields of one size."""

from collections.abc import Iterator

import numpy as np

from nlmm.arrays import Array
from nlmm.bases.pymor_peer import import_pymor, quietly
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.precision import ROUNDING
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Traits
from nlmm.roms.snapshots import Snapshots

_SNAPSHOTS_AT_ONCE = 256


class Options(interface.Options):
    def check(self, fom: Model) -> None:
        import_pymor()


TRAITS = Traits(takes_singular_mass=True)


def basis(fom: Model, snapshots: Snapshots, options: Options) -> Basis:
    """Block by block, as in the incremental HAPOD, which is quicker and loses only rounding.

    `scipy_svd` is as accurate as `qr_svd`, and the faster. The method of snapshots, which is
    pyMOR's default, loses half the digits, and its default `rtol` would cut at 1e-7.
    """
    from pymor.algorithms.pod import pod
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    V, sigma = np.zeros((fom.n_states, 0)), np.zeros(0)
    with quietly():
        for block in _deviations(snapshots, fom.x0):
            columns = NumpyVectorSpace.from_numpy(np.hstack([V * sigma, block]))
            modes, sigma = pod(columns, rtol=ROUNDING, method="scipy_svd")
            V = modes.to_numpy()
    if not sigma.any():
        raise NumericalError("the training input does not move the model from its initial state")
    return Basis(V, sigma, samples=snapshots.thinned_samples(fom, V))


def _deviations(snapshots: Snapshots, x0: Array) -> Iterator[Array]:
    for run in snapshots.runs:
        for start in range(0, len(run.outputs), _SNAPSHOTS_AT_ONCE):
            yield (run.states[start : start + _SNAPSHOTS_AT_ONCE] - x0).T
