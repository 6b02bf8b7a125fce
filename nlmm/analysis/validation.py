"""Is this ROM good? It is run on trials, each against whatever is known of the right answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import has_blown_up, worst_error
from nlmm.arrays import Array
from nlmm.errors import DivergedError, NumericalError
from nlmm.models.model import Model
from nlmm.progress import progress
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run

Measure = Callable[[Array, Array], float]  # the error, of the reference and the ROM's outputs
Estimator = Callable[[Model, Run, Array, Array], float]  # of a ROM's run, outputs and states

_LOOKS = 8  # in each run, to give it up early; Ctrl-C is heard there too
_KEPT_RUNS = 3  # whose states are kept, since there may be thousands of runs


@dataclass(frozen=True, eq=False)
class Trial:
    run: Run
    reference: Array | None = None  # the outputs of a good ROM, if they are known
    tolerance: float = np.inf  # of the error
    reach: float = np.inf  # states beyond this have blown up
    where: str = "in training"  # for messages


@dataclass(frozen=True, eq=False)
class Validation:
    """What a ROM did in its trials, up to the first that it failed."""

    fault: str = ""  # why a run did not end, to follow the words "the ROM"
    error: float = np.nan  # the worst: infinite with a fault, and NaN if nothing is known
    is_met: bool = True  # every trial ended, and within its tolerance
    outputs: tuple[Array, ...] = ()
    states: tuple[Array, ...] = ()  # of the first few runs
    extremes: Array | None = None  # the least and the largest states of each run, as rows


class _BeyondTolerance(Exception):
    """Its argument is the error so far."""


def validate(
    rom: Model,
    trials: Sequence[Trial],
    *,
    measure: Measure = worst_error,
    estimator: Estimator | None = None,
    rescue: bool = False,
) -> Validation:
    """`estimator` judges the trials that have no reference.

    Without `rescue` a hard step ends a run, which suits a search among ROMs of which many fail.
    """
    error = np.nan
    outputs: list[Array] = []
    states: list[Array] = []
    extremes: list[Array] = []
    for trial in progress(trials, "checking the ROM"):
        try:
            with np.errstate(all="ignore"):
                y, q = _run(rom, trial, measure, rescue)
                if trial.reference is not None:
                    error_here = measure(trial.reference, y)
                else:
                    error_here = estimator(rom, trial.run, y, q) if estimator else np.nan
        except NumericalError as failure:
            return Validation(f"{failure} {trial.where}", np.inf, is_met=False)
        except _BeyondTolerance as beyond:
            return Validation(error=beyond.args[0], is_met=False)
        if error_here > trial.tolerance:
            return Validation(error=error_here, is_met=False)
        error = np.fmax(error, error_here)
        outputs.append(y)
        extremes += [q.min(axis=0), q.max(axis=0)]
        if len(states) < _KEPT_RUNS:
            states.append(q)
    return Validation("", float(error), True, tuple(outputs), tuple(states), np.array(extremes))


def _run(rom: Model, trial: Trial, measure: Measure, rescue: bool) -> tuple[Array, Array]:
    run, reference = trial.run, trial.reference
    model = rom.at(run.mu)
    q = np.empty((len(run.times), rom.n_states))
    # The outputs so far, and the right ones after that: their error can only grow.
    so_far = None if reference is None or trial.tolerance == np.inf else reference.copy()

    def look(start: int, states: Array) -> None:
        rows = slice(start, start + len(states))
        q[rows] = states
        if np.abs(states).max(initial=0) > trial.reach:
            raise DivergedError("blows up")
        if reference is not None and so_far is not None and rows.stop < len(q) and len(states):
            so_far[rows] = model.outputs(states, run.inputs[rows])
            if (error := measure(reference, so_far)) > trial.tolerance:
                raise _BeyondTolerance(error)

    block = len(q) // _LOOKS + 2
    y = integrate(rom, run, sink=look, rescue=rescue, block=block, reports_splits=False)
    if reference is not None and has_blown_up(reference, y):
        raise DivergedError("blows up")
    return y, q
