"""Counting full-order work from outside, so that no method reports its own cost."""

import contextlib
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class Cost:
    n: int  # the order that counts as full
    fom_steps: int = 0
    factorizations: int = 0
    seconds: float = 0.0
    solvers: list[str] = field(default_factory=list)  # the linear ones, in the order of first use

    @property
    def linear_solver(self) -> str:
        return ", ".join(self.solvers)


_open: ContextVar[tuple[Cost, ...]] = ContextVar("costs", default=())


@contextlib.contextmanager
def measured(n: int) -> Iterator[Cost]:
    """The time of a block, and the steps and factorisations of order n that it takes."""
    cost = Cost(n)
    token = _open.set((*_open.get(), cost))
    start = time.perf_counter()
    try:
        yield cost
    finally:
        cost.seconds += time.perf_counter() - start
        _open.reset(token)


@contextlib.contextmanager
def untimed() -> Iterator[None]:
    """Reading and writing stores is the suite's cost, not a method's."""
    start = time.perf_counter()
    try:
        yield
    finally:
        for cost in _open.get():
            cost.seconds -= time.perf_counter() - start


def count(n: int, fom_steps: int = 0, factorizations: int = 0, solver: str = "") -> None:
    """Add work of order n, and the linear solver that did it, to each block being measured."""
    for cost in _open.get():
        if n >= cost.n:
            cost.fom_steps += fom_steps
            cost.factorizations += factorizations
            if solver and solver not in cost.solvers:
                cost.solvers.append(solver)


def charge(earlier: Cost) -> None:
    """Add the cost of a block that has ended, whose result is used once more."""
    for cost in _open.get():
        cost.seconds += earlier.seconds
    count(earlier.n, earlier.fom_steps, earlier.factorizations)
    for solver in earlier.solvers:
        count(earlier.n, solver=solver)
