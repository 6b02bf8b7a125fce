"""From a model and a method to a ROM. `reduce` and the workflow's jobs take the same steps."""

import warnings
from typing import Any

from nlmm.cost import measured
from nlmm.errors import DivergedError, InputError, Notice
from nlmm.models.model import Model, check_model
from nlmm.options import Options, Order, Positive, validate
from nlmm.reduction import methods
from nlmm.reduction.basis import build_basis
from nlmm.reduction.family import RomFamily
from nlmm.reduction.targets import find_target
from nlmm.roms.snapshots import Snapshots, Trajectory
from nlmm.simulation.integration import training_outputs, trajectory
from nlmm.simulation.runs import Run, Training
from nlmm.simulation.signals import as_signal
from nlmm.simulation.time_grid import Scheme, TimeGrid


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
    if method.kind.has_own_order and (size.tolerance or size.r_defl not in (None, "full")):
        raise InputError(
            f"this {method.kind.name} basis has its own order, so r_defl must be 'full'"
        )
    training = None
    if train is not None or size.tolerance or method.needs_training(fom):
        if train is None or t_end is None or dt is None:
            raise InputError(f"{method.kind.name} needs `train`, `t_end` and `dt` here")
        grid = validate(TimeGrid, {"t_end": t_end, "dt": dt, "scheme": scheme})
        training = Training((Run(as_signal(train, fom.n_inputs), grid),))
        training.inputs  # noqa: B018 (a wrong signal fails here, before any work)

    with measured(fom.n_states) as cost:
        snapshots = None
        if training and method.needs_snapshots(fom):
            snapshots = Snapshots([Trajectory(run, *trajectory(fom, run)) for run in training.runs])
        basis = build_basis(fom, method.kind, training, snapshots, shared=method.share_fields)
        family = RomFamily(fom, method.rom, basis, training, snapshots, method.stabilize)
        reduced = (
            family.within(size.tolerance)
            if size.tolerance
            else family.of_order(size.r_defl or "full")
        )
    rom, estimate, problems = reduced.rom, reduced.estimate, list(reduced.warnings)
    doubts: list[str] = []
    if training and estimate is None and method.kind.traits.estimates_errors:
        try:
            estimate, doubts = find_target(fom, training, basis).estimate(
                training_outputs(rom, training)
            )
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
