"""Stepping any model, full or reduced, through a run."""

from collections.abc import Callable

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import DivergedError, InputError, notify
from nlmm.models.model import Model
from nlmm.progress import progress
from nlmm.simulation import bdf, radau
from nlmm.simulation.constraints import Constraints, consistent_state, constraints_of
from nlmm.simulation.runs import Run
from nlmm.simulation.stepping import FixedSteps

Sink = Callable[[int, Array], None]  # takes the index of a time, and the states from there on

_BLOCK_ENTRIES = 2**17  # a megabyte, which stays in the cache
_SHORTEST_BLOCK = 8
_RATE_STEP = 1e-4  # of dt, for the input's derivative at the start
_WORTH_A_NOTICE = 1e-8  # a change of the initial state, relative to its largest entry


def block_length(n: int) -> int:
    """How many states of order n are held at once."""
    return max(_SHORTEST_BLOCK, _BLOCK_ENTRIES // n)


def integrate(
    model: Model,
    run: Run,
    x0: Array | None = None,
    sink: Sink | None = None,
    rtol: float | None = None,
    rescue: bool = True,
    block: int | None = None,
    reports_splits: bool = True,
) -> Array:
    """The outputs, shape (times, p). States pass through `sink` in blocks, and are not kept.

    A run that diverges still hands over the states that it reached, and its error has their
    `outputs` if the model has ranges for them. `rtol` replaces the tolerance of an adaptive scheme.
    Without `rescue`, a hard step ends the run at once, as suits a ROM on trial. `block` is the most
    states that the sink is to get at once.
    """
    times, inputs = run.times, run.inputs
    n = model.n_states
    given = run.initial_state(model) if x0 is None else x0
    model = model.at(run.mu)
    constraints = _constraints(model)
    x0 = consistent_start(model, run, given) if constraints else given
    if constraints and model.lift is None:
        _warn_if_moved(given, x0)
    stepper = _stepper(model, run, x0, constraints, rtol, rescue)
    y = np.empty((len(times), model.n_outputs))
    block = min(block or len(times), block_length(n))
    for start in progress(range(0, len(times), block), f"simulating, order {n:,}"):
        states = np.empty((min(block, len(times) - start), n))
        if start == 0:
            states[0] = x0
        try:
            stepper.fill(states[1:] if start == 0 else states)
        except DivergedError as error:
            if error.__cause__ and stepper.taken == 0:
                # A model that fails at its own initial state has a bug, which is best seen as is.
                model.rhs(x0, inputs[1])
                model.jacobian(x0, inputs[1])
            rows = slice(start, stepper.taken + 1)
            if model.output_ranges:
                with np.errstate(all="ignore"):
                    y[rows] = model.outputs(states[: rows.stop - start], inputs[rows])
                vars(error)["outputs"] = y[: rows.stop]
            raise
        finally:
            if sink:
                sink(start, states[: stepper.taken + 1 - start])
        rows = slice(start, start + len(states))
        with np.errstate(all="ignore"):
            y[rows] = model.outputs(states, inputs[rows])
        if not np.isfinite(y[rows]).all():
            first = times[rows][np.isfinite(y[rows]).all(axis=1).argmin()]
            failure = DivergedError(f"diverged at t = {first:g}: an output is not finite")
            vars(failure)["outputs"] = y[: rows.stop]
            raise failure
    if reports_splits and isinstance(stepper, FixedSteps) and stepper.split_at:
        _warn_of_splits(stepper.split_at)
    return y


def _warn_of_splits(times: list[float]) -> None:
    others = f" and {len(times) - 1} later time(s)" if len(times) > 1 else ""
    notify(
        f"at t = {times[0]:g}{others} the implicit step has no solution that continues from the "
        "last state, so shorter steps were taken. The model is faster than dt there: use a smaller "
        "one, or the scheme bdf"
    )


def _stepper(
    model: Model,
    run: Run,
    x0: Array,
    constraints: Constraints | None,
    rtol: float | None,
    rescue: bool,
) -> FixedSteps | bdf.BdfSteps | radau.RadauSteps:
    if run.grid.scheme == "bdf":
        return bdf.BdfSteps(model, run, x0, constraints, rtol or bdf.RTOL)
    if run.grid.scheme == "radau":
        return radau.RadauSteps(model, run, x0, constraints, rtol or radau.RTOL)
    return FixedSteps(model, run.inputs, run.grid, x0, rescue)


def _constraints(model: Model) -> Constraints | None:
    """A ROM is never refused: its rank is blurred by projection, and only its run can tell."""
    try:
        return constraints_of(model)
    except InputError:
        if model.lift is None:
            raise
        return None


def consistent_start(model: Model, run: Run, x0: Array | None = None) -> Array:
    """Where the run really starts: with a singular E, that is not always where it is told to."""
    x0 = run.initial_state(model) if x0 is None else x0
    model = model.at(run.mu)
    if _constraints(model) is None:
        return x0
    try:
        return consistent_state(model, x0, run.inputs[0], _initial_input_rate(run))
    except DivergedError:
        if model.lift is None:
            raise
        return x0


def _initial_input_rate(run: Run) -> Array:
    """u'(0) by one-sided differences. It is zero where their own error could explain it."""
    h = _RATE_STEP * run.grid.dt
    first, second = np.diff(run.signal.sample(h * np.arange(3)), axis=0) / h
    correction = (first - second) / 2
    return np.where(np.abs(first + correction) > np.abs(correction), first + correction, 0.0)


def _warn_if_moved(x0: Array, x: Array) -> None:
    change = np.abs(x - x0)
    has_moved = change > _WORTH_A_NOTICE * np.maximum(np.abs(x0), change.max())
    # A state at zero has no size of its own by which to tell a change from rounding.
    is_rounding = (x0 == 0) & (change <= _WORTH_A_NOTICE**2 * np.abs(x0).max())
    if (has_moved & ~is_rounding).any():
        notify(
            "E is singular, and the initial state did not fit the algebraic equations at t = 0. "
            "The run starts from the consistent state to which it would jump at once"
        )


def trajectory(model: Model, run: Run, x0: Array | None = None) -> tuple[Array, Array]:
    """The outputs (times, p) and the states (times, n)."""
    states = np.empty((len(run.times), model.n_states))

    def keep(start: int, block: Array) -> None:
        states[start : start + len(block)] = block

    return integrate(model, run, x0, keep), states
