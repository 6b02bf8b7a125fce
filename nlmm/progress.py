"""Progress of long computations, on a terminal or in a log, and their early end."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")
QUIET_SECONDS = 5.0  # before the first report, and between the lines of a log
_REDRAW_SECONDS = 0.2
_WIDTH = 79

# A worker does not hear Ctrl-C, so it asks whether its result is still wanted.
is_cancelled: ContextVar[Callable[[], bool]] = ContextVar("is_cancelled", default=lambda: False)


def progress(items: Sequence[_Item], what: str) -> Iterator[_Item]:
    """Iterate. Once that has taken a while, show a bar on a terminal, and plain lines elsewhere."""
    start = shown = time.monotonic()
    terminal = sys.stderr.isatty()
    pause = _REDRAW_SECONDS if terminal else QUIET_SECONDS
    for done, item in enumerate(items):
        if is_cancelled.get()():
            raise CancelledError
        now = time.monotonic()
        if now - start >= QUIET_SECONDS and now - shown >= pause:
            line = tqdm.format_meter(
                done, len(items), now - start, _WIDTH, what, ascii=not terminal
            )
            print(line, end="\r" if terminal else "\n", file=sys.stderr, flush=True)
            shown = now
        yield item
    if terminal and shown > start:
        print(" " * _WIDTH, end="\r", file=sys.stderr)
