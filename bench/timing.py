"""What the comparisons share: repeated timings, and the choice of their parts."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterable

import numpy as np

Run = Callable[[], np.ndarray]
_LONG_ENOUGH = 0.2  # seconds


def seconds(run: Run) -> tuple[float, np.ndarray]:
    """A short run is repeated, and the median taken."""
    times: list[float] = []
    while sum(times) < _LONG_ENOUGH:
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def parser_of(
    description: str, parts: Iterable[str], default: list[str]
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=list(parts),
        default=default,
        help=f"what to time; by default {' '.join(default)}",
    )
    return parser
