"""From a model and a method to a ROM. `reduce` and the workflow's jobs take the same steps."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmm import methods
from nlmm.bases._deflation import deflate, share_fields
from nlmm.errors import DivergedError, InputError, Notice, NumericalError, UnsupportedError
from nlmm.methods import Half
from nlmm.models.arrays import Array, as_matrix, dense
from nlmm.models.model import Model, check_model
from nlmm.models.signals import as_signal
from nlmm.models.time_grid import Scheme, TimeGrid
from nlmm.options import Options, Order, Positive, validate
from nlmm.roms.interface import Basis, Builder, Snapshots
from nlmm.solvers.cost import measured
from nlmm.solvers.metrics import relative_error
from nlmm.solvers.simulation import Experiment, integrate, trajectory


def build_basis(
    fom: Model, kind: Half, shared: bool, training: Experiment | None, snapshots: Snapshots | None
) -> Basis:
    found = kind(fom, training=training, snapshots=snapshots)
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
    return Basis(V, sigma, None, snapshots.coordinates(V, fom.x0), snapshots.inputs)


def order_of(basis: Basis, r_defl: int | str) -> tuple[int, list[str]]:
    """The order that `r_defl` asks for, and a warning if it is past the numerical rank."""
    size = basis.V.shape[1]
    order = size if isinstance(r_defl, str) else r_defl
    if order > size:
        raise UnsupportedError(f"r_defl = {order}, but the basis has only {size} vectors")
    noise = f"the basis has numerical rank {basis.rank}, so its last vectors are rounding noise"
    return order, [noise] * (order > basis.rank)


@dataclass(frozen=True)
class Target:
    """The FOM's outputs as far as they are known without a reference run."""

    y: Array
    error: float

    def estimate(self, y: Array) -> tuple[float, list[str]]:
        """An estimate of `rel_l1`, and a warning if it cannot be trusted."""
        distance = relative_error(self.y, y)
        doubt = f"error_estimate is not reliable: its reference is good to only {self.error:.0e}"
        estimate = max(distance, self.error) if np.isfinite(self.error) else np.nan
        return estimate, [doubt] * (not self.error <= distance / 2)


def find_target(fom: Model, experiment: Experiment, basis: Basis | None = None) -> Target:
    """What the basis knows of this input; or else auto_nlmm's intermediate ROM, enriched for it.

    A ROM enriched for another input would share the blind spots of the ROM that it is to judge.
    """
    if basis is None or basis.target is None:
        basis = methods.half("kind", "auto_nlmm", {})(fom, training=experiment)
    assert basis is not None and basis.target is not None
    return Target(basis.target, basis.target_error)


def smallest_rom(
    build: Builder, basis: Basis, training: Experiment, target: Target, tolerance: float
) -> tuple[Model, float]:
    """The first order whose estimate meets the tolerance. Errors do not fall monotonically."""
    if not target.error <= tolerance:
        raise NumericalError(
            f"tolerance {tolerance:g} cannot be verified: errors are known to only "
            f"{target.error:.0e} (auto_nlmm's `accuracy` and budget set that)"
        )
    best = np.inf
    for order in range(1, basis.V.shape[1] + 1):
        try:
            rom = build(order)
            estimate = relative_error(target.y, integrate(rom, training)) + target.error
        except NumericalError:
            continue
        if estimate <= tolerance:
            return rom, estimate
        best = min(best, estimate)
    raise NumericalError(f"no order meets tolerance {tolerance:g}; the best estimate is {best:.1e}")


class _Size(Options):
    r_defl: Order | None
    tolerance: Positive | None


def reduce(
    fom: Model,
    kind: Any,
    *,
    r_defl: int | str | None = None,
    tolerance: float | None = None,
    train: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    scheme: Scheme = "implicit_euler",
    **options: Any,
) -> Model:
    """The ROM of order `r_defl` (by default the whole basis), or the smallest within `tolerance`.

    `kind` and `options` are as in a study; `kind` may also be your own function. The ROM's
    `info` holds the rank, the singular values, the messages and the cost.
    """
    check_model(fom)
    method = methods.resolve(kind, options, ("r_defl", "tolerance", "train", "t_end", "dt"))
    method.check(fom)
    size = validate(_Size, {"r_defl": r_defl, "tolerance": tolerance})
    if size.r_defl and size.tolerance:
        raise InputError("give r_defl or tolerance, not both")
    if method.kind.options._has_own_order() and (
        size.tolerance or size.r_defl not in (None, "full")
    ):
        raise InputError(
            f"this {method.kind.name} basis has its own order, so r_defl must be 'full'"
        )
    training = None
    if train is not None or size.tolerance or method.needs_training(fom):
        if train is None or t_end is None or dt is None:
            raise InputError(f"{method.kind.name} needs `train`, `t_end` and `dt` here")
        grid = validate(TimeGrid, {"t_end": t_end, "dt": dt, "scheme": scheme})
        training = Experiment(as_signal(train, fom.n_inputs), grid)
        training.inputs  # noqa: B018 (a wrong signal fails here, before any work)

    with measured(fom.n_states) as cost:
        snapshots, estimate = None, None
        if training and method.needs_snapshots(fom):
            snapshots = Snapshots(training.times, training.inputs, *trajectory(fom, training))
        basis = build_basis(fom, method.kind, method.share_fields, training, snapshots)
        build = method.rom(fom, basis=basis, training=training, snapshots=snapshots)
        problems = list(basis.warnings)
        if training and size.tolerance:
            target = find_target(fom, training, basis)
            rom, estimate = smallest_rom(build, basis, training, target, size.tolerance)
        else:
            order, noise = order_of(basis, size.r_defl or "full")
            rom, problems = build(order), problems + noise
    doubts: list[str] = []
    if training and estimate is None and method.kind.options._estimates_errors():
        try:
            estimate, doubts = find_target(fom, training, basis).estimate(integrate(rom, training))
        except DivergedError as error:
            problems.append(f"on the training input the ROM {error}")
    for problem in problems:
        warnings.warn(problem, Notice, stacklevel=2)
    rom.info = {
        "message": "; ".join([*basis.notes, *problems, *doubts]),
        "basis_rank": basis.rank,
        "singular_values": basis.singular_values,
        "points": dict(basis.points),
        "error_estimate": estimate,
        "reduction_s": cost.seconds,
        "fom_steps": cost.fom_steps,
        "factorizations": cost.factorizations,
    }
    return rom
