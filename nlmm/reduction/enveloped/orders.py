"""The lowest order at which a basis's ROM is within its goal on given runs."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlmm.errors import NumericalError, UnsupportedError
from nlmm.models.model import Model
from nlmm.reduction.candidates import Candidate, Grade
from nlmm.reduction.enveloped.cases import Case, Errors, Measure
from nlmm.reduction.enveloped.references import Trained
from nlmm.reduction.enveloped.settings import SETTINGS
from nlmm.reduction.family import Reduced
from nlmm.roms.interface import leading_states


@dataclass(frozen=True, eq=False)
class Pick:
    candidate: Candidate
    rom: Model
    error: float  # the worst that was seen, over the tolerance


class OrderSearch:
    """A run that fails moves to the front, so that the next poor ROM is given up at once."""

    def __init__(self, trained: Trained, cases: Sequence[Case], measure: Measure) -> None:
        self._family = trained.family
        self._cases = list(cases)
        self._measure = measure
        self._candidates = trained.family.choices()
        n, size = trained.basis.V.shape
        useful = max(SETTINGS.always_useful, int(SETTINGS.useful_share * n))
        self.highest = min(size, useful, SETTINGS.highest_order)

    def lowest(self, before: Pick | None = None) -> Pick:
        """If no order meets the goal, the most accurate. It starts near an earlier choice."""
        order = SETTINGS.first_order
        if before is not None:
            order = math.ceil(math.sqrt(SETTINGS.growth) * before.rom.n_states)
            self._candidates.sort(key=lambda one: one.words != before.candidate.words)
        failed, picks = 1, []
        for rung in self._ladder(order):
            for pick in self._picks(rung):
                if pick.error <= SETTINGS.goal:
                    return self._sound(self._lowered(pick, failed if before is None else 1))
                picks.append(pick)
            failed = rung
            if picks:
                leader = min(picks, key=lambda pick: pick.error).candidate
                self._candidates.sort(key=lambda one: one is not leader)
        if not picks:
            raise NumericalError("no ROM can be built from the basis of the training draws")
        # Each was judged only until it failed. The most promising are now judged in full.
        picks.sort(key=lambda pick: pick.error)
        judged = [
            replace(pick, error=self._measure.errors(pick.rom, self._cases).max())
            for pick in picks[: SETTINGS.finalists]
        ]
        return min(judged, key=lambda pick: pick.error)

    def _sound(self, pick: Pick) -> Pick:
        """If it fails at a finer step or over a longer time, another projection's that does not."""
        if self._holds(pick):
            return pick
        order = next(self._ladder(math.ceil(SETTINGS.growth * pick.rom.n_states)))
        for candidate in self._candidates:
            rom = None if candidate is pick.candidate else self._draft(candidate, order)
            if rom is not None and (error := self.worst(rom, SETTINGS.goal)) <= SETTINGS.goal:
                other = self._lowered(Pick(candidate, rom, error), failed=1)
                if self._holds(other):
                    return other
        return pick

    def _holds(self, pick: Pick) -> bool:
        return self._family.finished(pick.candidate, pick.rom.n_states, pick.rom).holds

    def _ladder(self, order: int) -> Iterator[int]:
        while (order := order + order % 2) < self.highest:  # even, so that pairs stay whole
            yield order
            order = math.ceil(SETTINGS.growth * order)
        yield self.highest

    def _picks(self, order: int) -> Iterator[Pick]:
        """One for each projection. The dear ones are tried only if the others are far off."""
        best = np.inf
        for place, candidate in enumerate(self._candidates):
            if place and candidate.tried_from >= Grade.UNSTABLE and best < np.inf:
                continue
            if (rom := self._draft(candidate, order)) is not None:
                error = self.worst(rom, SETTINGS.goal, whole_runs=SETTINGS.whole_runs)
                best = min(best, error)
                yield Pick(candidate, rom, error)

    def _draft(self, candidate: Candidate, order: int) -> Model | None:
        try:
            with np.errstate(all="ignore"):
                basis = candidate.basis()
                if basis is None or order > basis.V.shape[1]:
                    return None
                return self._family.draft(candidate, order)
        except (NumericalError, UnsupportedError, np.linalg.LinAlgError):
            if self._candidates == [candidate] and order <= SETTINGS.first_order:
                raise
            return None

    def _lowered(self, pick: Pick, failed: int) -> Pick:
        """By bisection. Errors do not always fall with the order, but it has passed every run."""
        rich, step = pick.rom, pick.candidate.step
        while pick.rom.n_states > failed + step:
            order = step * math.ceil((failed + pick.rom.n_states) // 2 / step)
            rom: Model | None
            if self._family.is_nested:
                rom = leading_states(rich, order)
            else:
                rom = self._draft(pick.candidate, order)
            if rom is not None and (error := self.worst(rom, SETTINGS.goal)) <= SETTINGS.goal:
                pick = Pick(pick.candidate, rom, error)
            else:
                failed = order
        return pick

    def worst(self, rom: Model, goal: float, whole_runs: int = 0) -> float:
        """The worst error, as far as it takes to see that it is beyond the goal.

        The first `whole_runs` are run to their ends, so that ROMs that fail can be compared.
        """
        worst = 0.0
        for place, case in enumerate(list(self._cases)):
            limit = SETTINGS.hopeless if place < whole_runs else goal
            error = self._measure.error(rom, case, limit)
            if error > max(goal, worst):
                self._cases.insert(0, self._cases.pop(place))
            worst = max(worst, error)
            if worst > goal and (place + 1 >= whole_runs or worst > limit):
                break
        return worst


def finished(
    trained: Trained, pick: Pick, measure: Measure, errors: Errors
) -> tuple[Reduced, Errors]:
    """With fewer interpolation points, if it then still meets its goal."""
    family, order = trained.family, pick.rom.n_states
    with contextlib.suppress(NumericalError):
        reduced, found = family.finished(pick.candidate, order), {}
        for case in sorted(errors, key=errors.__getitem__, reverse=True):
            found[case] = measure.error(reduced.rom, case, SETTINGS.finished_goal)
            if found[case] > SETTINGS.finished_goal:
                break
        else:
            return reduced, found
    return family.finished(pick.candidate, order, pick.rom), errors
