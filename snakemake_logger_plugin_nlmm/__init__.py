"""A Snakemake logger that shows a progress bar and the failures, in place of every job.

Snakemake finds it by the name of this package, and writes its full log to .snakemake/log/ as ever.
"""

import logging
import sys
import time
from dataclasses import dataclass, field
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.settings import LogHandlerSettingsBase

_WIDTH = 79
_LINES_IN_A_LOG = 10  # where the bar cannot be redrawn, it is printed about this often


@dataclass
class LogHandlerSettings(LogHandlerSettingsBase):
    full: bool = field(
        default=False,
        metadata={"help": "Show the full log in place of the progress bar.", "env_var": True},
    )


class LogHandler(LogHandlerBase):
    # Snakemake's own filter and formatter are used, so `--quiet` keeps its meaning.
    has_filter = False
    has_formatter = False
    writes_to_file = False
    needs_rulegraph = False

    def __post_init__(self) -> None:
        self._started: float | None = None
        self._lines_printed = 0

    @property
    def writes_to_stream(self) -> bool:
        """If this is false, Snakemake shows its log by itself."""
        common = self.common_settings
        is_full = isinstance(self.settings, LogHandlerSettings) and self.settings.full
        return not (is_full or common.dryrun or common.verbose or common.printshellcmds)

    def emit(self, record: logging.LogRecord) -> None:
        if not self.writes_to_stream:
            return
        details: dict[str, Any] = vars(record)
        event = details.get("event")
        if event == LogEvent.RUN_INFO:
            self._started = time.monotonic()
        elif event == LogEvent.PROGRESS:
            self._show_progress(details["done"], details["total"])
        elif event == LogEvent.JOB_ERROR and not self.common_settings.show_failed_logs:
            logs = ", ".join(details["log"])
            self._print(f"A job of the rule {details['rule_name']} failed. Its log: {logs}")
        elif record.levelno >= logging.WARNING or (event is None and self._is_news(record)):
            self._print(self.format(record))

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Once jobs run, plain messages only narrate them, except the one that names the log."""
        return self._started is None or record.getMessage().startswith("Complete log")

    def _show_progress(self, done: int, total: int) -> None:
        from tqdm import tqdm  # every call of Snakemake imports this file, on a cluster too

        elapsed = time.monotonic() - (self._started or time.monotonic())
        is_terminal = sys.stderr.isatty()
        bar = tqdm.format_meter(done, total, elapsed, _WIDTH, "jobs", not is_terminal, "job")
        if done >= total - 1:
            # The last job is the target, which does nothing. The study's table follows at once.
            self._erase()
        elif is_terminal:
            print(bar, end="\r", file=sys.stderr, flush=True)
        elif done * _LINES_IN_A_LOG >= self._lines_printed * total:
            self._lines_printed += 1
            self._print(bar)

    def _print(self, text: str) -> None:
        self._erase()
        print(text, file=sys.stderr, flush=True)

    def _erase(self) -> None:
        if sys.stderr.isatty():
            print(" " * _WIDTH, end="\r", file=sys.stderr, flush=True)
