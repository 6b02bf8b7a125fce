"""Independent jobs on all cores, with their results in order."""

import contextvars
import multiprocessing
import multiprocessing.synchronize
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

from nlmm.progress import is_cancelled, progress

_Result = TypeVar("_Result")
_Event = threading.Event | multiprocessing.synchronize.Event

_WORTH_PROCESSES = 0.5  # seconds of work; starting them takes about a tenth of that
_inherited: list[Callable[[int], Any]] = []  # in a forked worker, its job


def usable_cores() -> int:
    """Those that a scheduler or `taskset` has left to this process."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def each(
    job: Callable[[int], _Result],
    count: int,
    title: str,
    in_threads: bool = False,
    most_workers: int | None = None,
) -> Iterator[_Result]:
    """job(0), job(1), ..., each on one core, so that no result depends on how many there are.

    Threads suit compiled code. Users' functions hold Python's lock and may not be safe in threads,
    so they get processes. These are forked, which needs no pickling, and is safe only on Linux.
    """
    with threadpoolctl.threadpool_limits(1):
        start = time.perf_counter()
        yield job(0)  # which also prepares what the others share
        rest = range(1, count)
        workers = min(usable_cores(), len(rest), most_workers or count)
        is_long = (time.perf_counter() - start) * len(rest) > _WORTH_PROCESSES
        can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
        if workers > 1 and in_threads:
            cancelled = threading.Event()
            threads = ThreadPoolExecutor(workers)
            yield from _results(threads, _cancellable(job, cancelled), cancelled, rest, title)
        elif workers > 1 and is_long and can_fork:
            fork = multiprocessing.get_context("fork")
            shared = fork.Event()
            inherited = (_cancellable(job, shared),)
            processes = ProcessPoolExecutor(workers, fork, _inherited.append, inherited)
            for result, notices in _results(processes, _with_warnings, shared, rest, title):
                for notice in notices:
                    warnings.warn(notice, stacklevel=1)
                yield result
        else:
            yield from map(job, progress(rest, title))


def _cancellable(job: Callable[[int], _Result], cancelled: _Event) -> Callable[[int], _Result]:
    """It runs in the caller's context, and ends at its next report of progress once cancelled."""
    context = contextvars.copy_context()
    context.run(is_cancelled.set, cancelled.is_set)
    return lambda index: context.copy().run(job, index)


def _results(
    pool: Executor, job: Callable[[int], _Result], cancelled: _Event, indices: range, title: str
) -> Iterator[_Result]:
    try:
        results = pool.map(job, indices)
        for _ in progress(indices, title):
            yield next(results)
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def _with_warnings(index: int) -> tuple[Any, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as caught:
        result = _inherited[-1](index)
    return result, [warning.message for warning in caught]
