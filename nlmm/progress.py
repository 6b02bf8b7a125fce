"""Progress of long computations, on a terminal or in a log."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")
QUIET_SECONDS = 5.0  # before the first report, and between the lines of a log
_REDRAW_SECONDS = 0.2
_WIDTH = 79


def progress(items: Sequence[_Item], what: str) -> Iterator[_Item]:
    """Iterate. Once that has taken a while, show a bar on a terminal, and plain lines elsewhere."""
    start = shown = time.monotonic()
    terminal = sys.stderr.isatty()
    pause = _REDRAW_SECONDS if terminal else QUIET_SECONDS
    for done, item in enumerate(items):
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
