"""The greedy loop: grow a rational Krylov space until its ROM can stand in for the FOM."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import runs_away
from nlmm.bases.nlmm.accuracy import Target
from nlmm.bases.nlmm.estimator import NOISE, History
from nlmm.bases.nlmm.evaluation import evaluated
from nlmm.bases.nlmm.extension import extended, linearized
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.state import State
from nlmm.errors import NumericalError
from nlmm.progress import progress

_ADAPTIVE_NOISE = 3e-9  # FOM and ROM choose their own steps then, which no residual shows


def greedy(problem: Problem, target: Target, state: State) -> State:
    """It starts from `first_state`, or from where it ended for another target."""
    most = 2 * problem.max_rounds * len(problem.training.runs)
    for _ in progress(range(most), "enrichment (at most)"):
        shortfalls = _open_runs(problem, target, state)
        if not shortfalls:
            break
        worst = _worst_run(state, shortfalls)
        if worst is None:
            outdated = [number for number in shortfalls if not state.is_current(number)]
            state = evaluated(problem, state, outdated)
        else:
            state = linearized(problem, state, worst, shortfalls[worst])
            state = extended(problem, state, worst, shortfalls[worst])
            state = evaluated(problem, state, [worst])
    return state


def _open_runs(problem: Problem, target: Target, state: State) -> dict[int, float]:
    """Those that fall short and can still improve, each with its shortfall."""
    shortfalls = target.shortfalls(problem, state)
    if not shortfalls and state.space.order < (target.request.order or 0):
        shortfalls = dict.fromkeys(state.histories, np.inf)
    return {
        number: shortfall
        for number, shortfall in shortfalls.items()
        if not (state.is_current(number) and _stop_reason(problem, state, number))
    }


def _worst_run(state: State, numbers: Iterable[int]) -> int | None:
    """By its residual. None if a run that was last simulated in a smaller space may be worse."""
    residuals = {number: state.histories[number].latest.residual for number in numbers}
    current = [number for number in residuals if state.is_current(number)]
    if not current:
        return None
    worst = max(current, key=residuals.__getitem__)
    outdated = [residuals[number] for number in residuals if number not in current]
    # Those have probably gained from the rounds since. The more they are, the longer they wait.
    gain = SETTINGS.slow ** (1 + len(outdated) / SETTINGS.runs_a_round)
    return None if max(outdated, default=0.0) > residuals[worst] / max(gain, NOISE) else worst


def _stop_reason(problem: Problem, state: State, number: int) -> str:
    history = state.histories[number]
    if history.rounds >= problem.max_rounds:
        return "budget spent: max_rounds"
    if state.space.is_full:
        return "budget spent: max_order, or n"
    if history.idle_rounds and history.latest.change.states <= NOISE:
        return "indicator not met: the states have converged, but the rest is lost in rounding"
    if history.idle_rounds >= SETTINGS.patience:
        return "indicator not met: the residual has stopped falling"
    return ""


@dataclass(frozen=True)
class Outcome:
    is_met: bool
    message: str
    error: float  # the estimated `worst_error` of the outputs, in the worst run


def outcome_of(problem: Problem, target: Target, state: State) -> Outcome:
    """Raises NumericalError if a run is still lost."""
    histories = state.histories
    unmet = target.shortfalls(problem, state)
    verdict = "indicator met"
    if unmet:
        worst = max(unmet, key=lambda number: histories[number].latest.error.worst)
        verdict = _stop_reason(problem, state, worst) or "budget spent: max_rounds"
    extent = f"order {state.space.order} after {state.rounds} round(s)"
    for number, run in enumerate(problem.training.runs):
        if _has_failed(histories[number], run.inputs):
            which = f" on training run {number}" if len(histories) > 1 else ""
            raise NumericalError(
                f"the intermediate ROM still diverges{which} ({verdict}; {extent}). If the model "
                "itself does not, declare its `fields`, raise `max_order`, or use `pod`"
            )
    errors = [history.best.error for history in histories.values()]
    largest = max(error.worst for error in errors)
    size = f"error about {largest:.0e}" if np.isfinite(largest) else "error unknown"
    in_outputs = max(error.outputs for error in errors)
    if problem.training.grid.is_adaptive:
        in_outputs = max(in_outputs, _ADAPTIVE_NOISE)
    return Outcome(not unmet, f"{verdict} ({extent}, {size})", in_outputs)


def _has_failed(history: History, inputs: np.ndarray) -> bool:
    """Whether it has no complete run, or only one that blows up for all that is known."""
    best = history.best
    return best.run.y is None or (not best.error.states < 1 and runs_away(best.run.q, inputs))
