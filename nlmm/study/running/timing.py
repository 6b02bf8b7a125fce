"""Timings that can be quoted: inside the process, after a warm-up, and repeated if short."""

import contextlib
import importlib.metadata
import os
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import threadpoolctl

from nlmm.cost import measured
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run
from nlmm.simulation.signals import as_signal
from nlmm.simulation.time_grid import TimeGrid

_Result = TypeVar("_Result")
_LONG_SECONDS = 1.0  # a run this long is timed once
_PACKAGES = ("nlmm", "numpy", "scipy", "numba", "zarr", "snakemake")


@dataclass(frozen=True)
class Timing:
    seconds: float = 0.0  # the median
    spread: float | None = 0.0  # the longest less the shortest; None for a single run
    fom_steps: int = 0
    factorizations: int = 0

    def __add__(self, other: Self) -> "Timing":
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Timing(*[None if None in pair else sum(pair) for pair in pairs])  # type: ignore[arg-type]


def timed(
    n: int, work: Callable[[], _Result], again: Callable[[], Any] | None = None
) -> tuple[_Result, Timing]:
    """The first run gives the result. If it is short, it was the warm-up for 3 to 49 more."""
    with measured(n) as cost:
        result = work()
    if cost.seconds > _LONG_SECONDS:
        return result, Timing(cost.seconds, None, cost.fom_steps, cost.factorizations)
    seconds: list[float] = []
    while len(seconds) < 3 or (len(seconds) < 49 and sum(seconds) < 0.1):
        with measured(n) as repeat:
            (again or work)()
        seconds.append(repeat.seconds)
    spread = max(seconds) - min(seconds)
    return result, Timing(statistics.median(seconds), spread, cost.fom_steps, cost.factorizations)


def warm_up() -> float:
    """Compile the kernels, or load them from their cache. Returns the seconds that it took."""
    start = time.perf_counter()
    experiment = Run(as_signal(1, 1), TimeGrid(t_end=1, dt=0.5))
    for n in (2, 100):  # a dense model and a banded one
        one = np.eye(n)
        integrate(MatrixModel(-one, one[0], nonlinear=[Term("-x**3", {"x": one}, one)]), experiment)
    return time.perf_counter() - start


def _system_value(file: str, key: str) -> str | None:
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{key}\s*:\s*(.+)$", Path(file).read_text(), re.MULTILINE):
            return found[1]
    return None


def machine() -> dict[str, Any]:
    """What a timing depends on, and this process's peak memory so far."""
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1024 if sys.platform == "darwin" else 1
    )
    own_peak = _system_value("/proc/self/status", "VmHWM")  # getrusage includes the parent's
    pools = threadpoolctl.threadpool_info()
    return {
        "cpu": _system_value("/proc/cpuinfo", "model name")
        or platform.processor()
        or platform.machine(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "threads": max((pool["num_threads"] for pool in pools), default=1),
        "peak_memory_mb": round(float(own_peak.split()[0] if own_peak else peak) / 1024),
        "versions": {"python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in _PACKAGES},
    }
