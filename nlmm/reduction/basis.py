"""Running the `kind` of a method."""

from typing import Any

from nlmm.arrays import as_matrix, dense
from nlmm.bases.deflation import deflate, share_fields
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.reduction.methods import Choice
from nlmm.roms.interface import Basis, Request
from nlmm.roms.snapshots import Snapshots
from nlmm.simulation.runs import Training


def build_basis(
    fom: Model,
    kind: Choice,
    training: Training | None,
    snapshots: Snapshots | None,
    *,
    shared: bool = False,
    stabilize: bool = True,
    request: Request | None = None,
) -> Basis:
    found = kind(
        fom,
        training=training,
        snapshots=snapshots,
        stabilize=stabilize,
        request=request or Request(),
    )
    if not isinstance(found, Basis):
        found = _from_columns(fom, found, kind.name, snapshots)
    return share_fields(fom, found) if shared else found


def _from_columns(fom: Model, columns: Any, name: str, snapshots: Snapshots | None) -> Basis:
    """A user's method returns columns, the most important first. Their order is kept."""
    columns = dense(as_matrix(columns, f"the basis that {name} returned", fom.n_states, None))
    V, sigma = deflate(columns, gram_schmidt=True, svd=False)
    if not V.size:
        raise NumericalError(f"the basis that {name} returned is zero")
    if snapshots is None:
        return Basis(V, sigma)
    return Basis(V, sigma, None, snapshots.samples(fom, snapshots.coordinates(V, fom.x0)))
