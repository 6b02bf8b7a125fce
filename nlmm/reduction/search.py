"""One choice after another: the projection, the order, and the points.

Projections and orders are compared on drafts, which cost one fit. Only the ROM that is to be handed
over has its points chosen, and goes through the trials beyond its training.
"""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlmm.analysis.validation import Validation, validate
from nlmm.arrays import Array
from nlmm.errors import NumericalError, UnsupportedError
from nlmm.progress import progress
from nlmm.reduction.candidates import Candidate, Grade
from nlmm.reduction.checks import LARGE_ERROR, Checks, Verdict
from nlmm.roms.interface import Basis, Draft, leading_states

# A ROM's error, over the part of the states that its basis misses.
_NEAR_BEST = 3.0
_WEAK = 50.0
_NEGLIGIBLE = 1e-8  # no other projection is tried for an error of about this size
_GAIN = 1.2  # an earlier candidate stays unless a later one divides its error by this
# A ROM that fails beyond its training counts as this many times as wrong. So does one whose error
# on another input is this many times another's, unless that error is small anyway.
_FRAIL = 10.0
_SMALL_PROBE_ERROR = 1e-2


@dataclass(frozen=True, eq=False)
class Attempt:
    candidate: Candidate
    draft: Draft | None  # None if no ROM could be built
    verdict: Verdict
    attainable: float = np.nan  # the error of the best ROM of this order; NaN if it is not known

    @property
    def is_poor(self) -> bool:
        """Whether it says nothing about the model, and not just because its order is low."""
        error = self.verdict.error
        limit = 1.0 if np.isnan(self.attainable) else _NEAR_BEST * self.attainable
        return bool(self.verdict.fault) or error > max(LARGE_ERROR, limit)

    @property
    def grade(self) -> Grade:
        verdict = self.verdict
        if verdict.fault or (verdict.frailty and verdict.grows):
            return Grade.FAILED
        limit = LARGE_ERROR if np.isnan(self.attainable) else _WEAK * self.attainable
        if verdict.error > limit or self.is_poor:
            return Grade.WEAK
        return Grade.FAIR if verdict.error > _NEAR_BEST * self.attainable else Grade.NEAR_BEST


@dataclass(frozen=True)
class Found:
    best: Attempt
    attempts: list[Attempt]  # the last of each candidate, in the order in which they were tried


class Search:
    """`build` gives the draft of an order. `doubt` is the error of the trials' references."""

    def __init__(
        self, build: Callable[[Basis, int], Draft], checks: Checks, doubt: float | None
    ) -> None:
        self._build = build
        self._checks = checks
        self._doubt = doubt

    def of_order(
        self, order: int, candidates: Sequence[Candidate], tolerance: float = 0.0
    ) -> Found:
        """Any ROM within the tolerance is good enough."""
        waiting = list(candidates)
        drafts = self._drafts(order, waiting, tolerance)
        latest = {attempt.candidate: attempt for attempt in drafts}
        best = None
        while drafts:
            draft = _best(drafts, tolerance)
            drafts.remove(draft)
            # A draft that has failed may still do with more points.
            if best is None or best.verdict.fault or _is_better(draft, best, tolerance):
                finished = latest[draft.candidate] = self._finished(draft, tolerance)
                best = _best([best or finished, finished], tolerance)
                if best.grade < Grade.FAILED:
                    break
            if waiting:
                more = self._drafts(order, waiting, tolerance)
                latest |= {attempt.candidate: attempt for attempt in more}
                drafts += more
        if best is None:
            raise _not_applicable(candidates[0])
        return Found(best, list(latest.values()))

    def within(self, tolerance: float, candidates: Sequence[Candidate], is_nested: bool) -> Found:
        """The lowest order that meets the tolerance, or else the most accurate ROM on the way.

        `is_nested` says that the leading states of a ROM are the ROM of a lower order.
        """
        rich = self._rich_enough(tolerance, candidates)
        if rich.draft is None or not _meets(rich, tolerance):
            return Found(rich, [rich])
        chosen = list(dict.fromkeys([rich.candidate, *candidates]))
        trials = [replace(trial, tolerance=tolerance) for trial in self._checks.trials]
        rom = rich.draft.rom

        def is_enough(order: int) -> bool:
            if is_nested:
                return validate(leading_states(rom, order), trials).is_met
            draft = self._draft(rich.candidate, order)
            return draft is not None and _meets(draft, tolerance)

        lower = range(1, rom.n_states)
        if is_nested:  # errors do not fall monotonically, and a run that fails is given up early
            lowest = next(filter(is_enough, progress(lower, "orders")), rom.n_states)
        else:
            lowest = 1 + bisect.bisect_left(lower, True, key=is_enough)
        first = self.of_order(lowest, chosen, tolerance)
        if _is_sound(first.best, tolerance):
            return first
        # Only the draft of the higher order is known to meet the tolerance.
        found = [first]
        for order in sorted({min(lowest + 1, rom.n_states), rom.n_states} - {lowest}):
            found.append(self.of_order(order, chosen, tolerance))
            if _is_sound(found[-1].best, tolerance):
                return found[-1]
        return min(found, key=lambda one: not _meets(one.best, tolerance))

    def _rich_enough(self, tolerance: float, candidates: Sequence[Candidate]) -> Attempt:
        """A draft that meets the tolerance. The singular values say which order to try next."""
        basis = candidates[0].basis()
        if basis is None:
            raise _not_applicable(candidates[0])
        size = basis.V.shape[1]
        truncation = truncation_errors(basis)[: size + 1]
        order, excess = 0, _NEAR_BEST
        tried = []
        while order < size:
            predicted = np.count_nonzero(excess * truncation > tolerance)
            least = order + 1 + order // 4
            order = min(size, max(least, min(predicted, 2 * order) if order else predicted))
            tried.append(_best(self._drafts(order, list(candidates), tolerance), tolerance))
            if tried[-1].verdict.fault or (order == size and not _meets(tried[-1], tolerance)):
                tried[-1] = self._finished(tried[-1], tolerance)  # it may only lack points
            if _meets(tried[-1], tolerance):
                break
            if not tried[-1].verdict.fault:
                candidates = list(dict.fromkeys([tried[-1].candidate, *candidates]))
                excess = 2 * tried[-1].verdict.error / max(truncation[order], _NEGLIGIBLE)
        return _best(tried, tolerance)

    def _drafts(self, order: int, waiting: list[Candidate], tolerance: float) -> list[Attempt]:
        """Of the first candidate, and of those that it calls for. They are taken off `waiting`."""
        drafts: list[Attempt] = []
        for candidate in progress(list(waiting), "projections"):
            if not drafts or _call_for(candidate, drafts, tolerance):
                waiting.remove(candidate)
                drafts += filter(None, [self._draft(candidate, order)])
        return drafts

    def _draft(self, candidate: Candidate, order: int) -> Attempt | None:
        """None if the candidate does not apply to this model, or has too few vectors."""
        try:
            with np.errstate(all="ignore"):
                basis = candidate.basis()
                if basis is None or order > basis.V.shape[1]:
                    return None
                draft = self._build(candidate.of_order(order), order)
        except (NumericalError, np.linalg.LinAlgError) as error:
            fault = f"cannot be built: {error}"
            return Attempt(candidate, None, Verdict(Validation(fault, np.inf, False), fault))
        attainable = np.nan
        if self._doubt is not None:
            attainable = max(truncation_errors(basis)[order], self._doubt, _NEGLIGIBLE)
        return Attempt(candidate, draft, self._checks.in_training(draft.rom), attainable)

    def _finished(self, attempt: Attempt, tolerance: float) -> Attempt:
        """With its points chosen and its full verdict. The draft stays if only that is sound."""
        if attempt.draft is None:
            return attempt
        draft = attempt.draft.rom
        trials = [replace(trial, tolerance=tolerance or np.inf) for trial in self._checks.trials]
        try:
            with np.errstate(all="ignore"):
                roms = [attempt.draft.finish(trials)] if attempt.draft.finish else []
        except (NumericalError, np.linalg.LinAlgError):
            roms = []
        found = []
        for rom in dict.fromkeys([*roms, draft]):
            verdict = attempt.verdict
            if rom is not draft or verdict.fault:
                verdict = self._checks.in_training(rom, rescue=True)
            verdict = self._checks.beyond_training(rom, verdict)
            found.append(replace(attempt, draft=Draft(rom), verdict=verdict))
            has_lost = _meets(attempt, tolerance) and not _meets(found[-1], tolerance)
            if attempt.verdict.fault or not (found[-1].grade == Grade.FAILED or has_lost):
                break
        return _best(found, tolerance)


