"""Runs whose right outputs are known, and a ROM's largest errors on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlmm.analysis.validation import Trial, validate
from nlmm.arrays import Array
from nlmm.envelopes.bounds import Envelope
from nlmm.envelopes.draws import Draw, at_rest_from
from nlmm.models.model import Model
from nlmm.simulation.runs import Run


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    run: Run  # where an output leaves its range, its inputs go to rest from there on
    y: Array  # the reference's outputs, until one leaves its range

    @property
    def trial(self) -> Trial:
        """As far as it is judged."""
        if len(self.y) == len(self.run.times):
            return Trial(self.run, self.y)
        grid = self.run.grid.model_copy(update={"t_end": self.run.times[len(self.y) - 1]})
        return Trial(replace(self.run, grid=grid), self.y)


Errors = dict[Case, float]  # of one ROM, in the unit of a measure


@dataclass(frozen=True)
class Failure:
    """A draw that has no reference."""

    name: str
    reason: str


def case_of(name: str, run: Run, y: Array, envelope: Envelope) -> Case | Failure:
    """`y` has the rows that lie within the outputs' ranges."""
    if len(y) < 2:
        return Failure(name, "leaves an output's range at once")
    if len(y) < len(run.times):
        run = resting(envelope, run, len(y))
    return Case(name, run, y)


def resting(envelope: Envelope, run: Run, row: int) -> Run:
    """Training takes whole runs. One that has emptied a battery must not go on to drain it."""
    rested = Draw(run.signal.name, at_rest_from(envelope, run, row), run.mu).run(run.grid)
    return replace(rested, x0=run.x0)


@dataclass(frozen=True, eq=False)
class Measure:
    """The largest error at any time, in the worst output, over that output's unit."""

    units: Array
    first_row: int = 0

    def __call__(self, y: Array, approximation: Array) -> float:
        with np.errstate(all="ignore"):
            errors = np.abs(y - approximation)[self.first_row :] / self.units
        return float(errors.max()) if np.isfinite(approximation).all() else np.inf

    def error(self, rom: Model, case: Case, limit: float = np.inf) -> float:
        """Infinite if the ROM diverges. A run is given up once it is beyond the limit."""
        trial = replace(case.trial, tolerance=limit)
        return validate(rom, [trial], measure=self, rescue=limit == np.inf).error

    def errors(self, rom: Model, cases: Sequence[Case]) -> Array:
        return np.array([self.error(rom, case) for case in cases])
