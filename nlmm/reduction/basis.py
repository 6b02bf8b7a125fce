"""Running the `kind` of a method, on a model whose fields are of one size."""

from dataclasses import replace
from typing import Any

import numpy as np

from nlmm.analysis.sizes import probed_sizes
from nlmm.analysis.units import Units, may_need_units
from nlmm.arrays import Array, as_matrix, dense
from nlmm.bases.deflation import deflate, share_fields
from nlmm.errors import DivergedError, NumericalError
from nlmm.models.model import Model
from nlmm.reduction.algebraic import prepared
from nlmm.reduction.methods import Choice
from nlmm.roms.interface import Basis, Request
from nlmm.roms.snapshots import Snapshots
from nlmm.simulation.constraints import consistent_state, constraints_of
from nlmm.simulation.integration import consistent_start
from nlmm.simulation.runs import Case, Training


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
    """The basis, in the model's own states whatever the kind was handed."""
    # What the kind does not ask for must not change its basis: a study would not hand it over.
    snapshots = snapshots if kind.needs("snapshots", fom) else None
    sees_inputs = snapshots is not None or kind.needs("training", fom)
    offset = _consistent_offset(fom, training if sees_inputs else None)
    fom = prepared(fom, offset, stabilize)
    units = None
    if stabilize and kind.traits.takes_scaled_model(kind.options):
        units = _first_units(fom, training if sees_inputs else None, snapshots)
    handed = fom
    if units is not None:
        handed = fom.rescaled(units.states, units.equations)
        training = training and training.rescaled(units.states)
        snapshots = snapshots and snapshots.rescaled(units.states)
    with np.errstate(all="ignore"):  # what is not finite is caught where it is used
        found = kind(
            handed,
            training=training,
            snapshots=snapshots,
            cases=training.cases if training else (Case(),),
            stabilize=stabilize,
            request=request or Request(),
        )
    if not isinstance(found, Basis):
        found = _from_columns(fom, found, kind.name, snapshots, stabilize)
    elif units is not None:
        found = _in_own_states(found, units)
    if snapshots is not None and found.target is None:
        found = replace(found, target=snapshots.outputs, target_error=0.0)
    found = replace(found, offset=offset, interpolates=kind.has_own_order)
    return share_fields(fom, found) if shared else found


def _consistent_offset(fom: Model, training: Training | None) -> Array | None:
    """With a singular E: where the first run starts, or the model at rest if no input is known."""
    if constraints_of(fom) is None:
        return None
    if training is not None:
        return consistent_start(fom, training.runs[0], fom.x0)
    try:
        return consistent_state(fom, fom.x0, np.zeros(fom.n_inputs))
    except DivergedError:
        return fom.x0  # zero is no input that this model takes


def _first_units(
    fom: Model, training: Training | None, snapshots: Snapshots | None
) -> Units | None:
    """None for a model that is of one size as it stands."""
    u = training.inputs[0] if training else None
    if not may_need_units(fom, u):
        return None
    sizes = snapshots.sizes(fom.x0) if snapshots else probed_sizes(fom, training)
    units = Units.of(fom, sizes, u)
    return units if units.is_needed else None


def _in_own_states(basis: Basis, units: Units) -> Basis:
    extra = dict(basis.extra)
    if "nu" in extra:
        extra["nu"] = extra["nu"] / units.states
    return replace(
        basis,
        V=basis.V / units.states[:, None],
        W=None if basis.W is None else units.equations[:, None] * basis.W,
        units=units if basis.units is None else basis.units.after(units),
        fallbacks={words: _in_own_states(other, units) for words, other in basis.fallbacks.items()},
        extra=extra,
    )


def _from_columns(
    fom: Model, given: Any, name: str, snapshots: Snapshots | None, stabilize: bool
) -> Basis:
    """A user's method returns columns, the most important first. Their order is kept."""
    columns = dense(as_matrix(given, f"the basis that {name} returned", fom.n_states, None))
    units = _units_of_columns(fom, columns, snapshots) if stabilize else None
    weights = np.ones((fom.n_states, 1)) if units is None else units.states[:, None]
    V, sigma = deflate(weights * columns, gram_schmidt=True, svd=False)
    if not V.size:
        raise NumericalError(f"the basis that {name} returned is zero")
    V = V / weights
    samples = snapshots.samples(fom, snapshots.coordinates(V, fom.x0, units)) if snapshots else None
    return Basis(V, sigma, samples=samples, units=units, keeps_order=True)


def _units_of_columns(fom: Model, columns: Array, snapshots: Snapshots | None) -> Units | None:
    if not may_need_units(fom):
        return None
    units = Units.of(fom, snapshots.sizes(fom.x0) if snapshots else np.abs(columns).max(axis=1))
    return units if units.is_needed else None
