"""`simulate`: a model's runs, as users ask for them and get them back."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from nlmm.arrays import Array, as_real, as_vector
from nlmm.errors import DivergedError, InputError, context, listed, notify
from nlmm.linalg import choice
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model, check_model
from nlmm.options import validate
from nlmm.simulation import self_checks, validity
from nlmm.simulation.integration import integrate
from nlmm.simulation.run_specs import RunSpec, is_single, run_specs
from nlmm.simulation.runs import Run
from nlmm.simulation.time_grid import Scheme, TimeGrid

if TYPE_CHECKING:
    import xarray as xr

_TIGHTEST, _LOOSEST = 1e-12, 1e-2  # between rounding and where error estimates lose their meaning
_LISTED_RUNS = 5  # in a message


def simulate(
    model: Model,
    u: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    *,
    mu: Mapping[str, float] | None = None,
    x0: Any = None,
    scheme: Scheme = "implicit_euler",
    rtol: float | None = None,
    states: bool = False,
    check: bool = True,
    linear_solver: choice.SolverName = "auto",
) -> "xr.Dataset":
    """Simulate a full or a reduced model from t = 0, for one run or for many.

    Parameters
    ----------
    model : Model
        With a singular E, the run starts from a consistent state, and a notice says if that is
        not the one given. A ROM gives a notice when a run is far from those it was trained on,
        and any model when an output leaves its range in `output_ranges`.
    u : number, str, list, function, path or mapping
        One run is a number or an expression in `t` for each input, a function of t, or a CSV file.
        Many runs are written like a study's `train`: a list of runs, a mapping of named runs, or
        an entry with `vary`. They run on all cores. Leave it out for a model without inputs.
    t_end : float
        The final time. It is required.
    dt : float
        The spacing of the results, and the step of the fixed schemes. It is required.
    mu : mapping from str to float, optional
        Values for the model's parameters, in each run that gives none of its own.
    x0 : array, optional
        The initial state of each run that has none of its own. A ROM takes a state of the full
        model, which it projects, or one of its own size.
    scheme : {"implicit_euler", "bdf2", "bdf", "radau"}
        The first two take fixed steps. The others adapt their steps, of which `dt` is the longest.
    rtol : float, optional
        The relative error that an adaptive scheme allows in one step, from 1e-12 to 1e-2. By
        default it is 1e-10 for `bdf`, and 1e-9 for `radau`.
    states : bool
        Whether to return the states as well.
    check : bool
        Whether a ROM that has a companion runs it too, to estimate its own error. It then gives a
        notice if its tolerance is likely to be exceeded.
    linear_solver : {"auto", "superlu", "pardiso", "amg"}
        The solver for sparse matrices.

    Returns
    -------
    xarray.Dataset
        `y(time, output)`, and with `states` also `x(time, state)`. An output is selected by its
        name or its position. Many runs add a first axis `run`, whose coordinates are the runs'
        names and the values that were varied. A ROM with a companion adds `y_error(time, output)`,
        the estimated size of its error in the outputs' units.

    Raises
    ------
    InputError
        If an argument does not fit the model, or the model's index is above 2.
    DivergedError
        If a run does not reach `t_end` with finite values. For many runs it names those that
        failed, and its attribute `result` holds all of them, with NaN for those.

    Examples
    --------
    >>> import nlmm
    >>> model = nlmm.MatrixModel({"-k": [[1]]}, [[1]], mu={"k": 1}, output_names=["level"])
    >>> run = nlmm.simulate(model, 1, t_end=20, dt=0.1, mu={"k": 2})
    >>> round(float(run.y.sel(output="level")[-1]), 6)
    0.5
    >>> sweep = {"input": "sin(w * t)", "vary": {"w": [1, 5], "k": [1, 2]}, "samples": 8}
    >>> nlmm.simulate(model, sweep, t_end=1, dt=0.1).y.shape
    (8, 11, 1)
    """
    from nlmm.simulation import results  # xarray is slow to import

    check_model(model)
    times = {key: value for key, value in (("t_end", t_end), ("dt", dt)) if value is not None}
    grid = validate(TimeGrid, times | {"scheme": scheme})
    tolerance = None if rtol is None else _checked_tolerance(rtol, grid)
    if u is None and model.n_inputs:
        raise InputError(f"u: is required, since the model has {model.n_inputs} input(s)")
    given = [] if u is None else u
    model = model if mu is None else model.at(mu)
    specs = run_specs(given, "run", model)
    start = None if x0 is None else _as_state(model, x0)

    def outcome_of(spec: RunSpec) -> _Outcome:
        run = spec.run(model, grid)
        run = replace(run, x0=start) if run.x0 is None else run
        outcome = _outcome(model, run, tolerance, states)
        return _checked(model, run, tolerance, outcome) if check else outcome

    with choice.linear_solver(linear_solver):
        if is_single(given, model):
            outcome = outcome_of(specs[0])
            _warn_if_far(model, [outcome], specs)
            _warn_of_errors([outcome], specs)
            _warn_of_exits([outcome], specs)
            if outcome.failure:
                raise outcome.failure
            return results.one_run(model, grid, outcome.arrays)
        outcomes = _outcomes(model, specs, outcome_of)
    _warn_if_far(model, outcomes, specs)
    _warn_of_errors(outcomes, specs)
    _warn_of_exits(outcomes, specs)
    arrays = {key: np.stack([one.arrays[key] for one in outcomes]) for key in outcomes[0].arrays}
    dataset = results.many_runs(model, grid, specs, arrays)
    _raise_if_diverged(outcomes, specs, dataset)
    return dataset


def _checked_tolerance(rtol: Any, grid: TimeGrid) -> float:
    if not grid.is_adaptive:
        raise InputError(f"rtol: {grid.scheme} takes fixed steps; choose the scheme bdf or radau")
    if not (isinstance(rtol, Real) and _TIGHTEST <= float(rtol) <= _LOOSEST):
        raise InputError(
            f"rtol: expected a number from {_TIGHTEST} to {_LOOSEST}, not {rtol!r:.60}"
        )
    return float(rtol)


def _as_state(model: Model, given: Any) -> Array:
    """A state of the model, or for a ROM also one of the full model."""
    x0 = as_real(given, "x0")
    size = math.prod(x0.shape)
    if model.lift is None or size == model.n_states:
        return as_vector(x0, "x0", model.n_states)
    if size != len(model.lift.offset):
        raise InputError(
            f"x0 has {size} entries, but needs {model.n_states} for a state of the ROM, "
            f"or {len(model.lift.offset)} for one of the full model"
        )
    return as_vector(x0, "x0", size)


@dataclass(frozen=True)
class _Outcome:
    arrays: dict[str, Array]  # y, and perhaps x; all NaN after a failure
    departures: list[str]  # from the ranges that a ROM was trained on
    exits: list[str]  # of outputs from their ranges
    failure: DivergedError | None
    excesses: Sequence[str] = ()  # of the estimated error over the tolerance


def _outcome(model: Model, run: Run, rtol: float | None, keep_states: bool) -> _Outcome:
    n_times = len(run.times)
    x = np.empty((n_times if keep_states else 0, model.n_states))
    extremes: list[Array] = []

    def look_at(start: int, block: Array) -> None:
        if keep_states:
            x[start : start + len(block)] = block
        if "ranges" in model.info and len(block):
            extremes.extend([block.min(axis=0), block.max(axis=0)])

    # A ROM of full order cannot tell the two kinds of state by their size, and takes its own.
    own_x0 = run.x0 if run.x0 is not None and len(run.x0) == model.n_states else None
    failure = None
    try:
        y = integrate(model, run, own_x0, sink=look_at, rtol=rtol)
    except DivergedError as error:
        y, failure = np.full((n_times, model.n_outputs), np.nan), error
        x[:] = np.nan
    find = self_checks.envelope_departures if "envelope" in model.info else validity.departures
    departures = find(model, run) + validity.start_departures(model, run)
    if extremes and not (departures or failure):
        departures = validity.state_departures(model, np.array(extremes))
    arrays = {"y": y, "x": x} if keep_states else {"y": y}
    exits = validity.range_exits(model, run.times, getattr(failure, "outputs", y))
    return _Outcome(arrays, departures, [text for _, text in exits], failure)


def _checked(model: Model, run: Run, rtol: float | None, outcome: _Outcome) -> _Outcome:
    """With the error that the model's companion shows, if it has one."""
    companion, y = model.companion, outcome.arrays["y"]
    if companion is None:
        return outcome
    if outcome.failure:
        return replace(outcome, arrays=outcome.arrays | {"y_error": y.copy()})
    is_own = run.x0 is not None and len(run.x0) == model.n_states
    q0 = run.x0 if run.x0 is not None and is_own else run.initial_state(model)
    y_error = companion.error(y, self_checks.companion_outputs(companion.model, run, q0, rtol))
    excesses = self_checks.excesses(model, companion, run.times, y_error)
    return replace(outcome, arrays=outcome.arrays | {"y_error": y_error}, excesses=excesses)


