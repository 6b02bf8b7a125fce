"""A fast solver that may fail, with a dependable one behind it."""

import functools
from collections.abc import Callable

from nlmm.arrays import Array
from nlmm.cost import count
from nlmm.errors import notify
from nlmm.linalg.solver import IterationError, Solve, Solver

# One matrix may be indefinite or near a pole. After this many in a row, the model is at fault.
_MOST_FAILURES = 3


class Fallback:
    """`second` makes the other solver, once it is needed. A change is recorded and announced."""

    def __init__(self, n: int, first: Solver, second: Callable[[], Solver], announce: bool) -> None:
        self.name = first.name  # of the solver that made the latest factorisation
        self._n = n
        self._first = first
        self._second = functools.cache(second)
        self._announce = announce
        self._failures = 0

    def factorize(self, entries: Array) -> Solve:
        if self._failures >= _MOST_FAILURES:
            return self._by_second(entries)
        try:
            current = self._first.factorize(entries)
        except IterationError as failure:
            return self._after(failure, entries)
        self.name = self._first.name
        has_changed = False

        def solve(b: Array, transpose: bool, tolerance: float | None) -> Array:
            nonlocal current, has_changed
            if not has_changed:
                try:
                    x = current(b, transpose, tolerance)
                    self._failures = 0
                    return x
                except IterationError as failure:
                    current = self._after(failure, entries)
                    has_changed = True
            return current(b, transpose, tolerance)

        return solve

    def _by_second(self, entries: Array) -> Solve:
        solve = self._second().factorize(entries)
        self.name = self._second().name
        return solve

    def _after(self, failure: IterationError, entries: Array) -> Solve:
        try:
            solve = self._by_second(entries)
        except IterationError as second_failure:
            raise IterationError(f"{failure}, and {second_failure}") from None
        self._failures += 1
        count(self._n, solver=self.name)
        if self._announce:
            self._announce = False
            notify(f"{failure}, so {self.name} took over")
        return solve
