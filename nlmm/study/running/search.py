"""Search a method's orders for the lowest that meets each level on all test runs.

From the middle of the range the order doubles until a level is met. Bisection then finds an order
that meets it while the one below does not. Each ROM that is tried leaves its rows, with what it
would have cost alone.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from nlmm.cost import measured
from nlmm.io.storage import Writer
from nlmm.study.records import OUT_OF_TIME, BasisTask, Row, SearchTask, Size
from nlmm.study.running.basis import BuiltBasis, built_basis
from nlmm.study.running.job import Job, outcome
from nlmm.study.running.rom import Roms
from nlmm.study.running.scoring import Score, Scorer, failed
from nlmm.study.running.timing import once, timed

_GROWTH = 2


class Bases:
    """A kind that stops when it has enough gets a basis for each size, and any other just one."""

    def __init__(self, job: Job, task: BasisTask) -> None:
        self._job = job
        self._task = task
        self.are_many = job.choice("kind", task.choice).needs("request", job.fom)

    def for_size(self, size: Size) -> BuiltBasis:
        if self.are_many:
            return built_basis(self._job, replace(self._task, request=size), once)
        return self._shared

    @functools.cached_property
    def _shared(self) -> BuiltBasis:
        return built_basis(self._job, self._task, timed)


@dataclass(frozen=True)
class Tried:
    scores: list[Score]  # one for each test run
    is_out_of_reach: bool = False  # of the basis or of the time limit, as higher orders are too
    whole_basis: int = 0  # its number of vectors, if those are too few

    @property
    def error(self) -> float:
        """A draw on which the FOM itself fails does not count."""
        rows = [score.row for score in self.scores if score.row.status != "skipped"]
        errors = (row.worst_error if row.status == "ok" else math.inf for row in rows)
        return max(errors, default=math.inf)


def next_order(orders: Sequence[float], tried: Mapping[float, Tried], level: float) -> float | None:
    """The order to try next for this level, if there is one."""

    def between(low: float, high: float) -> list[float]:
        return [order for order in orders if low < order < high]

    def middle(untried: list[float]) -> float | None:
        return untried[(len(untried) - 1) // 2] if untried else None

    if ends := [order for order, one in tried.items() if one.error <= level or one.is_out_of_reach]:
        below = max((order for order in tried if order < min(ends)), default=0)
        return middle(between(below, min(ends)))
    if not tried:
        centre = math.sqrt(orders[0] * max(filter(math.isfinite, orders), default=math.inf))
        return max(order for order in orders if order <= centre)
    highest = max(tried)
    if higher := [order for order in orders if order > highest]:
        return max((order for order in higher if order <= _GROWTH * highest), default=higher[0])
    # Where higher orders lose their stability, the level may be met just above the closest ROM.
    closest = min(tried, key=lambda order: tried[order].error)
    above = min((order for order in tried if order > closest), default=closest)
    return middle(between(closest, above)) if tried[closest].error < 1 else None


def _attempt(job: Job, task: SearchTask, bases: Bases, scorer: Scorer, size: Size) -> Tried:
    try:
        roms = Roms(job, task, bases.for_size(size), once)
    except (Exception, SystemExit) as error:
        if not bases.are_many:
            raise  # no other order would fare better
        return Tried(_without_rom(task, failed(Row("", size.r_defl, None), outcome(error))))
    reduced, row = roms.with_row(size, once)
    if reduced is not None:
        return Tried([scorer.score(reduced, t, replace(row, test=t.run)) for t in task.tests])
    vectors = roms.basis.V.shape[1]
    if isinstance(size.r_defl, int) and size.r_defl > vectors:
        return Tried(_without_rom(task, row), is_out_of_reach=True, whole_basis=vectors)
    return Tried(_without_rom(task, row))


def _out_of_time(task: SearchTask, size: Size) -> Tried:
    row = Row("", size.r_defl, None, "skipped", f"{OUT_OF_TIME} of {task.time_limit:g} s")
    return Tried(_without_rom(task, row), is_out_of_reach=True)


def _without_rom(task: SearchTask, row: Row) -> list[Score]:
    return [Score(replace(row, test=test.run)) for test in task.tests]


def run(job: Job, task: SearchTask, store: Writer) -> None:
    attempt = functools.partial(_attempt, job, task, Bases(job, task.basis), Scorer(job, task))
    sizes = {size.r_defl if isinstance(size.r_defl, int) else math.inf: size for size in task.sizes}
    tried: dict[float, Tried] = {}
    seconds_left = task.time_limit or math.inf
    for level in sorted(task.levels):  # so that the time goes to higher orders before bisections
        while (order := next_order(sorted(sizes), tried, level)) is not None:
            reached = [other for other in tried if not tried[other].is_out_of_reach]
            if seconds_left < 0 and order > max(reached, default=math.inf):
                tried[order] = _out_of_time(task, sizes[order])
                continue
            with measured(job.fom.n_states) as cost:
                tried[order] = attempt(sizes[order])
            seconds_left -= cost.seconds
            if vectors := tried[order].whole_basis:  # which gets its chance too
                sizes.setdefault(vectors, Size(vectors))

    first = next(iter(tried))
    if any(first == _answer(tried, level) for level in task.levels if tried[first].error <= level):
        tried[first] = attempt(sizes[first])  # it was timed in a cold process
    answers = {_answer(tried, level) for level in task.levels}
    scores = [(order, score) for order in sorted(tried) for score in tried[order].scores]
    for index, (order, score) in enumerate(scores):
        if order in answers and score.y is not None:
            store.put(f"y_{index}", ("time", "output"), score.y)
    store.put("time", ("time",), job.run(task.tests[0].run).times)
    store.attrs["answers"] = [sizes[order].r_defl for order in sorted(answers)]
    store.attrs["rows"] = [asdict(score.row) for _, score in scores]


def _answer(tried: Mapping[float, Tried], level: float) -> float:
    """The lowest order that meets the level, or else the closest."""
    return min(sorted(tried), key=lambda order: max(tried[order].error, level))
