"""How accurate the intermediate ROM has to be: well ahead of the best ROM that is asked for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import worst_error
from nlmm.bases.nlmm.estimator import NOISE, Errors, History
from nlmm.bases.nlmm.intermediate import padded
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.state import State
from nlmm.roms.interface import Request


def truncation_errors(problem: Problem, state: State, order: int) -> Errors:
    """What cutting the runs' POD at this order takes from their states, and from their outputs."""
    size = state.space.order
    known = [
        (problem.training.runs[number], history.best.run)
        for number, history in state.histories.items()
        if history.best.residual < SETTINGS.lost
    ]
    if not known:
        return Errors(0.0, 0.0)
    factors = [padded(reduced.factor, size) for _, reduced in known]
    _, sigma, right = np.linalg.svd(np.vstack(factors), full_matrices=False)
    kept = right[:order]
    outputs = 0.0
    for run, reduced in known:
        rom = state.rom.model.at(run.mu)
        q = padded(reduced.q, size)
        with np.errstate(all="ignore"):
            whole, cut = (rom.outputs(states, run.inputs) for states in (q, q @ kept.T @ kept))
        outputs = np.fmax(outputs, worst_error(whole, cut))
    states = np.linalg.norm(sigma[order:]) / (np.linalg.norm(sigma) or 1.0)
    return Errors(float(states), float(outputs or states))


@dataclass(frozen=True)
class Target:
    """A run is accurate enough once it has settled, or once it is well ahead of the request."""

    request: Request
    accuracy: float | None = None  # if given, a run has to settle to this whatever is requested
    full_accuracy: float = SETTINGS.full_accuracy
    errors_at: Callable[[Problem, State, int], Errors] = truncation_errors  # of a ROM of an order

    def shortfalls(self, problem: Problem, state: State) -> dict[int, float]:
        """The runs that fall short, each with the factor by which its error has to fall."""
        tolerance = SETTINGS.share_of_tolerance * (self.request.tolerance or np.inf)
        settled = self.accuracy or min(self.full_accuracy, tolerance)
        errors = {
            number: _credited(history)
            for number, history in state.histories.items()
            if not _has_settled(history, settled)
        }
        is_open = self.accuracy or self.request == Request()
        if is_open or not any(np.isfinite(error.worst) for error in errors.values()):
            return {number: max(error.worst / settled, 1.0) for number, error in errors.items()}
        allowed = self._allowed(problem, state)
        factors = {
            number: max(error.states / allowed.states, error.outputs / allowed.outputs)
            for number, error in errors.items()
        }
        return {number: factor for number, factor in factors.items() if not factor <= 1}

    def _allowed(self, problem: Problem, state: State) -> Errors:
        order, tolerance = self.request.order, self.request.tolerance or np.inf
        expected = self.errors_at(problem, state, order) if order else Errors()
        states = min(expected.states, tolerance)
        outputs = min(SETTINGS.share * expected.outputs, SETTINGS.share_of_tolerance * tolerance)
        return Errors(*np.clip([states, outputs], NOISE, SETTINGS.coarsest).tolist())


def _has_settled(history: History, accuracy: float) -> bool:
    """Whether the error is within the accuracy, and the last change too unless it is noise."""
    latest = history.latest
    is_confirmed = latest.change.worst <= accuracy or latest.residual <= NOISE
    return is_confirmed and _credited(history).worst <= accuracy


def _credited(history: History) -> Errors:
    """A setback meets no target."""
    return Errors() if history.is_setback else history.latest.error
