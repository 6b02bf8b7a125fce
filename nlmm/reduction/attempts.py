"""One candidate's ROM of one order, and which of two such ROMs is the better."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from nlmm.reduction.candidates import Candidate, Grade
from nlmm.reduction.checks import LARGE_ERROR, Verdict
from nlmm.roms.interface import Draft

# A ROM's error, over the part of the states that its basis misses.
NEAR_BEST = 3.0
_WEAK = 50.0
# An earlier candidate stays unless a later one divides its error by this. A smaller gain in
# training need not carry over to other inputs.
_GAIN = 2.0
# A ROM that fails beyond its training counts as this many times as wrong. One loses if its error on
# a probe is this many times another's, unless that error is this far below a large one.
_FRAIL = 10.0


@dataclass(frozen=True, eq=False)
class Attempt:
    candidate: Candidate
    draft: Draft | None  # None if no ROM could be built
    verdict: Verdict
    attainable: float = np.nan  # the error of the best ROM of this order; NaN without a reference
    tolerance: float | None = None

    @property
    def meets_tolerance(self) -> bool:
        verdict = self.verdict
        return self.tolerance is not None and not verdict.fault and verdict.error <= self.tolerance

    @property
    def is_enough(self) -> bool:
        """Whether no other candidate need be tried for the tolerance."""
        is_robust = self.grade < Grade.FAILED and _FRAIL * self.verdict.probe_error <= LARGE_ERROR
        return self.meets_tolerance and is_robust

    @property
    def is_poor(self) -> bool:
        """Whether it says nothing about the model, and not just because its order is low."""
        limit = 1.0 if np.isnan(self.attainable) else NEAR_BEST * self.attainable
        return bool(self.verdict.fault) or self.verdict.error > max(LARGE_ERROR, limit)

    @property
    def may_lack_points(self) -> bool:
        """A mechanical ROM keeps an energy, so if it diverges, its interpolation is to blame."""
        return self.verdict.has_diverged and self.candidate.projection == "second_order"

    @property
    def grade(self) -> Grade:
        verdict = self.verdict
        if verdict.fault or (verdict.frailty and verdict.grows):
            return Grade.FAILED
        if np.isnan(self.attainable):
            return Grade.WEAK if verdict.error > LARGE_ERROR else Grade.UNKNOWN
        if verdict.error > _WEAK * self.attainable or self.is_poor:
            return Grade.WEAK
        return Grade.FAIR if verdict.error > NEAR_BEST * self.attainable else Grade.NEAR_BEST

    def is_better_than(self, other: Self) -> bool:
        if self._failings != other._failings:
            return self._failings < other._failings
        own, others = self.verdict.probe_error, other.verdict.probe_error
        if max(own, others) > max(LARGE_ERROR / _FRAIL, _FRAIL * min(own, others)):
            return own < others
        return _GAIN * self._score < other._score

    @property
    def _failings(self) -> tuple[bool, ...]:
        """The gravest first."""
        verdict = self.verdict
        return (
            self.draft is None,
            verdict.has_diverged,
            verdict.has_diverged and not self.may_lack_points,
            bool(verdict.fault) and verdict.grows,
            bool(verdict.fault),
            not self.meets_tolerance,
            self.meets_tolerance and bool(verdict.frailty),
        )

    @property
    def _score(self) -> float:
        verdict = self.verdict
        if not verdict.frailty:
            return verdict.error
        fails_at_once = bool(verdict.time_error.obstacle)  # already at half the step
        return verdict.error * (_FRAIL**2 if fails_at_once else _FRAIL)


def best_of(attempts: Iterable[Attempt]) -> Attempt:
    return functools.reduce(lambda best, new: new if new.is_better_than(best) else best, attempts)
