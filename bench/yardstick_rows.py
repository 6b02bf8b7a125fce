"""One row of the yardstick: a reduction and its errors, in a process with a limit on its time."""

import functools
import math
import multiprocessing
import resource
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from yardstick_cases import Case, fom_of

import nlmm

_BLOWN_UP = 100  # an error beyond this counts as divergence


@dataclass(frozen=True)
class Row:
    status: str  # ok, diverged, failed, refused or timeout
    order: int = 0
    train: float = math.nan  # rel_change, which is infinite for a run that diverged
    unseen: float = math.nan
    cpu_s: float = math.nan  # of the call of `reduce`
    factorizations: int = 0
    peak_mb: int = 0
    message: str = ""


def rel_change(y: np.ndarray, approximation: np.ndarray) -> float:
    return float(np.max(np.abs(y - approximation).sum(axis=0) / np.abs(y - y[0]).sum(axis=0)))


def _error(case: Case, rom: Any, test: str) -> float:
    try:
        error = rel_change(case.reference(test), case.outputs(rom, test))
    except nlmm.NumericalError:
        return math.inf
    return error if error < _BLOWN_UP else math.inf


def _reduce(case: Case, kind: str, request: dict[str, float]) -> Row:
    start = time.process_time()
    rom = nlmm.reduce(fom_of(case), kind, rom="deim", train=case.train, **request, **case.grid)
    seconds = time.process_time() - start
    errors = {test: _error(case, rom, test) for test in case.tests}
    return Row(
        status="diverged" if math.inf in errors.values() else "ok",
        order=rom.n_states,
        **errors,
        cpu_s=seconds,
        factorizations=rom.info["factorizations"],
        peak_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        message=rom.info["message"],
    )


def _simulate(case: Case) -> Row:
    for test in case.tests:
        case.reference(test)
    return Row("ok")


def _limited(work: Callable[[], Row], cpu_seconds: float) -> Row:
    """In a copy of this process, so that it can be ended, and leaves no caches for the next."""
    forking = multiprocessing.get_context("fork")
    receiver, sender = forking.Pipe(duplex=False)

    def answer() -> None:
        signal.setitimer(signal.ITIMER_PROF, cpu_seconds)  # its signal ends the process
        try:
            sender.send(work())
        except nlmm.InputError as error:
            sender.send(Row("refused", message=str(error)))
        except nlmm.NumericalError as error:
            sender.send(Row("failed", message=str(error)))

    child = forking.Process(target=answer, daemon=True)
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        child.join()
        if child.exitcode == -signal.SIGPROF:
            return Row("timeout", message=f"over {cpu_seconds:g} s")
        return Row("failed", message=f"crashed with exit code {child.exitcode}")
    finally:
        child.kill()
        child.join()


@functools.cache
def _references(case: Case, limit: float) -> Row:
    return _limited(lambda: _simulate(case), limit)


@functools.cache
def measure(case: Case, kind: str, limit: float, **request: float) -> Row:
    """`request` is `r_defl` or `tolerance`."""
    fom_of(case)
    if (fom := _references(case, limit)).status != "ok":
        return Row(fom.status, message=f"the FOM: {fom.message}")
    return _limited(lambda: _reduce(case, kind, request), limit)


def load_kernels() -> None:
    """Once, before the first copy is made, so that no row pays for imports or compilation."""
    for case in (Case("burgers", 30), Case("heat_2d", 20, drawn_runs=2), Case("rectifier", 20)):
        for kind in ("pod", "balanced_nlmm"):
            _reduce(case, kind, {"r_defl": 6})
