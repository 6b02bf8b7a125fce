"""Build a basis's ROM of each size, and run it on each test run. Every case leaves a row."""

import functools
from dataclasses import asdict, replace

import numpy as np

from nlmm.arrays import Array
from nlmm.envelopes.bounds import Envelope
from nlmm.errors import listed
from nlmm.io.storage import Writer
from nlmm.reduction.companions import with_trained_companion
from nlmm.reduction.enveloped.on_training import within_share
from nlmm.reduction.enveloped.references import Trained
from nlmm.reduction.family import Reduced, RomFamily
from nlmm.study.records import RomTask, Row, SearchTask, Size
from nlmm.study.running.basis import BuiltBasis, as_request
from nlmm.study.running.job import Job, outcome
from nlmm.study.running.scoring import Score, Scorer, failed, frequency_errors
from nlmm.study.running.timing import Clock, timed

# The report draws the error in the states at a few times: as many as make this many numbers.
_FRAME_ENTRIES = 60_000
_FEWEST_FRAMES = 3
_MOST_FRAMES = 60
_NAMED_DRAWS = 3


class Roms:
    """The ROMs of one basis. `cost` is the offline work that they share."""

    def __init__(
        self, job: Job, task: RomTask | SearchTask, built: BuiltBasis, clock: Clock
    ) -> None:
        self.basis = built.basis
        self.fom = job.fom
        self.envelope = Envelope.of(task.envelope, job.fom) if task.envelope else None
        self.notices = built.notices
        if failures := list(job.failed_draws(task.choice).values()):
            note = f"the FOM fails on {len(failures)} training draw(s), which are left out"
            self.notices = [*self.notices, f"{note}: {listed(failures, _NAMED_DRAWS)}"]
        choice = job.choice("rom", task.choice)
        self.training = job.training(task.choice)
        snapshots, simulation = job.snapshots(task.choice)
        prepare = functools.partial(
            RomFamily,
            job.fom,
            choice,
            self.basis,
            self.training,
            snapshots,
            task.choice.stabilize,
            as_request(task.sizes[-1]),
        )
        self._family, preparation = clock(job.fom.n_states, prepare)
        self.cost = built.cost + preparation
        if not built.includes_training:
            self.cost += simulation

    def with_row(self, size: Size, clock: Clock) -> tuple[Reduced | None, Row]:
        """A ROM, and what its rows have in common. Where there is none, the row says why."""
        row = Row("", size.r_defl, size.tolerance, basis_rank=self.basis.rank)
        try:
            reduced, timing = clock(self.fom.n_states, functools.partial(self.of_size, size))
        except (Exception, SystemExit) as error:
            return None, failed(row, outcome(error))
        cost = self.cost + timing
        return reduced, replace(
            row,
            order=reduced.rom.n_states,
            projection=reduced.projection,
            repair=reduced.repair,
            reduction_s=cost.seconds,
            reduction_spread_s=cost.spread,
            fom_steps=cost.fom_steps,
            factorizations=cost.factorizations,
            linear_solver=cost.linear_solver,
        ).noting(*reduced.evidence.notes, *reduced.evidence.warnings).noting(*self.notices)

    def of_size(self, size: Size) -> Reduced:
        if size.tolerance is not None and self.envelope and self.training:
            trained = Trained(self.training, self.basis, self._family)
            return within_share(self.fom, self.envelope, trained, size.tolerance)
        if size.tolerance is not None:
            return self._family.within(size.tolerance)
        return self._family.of_order(size.r_defl or "full")

    def for_export(self, size: Size) -> Reduced:
        """As `reduce` would hand it over. A companion is no part of what a study times."""
        reduced = self.of_size(size)
        if size.tolerance is not None and self.training:
            reduced = with_trained_companion(
                self.fom, self._family, reduced, self.training, size.tolerance
            )
        if self.envelope:
            reduced.rom.info["envelope"] = self.envelope.as_data()
            reduced.rom.limit_outputs(self.envelope.outputs)
        return reduced


def run(job: Job, task: RomTask, store: Writer) -> None:
    roms = Roms(job, task, BuiltBasis.read(job.read(task.basis)), timed)
    scorer = Scorer(job, task)
    times = job.run(task.tests[0].run).times
    frames = _frames(len(times), job.fom.n_states)
    store.put("time", ("time",), times)
    store.put("frames", ("frame",), frames)
    rows: list[Row] = []

    def test_rom(reduced: Reduced, common: Row) -> None:
        at_defaults, response = frequency_errors(job, task.response, reduced.rom, common)
        shown: dict[int, Score] = {}  # at most one, by its row's index
        for test in task.tests:
            has_own_mu = bool(job.plan.runs[test.run].spec["mu"])
            row = replace(common if has_own_mu else at_defaults, test=test.run)
            score = scorer.score(reduced, test, row)
            index = len(rows)
            rows.append(score.row)
            if score.y is None:
                continue
            store.put(f"y_{index}", ("time", "output"), score.y)
            if response is not None and not has_own_mu:
                store.put(f"G_{index}", ("frequency", "output", "input"), response)
            is_worst = all(_interest(score, task) > _interest(s, task) for s in shown.values())
            if test.reference and is_worst:
                shown = {index: score}
        for index, score in shown.items():
            difference = scorer.state_difference(reduced.rom, score, frames)
            store.put(f"state_difference_{index}", ("frame", "state"), difference)

    for size in task.sizes:
        reduced, common = roms.with_row(size, functools.partial(timed, is_warm=bool(rows)))
        if reduced is None:
            rows.extend(replace(common, test=test.run) for test in task.tests)
        else:
            test_rom(reduced, common)
    store.attrs["rows"] = [asdict(row) for row in rows]


def _frames(n_times: int, n_states: int) -> Array:
    """Evenly spaced indices of times, from the first to the last."""
    count = np.clip(_FRAME_ENTRIES // n_states, _FEWEST_FRAMES, _MOST_FRAMES)
    return np.unique(np.linspace(0, n_times - 1, count).round().astype(int))


def _interest(score: Score, task: RomTask) -> tuple[bool, float]:
    """The report shows the states of the worst run, and of an unseen one if there is any."""
    return score.row.test not in task.choice.train, score.row.worst_error
