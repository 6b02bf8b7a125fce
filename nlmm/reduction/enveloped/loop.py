"""Train on a few draws, validate on more, add those that fail, until a fresh set passes."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.work import WorkExceeded
from nlmm.envelopes.bounds import Tolerance
from nlmm.envelopes.draws import Draw, Stream, corners, draw, training_draws
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.reduction.companions import with_companion
from nlmm.reduction.enveloped import promise
from nlmm.reduction.enveloped.cases import Case, Errors, Measure
from nlmm.reduction.enveloped.full_reference import FullReference
from nlmm.reduction.enveloped.orders import OrderSearch, Pick, finished
from nlmm.reduction.enveloped.references import Reference, Task, Trained
from nlmm.reduction.enveloped.runs import KnownRuns
from nlmm.reduction.enveloped.settings import SETTINGS
from nlmm.reduction.enveloped.stand_in import StandIn
from nlmm.reduction.family import Reduced
from nlmm.roms.interface import Request
from nlmm.simulation.runs import Run, Training


@dataclass(frozen=True)
class Wish:
    """A tolerance, or else orders."""

    tolerance: Tolerance
    orders: Sequence[int | str]
    request: Request  # of the orders
    train: Sequence[Run]
    companion: bool


@dataclass(frozen=True, eq=False)
class Result:
    reduced: Reduced
    trained: Trained
    info: dict[str, Any]


def reduce_on_envelope(task: Task, wish: Wish, files: contextlib.ExitStack) -> list[Result]:
    """One result for a tolerance, or one for each order."""
    draws = training_draws(task.envelope, task.grid)
    if (work_limit := _stand_in_limit(task, draws[0])) is not None:
        share = wish.tolerance.share or SETTINGS.reference_share
        try:
            first = draws[0].run(task.grid)
            return _results(task, wish, StandIn(task, first, share, work_limit), draws)
        except (WorkExceeded, NumericalError):
            if work_limit == np.inf:
                raise
    results = _results(task, wish, FullReference(task, files), draws)
    note = "the full model took over from an intermediate ROM that was too dear or too doubtful"
    if work_limit is None:
        return results
    return [replace(one, reduced=_noting(one.reduced, notes=[note])) for one in results]


def _stand_in_limit(task: Task, first: Draw) -> float | None:
    """The work that an intermediate ROM may take, or None if the FOM is to be the reference."""
    fom, kind = task.fom, task.method.kind
    if task.method.needs_snapshots(fom):
        return None
    if kind.is_built_in and kind.function.__module__.startswith("nlmm.bases.nlmm."):
        return np.inf  # these never simulate the FOM
    if fom.n_states <= SETTINGS.least_shrinking * SETTINGS.usual_order:
        return None
    try:
        work = Problem.of(fom, Training((first.run(task.grid),))).work
    except NumericalError:
        return None
    work = replace(work, runs=SETTINGS.usual_draws)
    return work.time_steps if work.enrichment(SETTINGS.usual_order) < work.time_steps else None


def _results(task: Task, wish: Wish, reference: Reference, draws: list[Draw]) -> list[Result]:
    runs = KnownRuns(task, reference, wish.tolerance)
    training = runs.add(draws)
    given = runs.given(wish.train)
    if wish.orders:
        return _of_orders(runs, wish, [*training, *given])
    runs.add(corners(task.envelope, task.grid, SETTINGS.corners)[1:])
    numbers = range(SETTINGS.validation_draws)
    runs.add(draw(task.envelope, task.grid, Stream.VALIDATION, number) for number in numbers)
    return [_within_tolerance(runs, [*training, *given], given, wish.companion)]


def _within_tolerance(
    runs: KnownRuns, training: list[Case], given: list[Case], companion: bool
) -> Result:
    pick: Pick | None = None
    attempts = 0
    for turn in range(1, SETTINGS.rounds + 1):
        trained = runs.reference.trained(training, Request(tolerance=runs.share))
        known, measure = [*runs.drawn, *given], runs.measure
        # The first order shows which runs the basis lacks. Later ones must pass all known runs.
        judged = [*training[::-1], *(case for case in known if pick and case not in training)]
        pick = OrderSearch(trained, judged, measure).lowest(pick)
        errors = {case: measure.error(pick.rom, case) for case in known}
        reduced = None
        # Where the training runs met the goal, others that miss it are worth another round.
        enough = SETTINGS.goal if turn == 1 and pick.error <= SETTINGS.goal else 1.0
        if max(errors.values()) <= enough:
            reduced, errors = finished(trained, pick, measure, errors)
            errors |= runs.searched(reduced.rom, measure, errors)
        if reduced and max(errors.values()) <= 1:
            attempts += 1
            fresh = runs.fresh(reduced.rom, measure, promise.fresh_count(attempts), limit=1)
            if max(fresh.values()) <= 1:
                return _kept(runs, trained, reduced, measure, fresh, companion)
            errors |= fresh
        failing = [case for case in errors if errors[case] > SETTINGS.goal and case not in training]
        # If it fails where it was trained, more training will not help.
        is_hopeless = max(errors[case] for case in training) > 1 or runs.reference.doubts
        if is_hopeless or not failing or turn == SETTINGS.rounds:
            break
        failing.sort(key=errors.__getitem__)
        training = [*training, *failing[-SETTINGS.added_runs :]]
    assert pick is not None
    reduced = reduced or trained.family.finished(pick.candidate, pick.rom.n_states, pick.rom)
    return _missed(runs, trained, reduced, measure, errors, companion)


def _kept(
    runs: KnownRuns,
    trained: Trained,
    reduced: Reduced,
    measure: Measure,
    fresh: Errors,
    companion: bool,
) -> Result:
    words = promise.tolerance_words(runs.tolerance, runs.task.fom)
    times = "at every time after t = 0" if runs.first_row else "at every time"
    text = promise.kept(words, len(fresh), max(fresh.values()), runs.reference.name, times)
    return _result(runs, trained, reduced, measure, fresh, text, True, companion)


def _missed(
    runs: KnownRuns,
    trained: Trained,
    reduced: Reduced,
    measure: Measure,
    errors: Errors,
    companion: bool,
) -> Result:
    rom, worst = reduced.rom, max(errors, key=errors.__getitem__)
    words = promise.tolerance_words(runs.tolerance, runs.task.fom)
    reached = _in_full_scales(runs, rom, measure, errors)
    text = promise.missed(words, rom.n_states, list(errors.values()), reached, worst.name)
    text += f". {runs.remedy(rom, measure, errors)}"
    return _result(runs, trained, reduced, measure, errors, text, False, companion)


def _of_orders(runs: KnownRuns, wish: Wish, training: list[Case]) -> list[Result]:
    """Nothing is chosen by the fresh draws, so all orders are measured on the same."""
    trained = runs.reference.trained(training, wish.request)
    family = [trained.family.of_order(order) for order in wish.orders]
    count = promise.fresh_count(0)
    fresh = list(runs.fresh(family[0].rom, runs.measure, count))
    results = []
    for reduced in family:
        errors = {case: runs.measure.error(reduced.rom, case) for case in fresh}
        text = promise.measured(list(errors.values()), runs.reference.name)
        is_sound = max(errors.values()) < np.inf
        results.append(
            _result(runs, trained, reduced, runs.measure, errors, text, is_sound, wish.companion)
        )
    return results


def _result(
    runs: KnownRuns,
    trained: Trained,
    reduced: Reduced,
    measure: Measure,
    errors: Errors,
    text: str,
    is_met: bool,
    companion: bool,
) -> Result:
    rom, envelope = reduced.rom, runs.task.envelope
    if doubts := list(dict.fromkeys(runs.reference.doubts)):
        text = promise.unverified(doubts) if is_met else f"{text}; {promise.unverified(doubts)}"
        is_met = False
    warnings = [] if is_met else [text]
    warnings += [runs.failure_words] if runs.failures else []
    reduced = _noting(reduced, [text] if is_met else [], warnings)
    has_tolerance = np.isfinite(runs.tolerance.allowed(runs.scales)).any()
    tolerances = measure.units if has_tolerance else np.full(rom.n_outputs, np.inf)
    if companion:
        trials = [case.trial for case in errors]
        reduced = with_companion(trained.family, reduced, trials, tolerances)
    rom.limit_outputs(envelope.outputs)
    names = rom.output_names
    info = {
        "envelope": envelope.as_data(),
        "envelope_error": _in_full_scales(runs, rom, measure, errors),
        "promise": text,
        "full_scale": dict(zip(names, _finite(runs.scales), strict=True)),
        "failed_draws": [f"{failure.name} {failure.reason}" for failure in runs.failures],
        "draws": len(runs.drawn) + len(runs.failures),
    }
    if has_tolerance:
        info |= {"tolerance_met": is_met}
    return Result(reduced, trained, info)


def _finite(values: Any) -> list[float]:
    return np.nan_to_num(values, posinf=0).tolist()


def _in_full_scales(runs: KnownRuns, rom: Model, measure: Measure, errors: Errors) -> float:
    """The worst error as a share of the full scale, among the outputs that have a tolerance."""
    if runs.tolerance.in_units is None:
        return (runs.tolerance.share or 1.0) * max(errors.values())
    shares = replace(measure, units=np.where(measure.units < np.inf, runs.scales, np.inf))
    if np.isfinite(measure.units).sum() == 1:  # then the same run is the worst by either measure
        return shares.error(rom, max(errors, key=errors.__getitem__))
    return float(shares.errors(rom, list(errors)).max())


def _noting(reduced: Reduced, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> Reduced:
    known = reduced.evidence
    more = replace(known, notes=(*notes, *known.notes), warnings=(*warnings, *known.warnings))
    return replace(reduced, evidence=more)
