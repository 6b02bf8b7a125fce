"""From a model and a method to a ROM. `reduce` and the workflow's jobs take the same steps."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, overload

from nlmm.cost import Cost, charge, measured
from nlmm.envelopes.bounds import Envelope, Tolerance
from nlmm.errors import InputError, Notice, UnsupportedError, context, notify
from nlmm.linalg import choice as solvers
from nlmm.models.model import Model, check_model
from nlmm.options import Many, Options, Order, Positive, validate
from nlmm.reduction import methods
from nlmm.reduction.basis import build_basis
from nlmm.reduction.companions import with_trained_companion
from nlmm.reduction.enveloped.loop import Wish, reduce_on_envelope
from nlmm.reduction.enveloped.references import Task
from nlmm.reduction.family import Reduced, RomFamily
from nlmm.reduction.info import rom_info
from nlmm.reduction.methods import Method
from nlmm.roms.interface import Basis, Request
from nlmm.roms.training_data import simulated
from nlmm.simulation.run_specs import run_specs
from nlmm.simulation.runs import Training
from nlmm.simulation.time_grid import Scheme, TimeGrid

_OWN_ARGUMENTS: tuple[str, ...] = (
    "r_defl",
    "tolerance",
    "train",
    "t_end",
    "dt",
    "scheme",
    "linear_solver",
)
_OWN_ARGUMENTS += ("envelope", "companion")
_ORDERS = list[int] | tuple[int, ...] | range


class _Size(Options):
    r_defl: Many[Order] | None
    tolerance: Positive | None

    @property
    def request(self) -> Request:
        orders = self.r_defl or ["full"]
        if self.tolerance or "full" in orders:
            return Request(tolerance=self.tolerance)
        return Request(order=max(map(int, orders)))


@overload
def reduce(
    fom: Model,
    kind: str | Callable[..., Any] = "auto",
    *,
    r_defl: int | str | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    envelope: Mapping[str, Any] | None = None,
    companion: bool | None = None,
    train: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    scheme: Scheme = "implicit_euler",
    rom: str | None = None,
    stabilize: bool = True,
    share_fields: bool = False,
    linear_solver: solvers.SolverName = "auto",
    **options: Any,
) -> Model: ...


@overload
def reduce(
    fom: Model,
    kind: str | Callable[..., Any] = "auto",
    *,
    r_defl: _ORDERS,
    envelope: Mapping[str, Any] | None = None,
    companion: bool | None = None,
    train: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    scheme: Scheme = "implicit_euler",
    rom: str | None = None,
    stabilize: bool = True,
    share_fields: bool = False,
    linear_solver: solvers.SolverName = "auto",
    **options: Any,
) -> dict[int, Model]: ...


def reduce(
    fom: Model,
    kind: str | Callable[..., Any] = "auto",
    *,
    r_defl: int | str | _ORDERS | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    envelope: Mapping[str, Any] | None = None,
    companion: bool | None = None,
    train: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    scheme: Scheme = "implicit_euler",
    rom: str | None = None,
    stabilize: bool = True,
    share_fields: bool = False,
    linear_solver: solvers.SolverName = "auto",
    **options: Any,
) -> Model | dict[int, Model]:
    """Build a reduced model. It is checked on its training runs, and repaired if it fails there.

    Parameters
    ----------
    fom
        The full-order model.
    kind
        Where the basis comes from: `"auto"`, which takes the cheaper of enriching and simulating,
        `"balanced_nlmm"`, `"auto_nlmm"`, `"nlmm"`, `"pod"`, `"balanced_pod"`, `"krylov"`, `"irka"`,
        `"manifold"`, `"modal"`, `"pymor_pod"`, `"pymor_bt"`, or a function of your own.
    r_defl
        The ROM's order, or a list of orders that share one basis. The default is the whole basis.
    tolerance
        In place of `r_defl`: the order, found by bisection, from which `rel_l1` and `rel_change`
        stay below this on every training run.
        With an `envelope` it limits the largest error at any time, as a share of each output's
        full scale, or by a mapping such as `{"T": 0.5}` in their own units.
    envelope
        In place of `train`, or beside it: the bounds within which the ROM is to hold. Each input
        has `[low, high]`, one number, or a mapping with `range`, `rise_time` and `start`. A
        parameter may have `[low, high]` or `[low, high, "log"]`, and an output a range at whose
        ends a run stops. If no useful order meets the tolerance, the best ROM comes with a warning.
    companion
        Whether the ROM carries one of a lower order, by which `simulate` estimates its error. By
        default it does if it is built to a `tolerance`.
    train
        The training runs, in any form that a study takes: an input, a mapping with `input`, `mu`,
        `x0`, `vary` and `samples`, or several of these in a list or by name.
    t_end
        The final time of the training runs.
    dt
        Their time step.
    scheme
        The time-stepping scheme of the training runs.
    rom
        How the basis becomes a model: `"galerkin"`, `"deim"`, `"classical_deim"`, `"tpwl"` or
        `"opinf"`. The default is `"galerkin"`, but for `kind="auto"` it is `"deim"` if possible.
    stabilize
        With False the fields are not scaled, `projection` is `descriptor` unless it is named, and
        no ROM is replaced. The textbook's DEIM is `rom="classical_deim"`.
    share_fields
        Give all fields of the state one basis.
    linear_solver
        For the full-order systems: `"auto"`, `"superlu"`, `"pardiso"` or `"amg"`.
    **options
        The options of the kind and of the rom, which `nlmm list` prints.

    Returns
    -------
    Model or dict
        The ROM, or for a list of orders a mapping from each order to its ROM. A ROM's `info` holds
        `method`, `message`, `warnings`, `projection`, `repair`, `error_estimate`,
        `change_estimate`, `time_error`, `ranges`, `basis_rank`, `singular_values`, `points`, and
        the cost as `reduction_s`, `fom_steps`, `factorizations` and `linear_solver`. An envelope
        adds `envelope`, `promise`, `tolerance_met`, `envelope_error`, `full_scale`, `draws` and
        `failed_draws`.

    Raises
    ------
    InputError
        If an option is wrong, or if the method cannot give what is asked for this model.
    NumericalError
        If the method breaks down, or if no order meets `tolerance` on the runs of `train`.

    Examples
    --------
    >>> import nlmm
    >>> fom = nlmm.load_model("chafee_infante", size=100)
    >>> runs = {"input": "a * sin(t)", "vary": {"a": [0.5, 2]}, "samples": 3}
    >>> roms = nlmm.reduce(fom, "pod", r_defl=[3, 6], train=runs, t_end=2, dt=0.01)
    >>> roms[6].n_states, roms[6].info["fom_steps"]
    (6, 600)
    """
    check_model(fom)
    options |= {"rom": rom, "stabilize": stabilize, "share_fields": share_fields}
    method = methods.resolve(kind, options, _OWN_ARGUMENTS, fom)
    method.check(fom)
    timing = {"t_end": t_end, "dt": dt, "scheme": scheme}
    companion = _wants_companion(method, companion, tolerance)
    with solvers.linear_solver(linear_solver):
        if envelope is None:
            size = _checked_size(method, r_defl, tolerance)
            training = None
            if train is not None or size.tolerance or companion or method.needs_training(fom):
                training = _training(fom, method, train, timing)
            roms = _on_training(fom, method, size, training, companion)
        else:
            task = _task(fom, method, envelope, timing)
            roms = _on_envelope(task, _wish(task, r_defl, tolerance, train, companion))
    for each in roms.values():
        each.info["method"] = f"{method.kind.name} with {method.rom.name}"
    is_list = isinstance(r_defl, Iterable) and not isinstance(r_defl, str)
    return roms if is_list else roms.popitem()[1]


def _on_training(
    fom: Model, method: Method, size: _Size, training: Training | None, companion: bool
) -> dict[Any, Model]:
    roms = {}
    with contextlib.ExitStack() as kept:
        with measured(fom.n_states) as shared_cost:
            snapshots = None
            if training and method.needs_snapshots(fom):
                snapshots = kept.enter_context(simulated(fom, training))
            basis = build_basis(
                fom,
                method.kind,
                training,
                snapshots,
                shared=method.share_fields,
                stabilize=method.stabilize,
                request=size.request,
            )
            family = RomFamily(
                fom, method.rom, basis, training, snapshots, method.stabilize, size.request
            )
        for order in size.r_defl or ["full"]:
            with measured(fom.n_states) as own_cost:
                reduced = (
                    family.within(size.tolerance) if size.tolerance else family.of_order(order)
                )
                if companion and training:
                    reduced = with_trained_companion(fom, family, reduced, training, size.tolerance)
            roms[order] = _with_info(reduced, basis, training, (shared_cost, own_cost))
    return roms


def _on_envelope(task: Task, wish: Wish) -> dict[Any, Model]:
    # What is to be said of the draws is in the ROM's message, and not in a notice for each.
    quiet = warnings.catch_warnings(action="ignore", category=Notice)
    with contextlib.ExitStack() as files, measured(task.fom.n_states) as cost, quiet:
        results = reduce_on_envelope(task, wish, files)
    roms = {}
    for order, result in zip(wish.orders or ["full"], results, strict=True):
        trained = result.trained
        roms[order] = _with_info(result.reduced, trained.basis, trained.training, (cost,))
        roms[order].info |= result.info
    return roms


def _task(fom: Model, method: Method, given: Any, timing: dict[str, Any]) -> Task:
    envelope = Envelope.of(given, fom)
    if None in timing.values():
        raise InputError("an envelope needs `t_end` and `dt`, the length and the step of its runs")
    return Task(fom.at(envelope.held_mu), method, envelope, validate(TimeGrid, timing))


def _wish(task: Task, r_defl: Any, tolerance: Any, train: Any, companion: bool) -> Wish:
    fom, method = task.fom, task.method
    if tolerance is None and r_defl is None and not method.kind.has_own_order:
        raise InputError("an envelope needs a `tolerance`, or an order `r_defl`")
    allowed = Tolerance() if tolerance is None else Tolerance.of(tolerance, fom)
    size = _checked_size(method, r_defl, None if tolerance is None else allowed.share or 1.0)
    runs = () if train is None else _training(fom, method, train, task.grid.model_dump()).runs
    orders = [] if size.tolerance else size.r_defl or ["full"]
    return Wish(allowed, orders, size.request, runs, companion)


def _wants_companion(method: Method, companion: Any, tolerance: Any) -> bool:
    if not isinstance(companion, bool | None):
        raise InputError(f"companion: expected True or False, got {companion!r:.60}")
    if companion and method.kind.has_own_order:
        raise UnsupportedError(
            f"companion: this {method.kind.name} basis has its own order, so it has no lower one"
        )
    return tolerance is not None if companion is None else companion


def _checked_size(method: Method, r_defl: Any, tolerance: Any) -> _Size:
    if isinstance(tolerance, Mapping):
        raise InputError("tolerance: errors in the outputs' own units need an `envelope`")
    size = validate(_Size, {"r_defl": r_defl, "tolerance": tolerance})
    if size.r_defl and size.tolerance:
        raise InputError("give r_defl or tolerance, not both")
    is_cut = size.tolerance or size.r_defl not in (None, ["full"])
    if method.kind.has_own_order and is_cut:
        raise InputError(
            f"this {method.kind.name} basis has its own order, so r_defl must be 'full'"
        )
    return size


def _training(fom: Model, method: Method, train: Any, timing: dict[str, Any]) -> Training:
    if train is None and fom.n_inputs == 0:
        train = []
    if train is None or None in timing.values():
        raise InputError(f"{method.kind.name} needs `train`, `t_end` and `dt` here")
    grid = validate(TimeGrid, timing)
    runs = []
    for spec in run_specs(train, "train", fom):
        with context(spec.name):
            runs.append(spec.run(fom, grid))
            runs[-1].inputs  # noqa: B018 (a wrong signal fails here, before any work)
    return Training(tuple(runs))


def _with_info(
    reduced: Reduced, basis: Basis, training: Training | None, costs: tuple[Cost, ...]
) -> Model:
    rom = reduced.rom
    rom.info |= rom_info(reduced, basis, training)
    for warning in rom.info["warnings"]:
        notify(warning)
    with measured(costs[0].n) as total:
        for cost in costs:
            charge(cost)
    rom.info |= {
        "reduction_s": total.seconds,
        "fom_steps": total.fom_steps,
        "factorizations": total.factorizations,
        "linear_solver": total.linear_solver,
    }
    return rom
