"""Timings that can be quoted: inside the process, without compilation, and repeated if short."""

import contextlib
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numba.core.event
import numpy as np

from nlmm.arrays import Array
from nlmm.cost import Cost, measured, untimed
from nlmm.models.model import Model

_Result = TypeVar("_Result")
_LONG_SECONDS = 1.0  # beside this, cold caches and late imports are small: it is timed once
_ENOUGH_SECONDS = 0.05  # of repeats, which is several of the system's time slices
_STEADY_SECONDS = 0.1  # a run this long averages over disturbances by itself
_FEWEST_REPEATS = 3  # so that one disturbance cannot move the median
_MOST_REPEATS = 49
_AGREEMENT = 0.1


@dataclass(frozen=True)
class Timing:
    seconds: float = 0.0  # the median
    spread: float | None = 0.0  # the longest less the shortest; None for a single run
    fom_steps: int = 0
    factorizations: int = 0
    linear_solver: str = ""  # the back ends that factorised at full order

    @classmethod
    def of(cls, cost: Cost) -> "Timing":
        return cls(cost.seconds, None, cost.fom_steps, cost.factorizations, cost.linear_solver)

    def __add__(self, other: "Timing") -> "Timing":
        spread = None
        if self.spread is not None and other.spread is not None:
            spread = self.spread + other.spread
        return Timing(
            self.seconds + other.seconds,
            spread,
            self.fom_steps + other.fom_steps,
            self.factorizations + other.factorizations,
            joined_solvers(self.linear_solver, other.linear_solver),
        )


class Clock(Protocol):
    """`once` or `timed`."""

    def __call__(self, n: int, work: Callable[[], _Result]) -> tuple[_Result, Timing]: ...


def joined_solvers(*lists: str) -> str:
    return ", ".join(sorted({name for text in lists for name in text.split(", ") if name}))


def once(n: int, work: Callable[[], _Result]) -> tuple[_Result, Timing]:
    """For work whose like has been done before in this process, so that it starts warm."""
    with measured(n) as cost:
        result = work()
    return result, Timing.of(cost)


def timed(
    n: int,
    work: Callable[[], _Result],
    again: Callable[[], Any] | None = None,
    is_warm: bool = False,
) -> tuple[_Result, Timing]:
    """The first run gives the result. Unless it is long, it is repeated, by `again` if given.

    A second run that agrees with the first shows that the first was warm, and ends the repeats.
    Otherwise the first run was only the warm-up. `is_warm` says that this process has done such
    work before, so that a run is repeated only if it is too short to be steady.
    """
    with measured(n) as first:
        result = work()
    if first.seconds > (_STEADY_SECONDS if is_warm else _LONG_SECONDS):
        return result, Timing.of(first)

    def repeat() -> float:
        with measured(n) as cost:
            (again or work)()
        return cost.seconds

    seconds = [repeat()]
    if seconds[0] > _STEADY_SECONDS and abs(first.seconds / seconds[0] - 1) < _AGREEMENT:
        seconds.append(first.seconds)
    else:
        while len(seconds) < _FEWEST_REPEATS or (
            len(seconds) < _MOST_REPEATS and sum(seconds) < _ENOUGH_SECONDS
        ):
            seconds.append(repeat())
    spread = max(seconds) - min(seconds)
    return result, replace(Timing.of(first), seconds=statistics.median(seconds), spread=spread)


class Compilation(numba.core.event.Listener):  # type: ignore[misc]
    """Adds up the time that goes into compiling, and keeps it out of every other timing."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._thread = threading.get_ident()
        self._depth = 0
        self._pause = contextlib.ExitStack()

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        """numba holds this lock whenever it compiles or loads a function, ours or the user's."""
        with numba.core.event.install_listener("numba:compiler_lock", self):
            yield

    def warm_up(self, model: Model, u: Array) -> None:
        """Call a model's functions once, for any other compiler that they may use."""
        self.on_start(None)
        # A fault here comes again in the run itself, where it becomes the job's result.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            model.output(model.x0, u)
            model.rhs(model.x0, u)
            if getattr(model, "has_jacobian", False):
                model.jacobian(model.x0, u)
        self.on_end(None)

    def on_start(self, event: Any) -> None:
        if threading.get_ident() == self._thread:
            self._depth += 1
            if self._depth == 1:
                self._pause.enter_context(untimed())
                self.seconds -= time.perf_counter()

    def on_end(self, event: Any) -> None:
        if threading.get_ident() == self._thread:
            self._depth -= 1
            if self._depth == 0:
                self.seconds += time.perf_counter()
                self._pause.close()
