"""The intermediate ROM as the reference, so that no draw takes a full-order time step.

The ROM is cut from the same space, and would share its blind spots. So the full-order residual of
every draw is measured, and where it is too large the space is enriched for that draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.bases.nlmm import auto_nlmm, balanced_nlmm
from nlmm.bases.nlmm.accuracy import Target
from nlmm.bases.nlmm.evaluation import evaluated
from nlmm.bases.nlmm.first_space import first_state
from nlmm.bases.nlmm.greedy import greedy
from nlmm.bases.nlmm.intermediate import IntermediateRun, samples_of, simulate
from nlmm.bases.nlmm.ordering import reduced_runs
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.state import State, projected
from nlmm.envelopes.bounds import full_scales
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.reduction.algebraic import prepared
from nlmm.reduction.basis import consistent_offset
from nlmm.reduction.enveloped.cases import Case, Failure, case_of, resting
from nlmm.reduction.enveloped.references import Task, Trained, trained_by
from nlmm.reduction.methods import Choice
from nlmm.roms.interface import Basis, Request
from nlmm.simulation.integration import consistent_start
from nlmm.simulation.runs import Run, Training

# Enrichment aims at SETTINGS.share_of_tolerance. A draw passes with so many times that, since its
# residual is one of many that scatter, and its estimate has a safety factor as large.
_LEEWAY = SETTINGS.safety
_SAMPLES = 20  # times at which a draw's residual is taken. They are most of its cost on a fine mesh
_FIRST_PART = 10  # the first run goes to rest after 1 / this of its time, if outputs have ranges
_OWN_KINDS = ("auto", "auto_nlmm", "balanced_nlmm")


class Unreliable(NumericalError):
    """The intermediate ROM cannot follow a draw."""


def _weight(state: State, reduced: IntermediateRun) -> float:
    """How far the run moves, beside the largest in training.

    Residuals and errors are relative to a run's own size, and the tolerance to the full scale. A
    draw that stays at rest has a residual of rounding over rounding, and no error that matters.
    """
    largest = max(
        (np.linalg.norm(run.q) for run in state.best_runs if run.y is not None), default=0
    )
    return min(1.0, float(np.linalg.norm(reduced.q) / largest)) if largest else 1.0


@dataclass(frozen=True)
class _Target(Target):
    """A run whose residual is small by the measure of earlier runs needs no round of its own."""

    small_residual: float = 0.0

    def shortfalls(self, problem: Problem, state: State) -> dict[int, float]:
        found = {}
        for number, shortfall in super().shortfalls(problem, state).items():
            latest = state.histories[number].latest
            weight = 1.0 if latest.run.y is None else _weight(state, latest.run)
            if np.isfinite(latest.error.worst) and np.isfinite(shortfall):
                is_met = weight * shortfall < 1
            else:
                is_met = self.small_residual > 0 and weight * latest.residual <= self.small_residual
            if not is_met:
                found[number] = shortfall
        return found


@dataclass(frozen=True)
class _Known(Choice):
    """A kind whose basis is already there."""

    found: Basis | None = field(default=None, compare=False)

    def __call__(self, fom: Model, **available: Any) -> Any:
        return self.found


class StandIn:
    """With a finite `work_limit` it raises there, or at a doubt, so that the FOM takes over."""

    name = "the intermediate ROM"
    _problem: Problem  # its training runs are all that the space was enriched for
    _state: State

    def __init__(self, task: Task, first: Run, share: float, work_limit: float = np.inf) -> None:
        self.doubts: list[str] = []
        self._task = task
        self._share = share
        self._gain = np.inf  # of the outputs' error over the residual, as enrichment has found it
        if task.envelope.outputs:  # there is no ROM yet to say where this run would have to end
            first = resting(task.envelope, first, len(first.times) // _FIRST_PART + 1)
        training = Training((first,))
        offset = consistent_offset(task.fom, training)
        fom = prepared(task.fom, offset, task.method.stabilize)
        options = self._options
        problem = Problem.of(fom, training, options.max_order, options.max_rounds)
        problem.work.limit = work_limit
        if not self._enrich(problem, first_state(problem), first.signal.name):
            raise Unreliable(
                f"the intermediate ROM diverges on {first.signal.name}. If the model itself does "
                "not, declare its `fields`, raise `max_order`, or use `pod`"
            )

    @property
    def _options(self) -> auto_nlmm.Options:
        options = self._task.method.kind.options
        return options if isinstance(options, auto_nlmm.Options) else auto_nlmm.Options()

    def cases(self, runs: Sequence[tuple[str, Run]], share: float) -> list[Case | Failure]:
        self._share = share
        return [self._case(name, run) for name, run in runs]

    def _case(self, name: str, given: Run) -> Case | Failure:
        envelope, fom = self._task.envelope, self._problem.fom
        if (reduced := self._simulated(given)) is None:
            return Failure(name, "has no consistent initial state")
        run, rows = given, len(given.times)
        if envelope.outputs:
            with np.errstate(all="ignore"):
                model = self._state.rom.model.at(run.mu)
                y = model.outputs(reduced.q, run.inputs[: len(reduced.q)])
            if (within := envelope.rows_within(fom, y)) < len(y):
                run, rows = resting(envelope, given, max(within, 1)), within
                reduced = self._simulated(run) or reduced
        y_found = reduced.y
        if not self._is_trusted(run, reduced):
            if self.doubts:  # the budget is spent, and the promise is void anyway
                self.doubts.append(name)
            elif self._add([(run, reduced)], name):
                y_found = self._state.best_runs[-1].y
            else:
                y_found = None
        if y_found is None:
            return Failure(name, "diverged")
        rows = min(rows, envelope.rows_within(fom, y_found))
        if rows < 2:
            return case_of(name, run, y_found[:rows], envelope)
        return Case(name, run, y_found[:rows])

    def _start(self, run: Run) -> Array | None:
        change = consistent_start(self._problem.fom, run) - self._problem.fom.x0
        return change if change.any() else None

    def _simulated(self, run: Run) -> IntermediateRun | None:
        """None if the full model cannot start. The space grows if it lacks the run's start."""
        try:
            start = self._start(run)
        except NumericalError:
            return None
        state = self._state
        q0 = np.zeros(state.space.order)
        if start is not None:
            weights = state.space.scaling.states
            missed = start - state.space.V @ state.space.coordinates(start)
            allowed = SETTINGS.share_of_tolerance * self._share * np.linalg.norm(weights * start)
            if np.linalg.norm(weights * missed) > allowed:  # no residual would show that
                state = replace(state, space=state.space.extended(start[:, None]))
                state = self._state = projected(self._problem, state, state.samples)
            q0 = state.space.coordinates(start)
        self._problem.work.spend_on_run(state.rom)
        return simulate(state.rom.model, run, q0)

    @property
    def _small_residual(self) -> float:
        return _LEEWAY * SETTINGS.share_of_tolerance * self._share / self._gain

    def _is_trusted(self, run: Run, reduced: IntermediateRun) -> bool:
        if reduced.y is None:
            return False
        residual = self._state.residual(self._problem.fom, run, reduced, _SAMPLES)
        in_outputs = residual.in_outputs * self._swing(reduced.y)
        is_small = _weight(self._state, reduced) * residual.size <= self._small_residual
        return is_small and in_outputs <= _LEEWAY * SETTINGS.share_of_tolerance * self._share

    def _swing(self, y: Array) -> float:
        """A run's own change, to which the residual's errors refer, over the full scale."""
        known = [run.y for run in self._state.best_runs if run.y is not None]
        sizes = np.maximum(np.abs(y - y[0]).mean(axis=0), SETTINGS.constant * np.abs(y).max(axis=0))
        return min(1.0, float((sizes / full_scales([y, *known])).max()))

    def _add(self, runs: Sequence[tuple[Run, IntermediateRun]], name: str) -> bool:
        """Train on these runs too. False, and nothing changes, if one stays lost."""
        problem, state = self._problem, self._state
        known = len(problem.training.runs)
        samples = {known + k: samples_of(problem.fom, *pair) for k, pair in enumerate(runs)}
        problem = replace(
            problem,
            training=Training((*problem.training.runs, *(run for run, _ in runs))),
            starts=(*problem.starts, *(self._start(run) for run, _ in runs)),
        )
        state = replace(state, samples={**state.samples, **samples})
        return self._enrich(problem, evaluated(problem, state, list(samples)), name)

    def _enrich(self, problem: Problem, state: State, name: str) -> bool:
        request = Request(tolerance=self._share)
        small = self._small_residual / _LEEWAY
        target = _Target(request, self._options.accuracy, small_residual=small)
        state = greedy(problem, target, state)
        is_lost = any(run.y is None for run in state.best_runs)
        estimates = [history.best for history in state.histories.values()]
        gains = [
            one.error.outputs / one.residual
            for one in estimates
            if np.isfinite(one.error.outputs) and one.residual > 0
        ]
        if gains and not is_lost:
            self._gain = float(np.median(gains))
        allowed = _LEEWAY * SETTINGS.share_of_tolerance * self._share
        if is_lost or not all(
            _weight(state, one.run) * one.error.outputs <= allowed
            or _weight(state, one.run) * one.residual <= self._small_residual
            for one in estimates
        ):
            if problem.work.limit < np.inf:
                raise Unreliable(f"the intermediate ROM cannot follow {name}")
            self.doubts.append(name)
        if not is_lost:
            self._problem, self._state = problem, projected(problem, state, state.samples)
        return not is_lost

    def trained(self, cases: Sequence[Case], request: Request) -> Trained:
        known = self._problem.training.runs
        new = [(case, self._simulated(case.run)) for case in cases if case.run not in known]
        if runs := [(case.run, reduced) for case, reduced in new if reduced]:
            self._add(runs, new[0][0].name)
        problem, state, method = self._problem, self._state, self._task.method
        target = np.vstack([run.y for run in state.best_runs if run.y is not None])
        kind = method.kind
        if kind.is_built_in and kind.name in _OWN_KINDS:
            kind = _Known(kind.name, kind.function, kind.options, self._basis(request, target))
        return trained_by(self._task, kind, problem.training, None, request, target)

    def _basis(self, request: Request, target: Array) -> Basis:
        problem, state, method = self._problem, self._state, self._task.method
        if isinstance(options := method.kind.options, balanced_nlmm.Options):
            return balanced_nlmm.balanced_basis(problem, state, options, method.stabilize, request)
        found = reduced_runs(problem, state, method.stabilize).pod()
        error = SETTINGS.share_of_tolerance * self._share
        return replace(found, evidence=replace(found.evidence, target=target, target_error=error))
