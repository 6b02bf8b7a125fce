"""Progress of long computations, on a terminal or in a log."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")
QUIET_SECONDS = 5.0


def progress(items: Sequence[_Item], what: str) -> Iterator[_Item]:
    """Iterate. Once that has taken a while, show a bar on a terminal, and plain lines elsewhere."""
    start = shown = time.monotonic()
    terminal = sys.stderr.isatty()
    for done, item in enumerate(items):
        now = time.monotonic()
        if now - start >= QUIET_SECONDS and now - shown >= (0.2 if terminal else QUIET_SECONDS):
            line = tqdm.format_meter(done, len(items), now - start, 79, what, ascii=not terminal)
            print(line, end="\r" if terminal else "\n", file=sys.stderr, flush=True)
            shown = now
        yield item
    if terminal and shown > start:
        print(" " * 79, end="\r", file=sys.stderr)
