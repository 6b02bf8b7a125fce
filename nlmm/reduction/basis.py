"""Running the `kind` of a method, on a model whose fields are of one size."""

from dataclasses import replace
from typing import Any

import numpy as np

from nlmm.analysis.scaling import Scaling
from nlmm.analysis.sizes import hidden_fields, probed_sizes
from nlmm.arrays import Array, as_matrix, dense
from nlmm.bases.deflation import deflate, in_scaling, share_fields, state_sizes
from nlmm.errors import DivergedError, InputError, NumericalError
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
    seen = training if snapshots is not None or kind.needs("training", fom) else None
    offset = consistent_offset(fom, seen)
    fom = prepared(fom, offset, stabilize)
    scaling = Scaling.ones(fom.n_states)
    takes_scaled_model = kind.traits.takes_scaled_model(kind.options)
    if stabilize and len(fom.fields) > 1 and (takes_scaled_model or not kind.is_built_in):
        scaling = Scaling.of(fom, snapshots.sizes(fom.x0) if snapshots else probed_sizes(fom, seen))

    def call(model: Model, training: Training | None, snapshots: Snapshots | None) -> Any:
        with np.errstate(all="ignore"):  # what is not finite is caught where it is used
            return kind(
                model,
                training=training,
                snapshots=snapshots,
                cases=training.cases if training else (Case(),),
                stabilize=stabilize,
                request=request or Request(),
            )

    if takes_scaled_model and not scaling.is_uniform:
        scaled = call(
            fom.rescaled(scaling.states, scaling.equations),
            training and training.rescaled(scaling.states),
            snapshots and snapshots.rescaled(scaling.states),
        )
        found = _in_own_states(scaled, scaling)
    else:
        found = call(fom, training, snapshots)
    if not isinstance(found, Basis):
        found = _from_columns(fom, found, kind.name, snapshots, scaling)
    evidence = found.evidence
    if snapshots is not None and evidence.target is None:
        evidence = replace(evidence, target=snapshots.outputs, target_error=0.0)
    found = replace(found, evidence=evidence, offset=offset, interpolates=kind.has_own_order)
    found = _in_own_scaling(fom, found, seen, stabilize)
    return share_fields(fom, found) if shared else found


def consistent_offset(fom: Model, training: Training | None) -> Array | None:
    """With a singular E: where the first run starts, or the model at rest if no input is known."""
    if constraints_of(fom) is None:
        return None
    if training is not None:
        return consistent_start(fom, training.runs[0], fom.x0)
    try:
        return consistent_state(fom, fom.x0, np.zeros(fom.n_inputs))
    except DivergedError:
        return fom.x0  # zero is no input that this model takes


def _in_own_scaling(fom: Model, basis: Basis, training: Training | None, stabilize: bool) -> Basis:
    """The vectors show how far each state moves, where no run has, and fields not declared."""
    is_guess = basis.evidence.target is None and not basis.keeps_order
    if len(fom.fields) > 1 and not is_guess:
        return basis
    one_sided = [basis, *basis.fallbacks.values()][-1]
    sizes = state_sizes(replace(one_sided, scaling=basis.scaling))
    hidden = hidden_fields(fom, sizes, training.runs[0].inputs[0] if training else None)
    if hidden:
        basis = basis.noting(warnings=[hidden.notice])
    if not stabilize or basis.interpolates:
        return basis
    scaling = Scaling.of(fom, sizes, hidden.labels if hidden else None)
    if scaling.is_uniform and basis.scaling.is_uniform:
        return basis
    if basis.W is None:
        return in_scaling(basis, scaling)
    fallbacks = {
        words: in_scaling(other, scaling) if other.W is None else other
        for words, other in basis.fallbacks.items()
    }
    return replace(basis, scaling=scaling, fallbacks=fallbacks)


def _in_own_states(basis: Basis, scaling: Scaling) -> Basis:
    extra = dict(basis.extra)
    if "nu" in extra:
        extra["nu"] = extra["nu"] / scaling.states
    return replace(
        basis,
        V=basis.V / scaling.states[:, None],
        W=None if basis.W is None else scaling.equations[:, None] * basis.W,
        scaling=Scaling(
            scaling.states * basis.scaling.states, scaling.equations * basis.scaling.equations
        ),
        fallbacks={
            words: _in_own_states(other, scaling) for words, other in basis.fallbacks.items()
        },
        extra=extra,
    )


def _from_columns(
    fom: Model, given: Any, name: str, snapshots: Snapshots | None, scaling: Scaling
) -> Basis:
    """A user's method returns V or (V, W), the most important columns first. Their order stays."""

    def orthonormal(matrix: Any, what: str, weights: Array) -> tuple[Array, Array, int]:
        what = f"the {what} that {name} returned"
        columns = dense(as_matrix(matrix, what, fom.n_states, None))
        Q, sigma = deflate(weights[:, None] * columns, gram_schmidt=True, svd=False)
        if not Q.size:
            raise NumericalError(f"{what} is zero")
        return Q / weights[:, None], sigma, columns.shape[1]

    is_pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 2
    V, sigma, count = orthonormal(given[0] if is_pair else given, "basis", scaling.states)
    W = None
    if is_pair:
        W, _, tests = orthonormal(given[1], "test basis", 1 / scaling.equations)
        if tests != count:
            raise InputError(f"{name} returned a V of {count} columns, but a W of {tests}")
        if min(V.shape[1], W.shape[1]) < count:
            raise NumericalError(
                f"of the {count} columns that {name} returned, only {V.shape[1]} of V and "
                f"{W.shape[1]} of W are independent, so they cannot be paired"
            )
    samples = None
    if snapshots:
        samples = snapshots.samples(fom, snapshots.coordinates(V, fom.x0, scaling))
    return Basis(V, sigma, W, samples, scaling, keeps_order=True)