def _outcomes(
    model: Model, specs: Sequence[RunSpec], outcome_of: Callable[[RunSpec], _Outcome]
) -> list[_Outcome]:
    from nlmm.parallel import each

    def job(index: int) -> _Outcome:
        with context(f"run '{specs[index].name}'"):
            return outcome_of(specs[index])

    calls_user_code = any(callable(spec.input) for spec in specs)
    in_threads = isinstance(model, MatrixModel) and not calls_user_code
    return list(each(job, len(specs), "simulating the runs", in_threads))


def _quoted(names: Sequence[str]) -> str:
    return listed([f"'{name}'" for name in names], _LISTED_RUNS)


def _findings(reasons: Sequence[Sequence[str]], specs: Sequence[RunSpec]) -> tuple[str, str]:
    """Words for the runs that have reasons for a notice, and for the first one's. Or none."""
    found = {spec.name: some for spec, some in zip(specs, reasons, strict=True) if some}
    if not found:
        return "", ""
    first, of_first = next(iter(found.items()))
    where = f" (in {_quoted(list(found))})" if len(specs) > 1 else ""
    example = f"in '{first}', " if len(found) > 1 else ""
    return where, example + "; ".join(of_first)


def _warn_if_far(model: Model, outcomes: Sequence[_Outcome], specs: Sequence[RunSpec]) -> None:
    where, reasons = _findings([outcome.departures for outcome in outcomes], specs)
    place, remedy = "far from where it was trained", "Add such a run to `train`"
    if "envelope" in model.info:
        place, remedy = "outside its envelope", "Reduce the model again with a wider one"
    if reasons:
        notify(f"the ROM is used {place}{where}, so its results may be wrong: {reasons}. {remedy}")