def _not_applicable(candidate: Candidate) -> UnsupportedError:
    return UnsupportedError(
        f"projection: {candidate.projection} needs a model of positions and velocities, and a "
        "basis with enough shapes of them"
    )


def truncation_errors(basis: Basis) -> Array:
    """For each order from 0: the part of the basis's columns that so many vectors miss."""
    squares = (basis.singular_values / basis.singular_values.max()) ** 2
    tails = np.cumsum(squares[::-1])[::-1]
    return np.pad(np.sqrt(tails / tails[0]), (0, basis.V.shape[1] + 1))


def _meets(attempt: Attempt, tolerance: float) -> bool:
    return bool(tolerance) and not attempt.verdict.fault and attempt.verdict.error <= tolerance


def _is_sound(attempt: Attempt, tolerance: float) -> bool:
    is_robust = attempt.verdict.probe_error <= _SMALL_PROBE_ERROR
    return _meets(attempt, tolerance) and attempt.grade < Grade.FAILED and is_robust


def _call_for(candidate: Candidate, drafts: Sequence[Attempt], tolerance: float) -> bool:
    best = _best(drafts, tolerance)
    grade = best.grade
    if grade == Grade.WEAK and any(one.verdict.grows or one.verdict.fault for one in drafts):
        grade = Grade.UNSTABLE
    # Where no outputs are known, the residual is too rough a guide to choose among fair ROMs.
    least = Grade.WEAK if np.isnan(best.attainable) else Grade.NEAR_BEST
    return grade >= max(least, candidate.tried_from) and not _is_sound(best, tolerance)


def _best(attempts: Sequence[Attempt], tolerance: float) -> Attempt:
    best = attempts[0]
    for attempt in attempts[1:]:
        if _is_better(attempt, best, tolerance):
            best = attempt
    return best


def _is_better(one: Attempt, other: Attempt, tolerance: float) -> bool:
    def rank(attempt: Attempt) -> tuple[bool, ...]:
        verdict = attempt.verdict
        meets = _meets(attempt, tolerance)
        failures = attempt.draft is None, verdict.has_diverged, bool(verdict.fault)
        is_urgent = bool(verdict.fault) and verdict.grows
        return *failures, is_urgent, not meets, meets and bool(verdict.frailty)

    def is_less_robust(first: Attempt, second: Attempt) -> bool:
        limit = max(_SMALL_PROBE_ERROR, _FRAIL * second.verdict.probe_error)
        return first.verdict.probe_error > limit

    def score(attempt: Attempt) -> float:
        return attempt.verdict.error * (_FRAIL if attempt.verdict.frailty else 1)

    if rank(one) != rank(other):
        return rank(one) < rank(other)
    if is_less_robust(one, other) or is_less_robust(other, one):
        return is_less_robust(other, one)
    return _GAIN * score(one) < score(other)
