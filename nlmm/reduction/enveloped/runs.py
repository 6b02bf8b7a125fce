"""All runs that are known so far, with their reference outputs, and the ways to find more."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from nlmm.arrays import Array
from nlmm.envelopes.bounds import Tolerance, full_scales
from nlmm.envelopes.draws import Draw, Stream, draw
from nlmm.envelopes.mutations import confined, mutated, narrowed
from nlmm.errors import NumericalError
from nlmm.linalg.mass import is_singular
from nlmm.models.model import Model
from nlmm.reduction.enveloped import promise
from nlmm.reduction.enveloped.cases import Case, Errors, Failure, Measure
from nlmm.reduction.enveloped.references import Reference, Task
from nlmm.reduction.enveloped.settings import SETTINGS
from nlmm.simulation.runs import Run

_MOST_FAILURES = 0.8  # of the draws; an envelope with more says little about what the model does


class KnownRuns:
    def __init__(self, task: Task, reference: Reference, tolerance: Tolerance) -> None:
        self.task = task
        self.reference = reference
        self.tolerance = tolerance
        self.drawn: list[Case] = []  # from the envelope
        self.failures: list[Failure] = []
        # With algebraic equations the first output jumps with the input, before any step is taken.
        self.first_row = int(is_singular(task.fom.E))
        self._fresh = itertools.count()
        self._searched = itertools.count()

    @property
    def scales(self) -> Array:
        return full_scales([case.y for case in self.drawn])

    @property
    def measure(self) -> Measure:
        """In which the tolerance is 1. Without one, it is in shares of the full scales."""
        allowed = self.tolerance.allowed(self.scales)
        return Measure(allowed if np.isfinite(allowed).any() else self.scales, self.first_row)

    @property
    def share(self) -> float:
        """The strictest tolerance, as a share of its output's full scale."""
        if self.tolerance.in_units is None or not self.drawn:
            return self.tolerance.share or SETTINGS.reference_share
        with np.errstate(invalid="ignore"):
            shares = self.tolerance.in_units / self.scales
        return float(shares[shares > 0].min(initial=SETTINGS.reference_share))

    def given(self, runs: Sequence[Run]) -> list[Case]:
        """The user's runs. They may lie outside the envelope, so they set no scale."""
        named = [(f"run {number + 1} of `train`", run) for number, run in enumerate(runs)]
        found = self.reference.cases(named, self.share)
        for failure in (one for one in found if isinstance(one, Failure)):
            raise NumericalError(f"in {self.reference.name}, {failure.name} {failure.reason}")
        return [one for one in found if isinstance(one, Case)]

    def add(self, draws: Iterable[Draw]) -> list[Case]:
        """Those that have a reference."""
        found = self._cases(draws)
        cases = [one for one in found if isinstance(one, Case)]
        self.drawn += cases
        self.failures += [one for one in found if isinstance(one, Failure)]
        total = len(self.drawn) + len(self.failures)
        is_hopeless = total >= SETTINGS.validation_draws or not self.drawn
        if is_hopeless and len(self.failures) > _MOST_FAILURES * total:
            raise NumericalError(f"{self.failure_words}. Narrow the envelope")
        return cases

    def _cases(self, draws: Iterable[Draw]) -> list[Case | Failure]:
        named = [(one.name, one.run(self.task.grid)) for one in draws]
        return self.reference.cases(named, self.share)

    @property
    def failure_words(self) -> str:
        total = len(self.drawn) + len(self.failures)
        return promise.left_out(self.failures, total, self.reference.name)

    def fresh(self, rom: Model, measure: Measure, count: int, limit: float = np.inf) -> Errors:
        """The ROM's errors on so many draws that nothing has seen, or until one is beyond limit."""
        errors: Errors = {}
        while len(errors) < count and max(errors.values(), default=0) <= limit:
            numbers = itertools.islice(self._fresh, min(SETTINGS.batch, count - len(errors)))
            draws = [draw(self.task.envelope, self.task.grid, Stream.FRESH, k) for k in numbers]
            errors |= {case: measure.error(rom, case) for case in self.add(draws)}
        return errors

    def searched(self, rom: Model, measure: Measure, errors: Errors) -> Errors:
        """The errors on runs that evolve from the worst. A corner can hide from random draws."""
        found: Errors = {}
        for _ in range(SETTINGS.generations):
            parents = self._worst(errors | found)
            draws = [
                mutated(self.task.envelope, parent.run, next(self._searched))
                for parent in itertools.islice(itertools.cycle(parents), SETTINGS.batch)
            ]
            found |= {case: measure.error(rom, case) for case in self.add(draws)}
        return found

    def remedy(self, rom: Model, measure: Measure, errors: Errors) -> str:
        """Which narrowing of the envelope lowers the error of the worst runs most."""
        worst = self._worst(errors)
        reached = {}
        for words, envelope in narrowed(self.task.envelope, self.task.grid.t_end):
            found = self._cases(confined(envelope, case.run) for case in worst)
            if cases := [one for one in found if isinstance(one, Case)]:
                reached[words] = measure.errors(rom, cases).max()
        best = min(reached, key=reached.__getitem__, default=None)
        if best is None or not reached[best] < errors[worst[0]]:
            return "No one input or parameter is to blame for that"
        return (
            f"What helps most on its worst runs is {best}: then {promise.size_words(reached[best])}"
        )

    def _worst(self, errors: Errors) -> list[Case]:
        drawn = [case for case in self.drawn if case in errors]
        return sorted(drawn, key=errors.__getitem__, reverse=True)[: SETTINGS.parents]