def _warn_of_errors(outcomes: Sequence[_Outcome], specs: Sequence[RunSpec]) -> None:
    where, reasons = _findings([outcome.excesses for outcome in outcomes], specs)
    if reasons:
        notify(f"the ROM's error is likely to be too large{where}: {reasons}")


def _warn_of_exits(outcomes: Sequence[_Outcome], specs: Sequence[RunSpec]) -> None:
    pairs = zip(specs, outcomes, strict=True)
    left = {spec.name: outcome.exits for spec, outcome in pairs if outcome.exits}
    if not left:
        return
    (first, exits), *others = left.items()
    where = f"in '{first}', " if len(specs) > 1 else ""
    too = f". A range is also left in {_quoted([name for name, _ in others])}" if others else ""
    notify(f"{where}{'; '.join(exits)}. The model does not hold from there on{too}")


def _raise_if_diverged(
    outcomes: Sequence[_Outcome], specs: Sequence[RunSpec], dataset: "xr.Dataset"
) -> None:
    pairs = zip(specs, outcomes, strict=True)
    failures = {spec.name: outcome.failure for spec, outcome in pairs if outcome.failure}
    if not failures:
        return
    (name, first), *others = failures.items()
    too = f". So did {_quoted([other for other, _ in others])}" if others else ""
    error = DivergedError(f"run '{name}' {first}{too}. All runs are in this error's `result`")
    vars(error)["result"] = dataset
    raise error from first.__cause__
