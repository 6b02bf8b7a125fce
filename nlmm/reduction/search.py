"""One choice after another: the projection, the order, and the points.

Projections and orders are compared on drafts, which cost one fit. Only the ROM that is to be handed
over has its points chosen, and goes through the trials beyond its training.
"""

import bisect
import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from nlmm.analysis.validation import Trial, Validation, validate
from nlmm.arrays import Array
from nlmm.errors import NumericalError, UnsupportedError
from nlmm.progress import progress
from nlmm.reduction.attempts import NEAR_BEST, Attempt, best_of
from nlmm.reduction.candidates import Candidate, Grade
from nlmm.reduction.checks import Checks, Verdict
from nlmm.roms.interface import Basis, Draft, leading_states

_NEGLIGIBLE = 1e-8  # no other projection is tried for an error of about this size


@dataclass
class Search:
    candidates: list[Candidate]
    build: Callable[[Basis, int], Draft]  # of an order
    checks: Checks
    tolerance: float | None = None  # any ROM within it is good enough
    tried: dict[Candidate, Attempt] = field(default_factory=dict)  # the latest of each

    def of_order(self, order: int) -> Attempt:
        """The best draft is finished. Only if that leaves it weak do the others get their turn."""
        waiting = list(self.candidates)
        drafts = self._drafts(order, waiting)
        best = None
        while drafts:
            draft = best_of(drafts)
            drafts.remove(draft)
            if best is None or _is_promising(draft, best):
                best = best_of(filter(None, [best, self._finished(draft)]))
            if best.grade < Grade.WEAK or best.is_enough:
                break
            if best.grade == Grade.FAILED:
                drafts += self._drafts(order, waiting)
        if best is None:
            raise _not_applicable(self.candidates[0])
        return best

    def lowest_order(self, is_nested: bool) -> Attempt:
        """By bisection, the first to meet the tolerance. Or else the most accurate ROM on the way.

        `is_nested` says that the leading states of a ROM are the ROM of a lower order.
        """
        rich = self._rich_enough()
        if rich.draft is None or not rich.meets_tolerance:
            return rich
        rom = rich.draft.rom

        def is_enough(order: int) -> bool:
            if is_nested:
                return validate(leading_states(rom, order), self._trials).is_met
            draft = self._draft(rich.candidate, order)
            return draft is not None and draft.meets_tolerance

        step = rich.candidate.step
        orders = [*range(step, rom.n_states, step), rom.n_states]
        lowest = bisect.bisect_left(orders[:-1], True, key=is_enough)
        # That order's own fit may just miss, or fail beyond the training.
        found = []
        for order in sorted({*orders[lowest : lowest + 2], rom.n_states}):
            found.append(self.of_order(order))
            if found[-1].is_enough:
                return found[-1]
        return min(found, key=lambda attempt: not attempt.meets_tolerance)

    def _rich_enough(self) -> Attempt:
        """A draft that meets the tolerance. The singular values say which order to try next."""
        basis = self.candidates[0].basis()
        if basis is None:
            raise _not_applicable(self.candidates[0])
        size = basis.V.shape[1]
        truncation = _truncation_errors(basis)
        order, excess = 0, NEAR_BEST
        found: list[Attempt] = []
        while order < size and not (found and found[-1].meets_tolerance):
            predicted = int(np.count_nonzero(excess * truncation > (self.tolerance or 0)))
            order = max(order + 1 + order // 4, min(predicted, 2 * order or size))
            order = min(order + order % 2, size)  # even, so that pairs stay whole
            best = best_of(self._drafts(order, list(self.candidates)))
            if best.verdict.fault or (order == size and not best.meets_tolerance):
                best = self._finished(best)  # it may only lack points
            if not best.verdict.fault:
                self.candidates = list(dict.fromkeys([best.candidate, *self.candidates]))
                excess = 2 * best.verdict.error / max(truncation[order], _NEGLIGIBLE)
            found.append(best)
        return best_of(found)

    @property
    def _trials(self) -> list[Trial]:
        return [replace(trial, tolerance=self.tolerance or np.inf) for trial in self.checks.trials]

    def _drafts(self, order: int, waiting: list[Candidate]) -> list[Attempt]:
        """Of the first candidate, and of those that it calls for. They are taken off `waiting`."""
        drafts: list[Attempt] = []
        for candidate in progress(list(waiting), "projections"):
            if not drafts or _call_for(candidate, drafts):
                waiting.remove(candidate)
                if draft := self._draft(candidate, order):
                    self.tried[candidate] = draft
                    drafts.append(draft)
        return drafts

    def _draft(self, candidate: Candidate, order: int) -> Attempt | None:
        """None if the candidate does not apply to this model, or has too few vectors."""
        try:
            with np.errstate(all="ignore"):
                basis = candidate.basis()
                if basis is None or order > basis.V.shape[1]:
                    return None
                draft = self.build(candidate.of_order(order), order)
        except (NumericalError, np.linalg.LinAlgError) as error:
            fault = f"cannot be built: {error}"
            return Attempt(candidate, None, Verdict(Validation(fault, np.inf, False), fault))
        attainable = np.max([_truncation_errors(basis)[order], self.checks.doubt, _NEGLIGIBLE])
        verdict = self.checks.in_training(draft.rom)
        return Attempt(candidate, draft, verdict, float(attainable), self.tolerance)

    def _finished(self, attempt: Attempt) -> Attempt:
        """With its points chosen and its full verdict. The draft stays if only that is sound."""
        if attempt.draft is None:
            return attempt
        draft = chosen = attempt.draft.rom
        with np.errstate(all="ignore"), contextlib.suppress(NumericalError, np.linalg.LinAlgError):
            chosen = attempt.draft.finish(self._trials) if attempt.draft.finish else draft
        found = []
        for rom in dict.fromkeys([chosen, draft]):
            verdict = attempt.verdict
            if rom is not draft or verdict.fault:
                verdict = self.checks.in_training(rom, rescue=True)
            verdict = self.checks.beyond_training(rom, verdict)
            found.append(replace(attempt, draft=Draft(rom), verdict=verdict))
            has_lost = attempt.meets_tolerance and not found[-1].meets_tolerance
            if attempt.verdict.fault or not (found[-1].grade == Grade.FAILED or has_lost):
                break
        self.tried[attempt.candidate] = best_of(found)
        return self.tried[attempt.candidate]


def _call_for(candidate: Candidate, drafts: list[Attempt]) -> bool:
    best = best_of(drafts)
    grade = best.grade
    if grade == Grade.WEAK and any(one.verdict.grows or one.verdict.fault for one in drafts):
        grade = Grade.UNSTABLE
    return grade >= candidate.tried_from and not best.is_enough


def _is_promising(draft: Attempt, finished: Attempt) -> bool:
    return draft.may_lack_points or bool(finished.verdict.fault) or draft.is_better_than(finished)


def _truncation_errors(basis: Basis) -> Array:
    """For each order from 0: the part of the basis's columns that so many vectors miss."""
    squares = (basis.singular_values / basis.singular_values.max()) ** 2
    tails = np.cumsum(squares[::-1])[::-1]
    return np.pad(np.sqrt(tails / tails[0]), (0, basis.V.shape[1] + 1))


def _not_applicable(candidate: Candidate) -> UnsupportedError:
    return UnsupportedError(
        f"projection: {candidate.projection} needs a model of positions and velocities, and a "
        "basis with enough shapes of them"
    )
