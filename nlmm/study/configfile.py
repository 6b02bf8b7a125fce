"""Have Snakemake read `--configfile` as plain data. Only a profile can call this early enough.

Its own reader stops at UTF-16 with a traceback, and runs Python that a file marks for templating.
Snakemake has no setting for that, so this is the one place where we replace a part of it.
"""

from pathlib import Path
from typing import Any

import snakemake.settings.types

from nlmm.errors import as_command
from nlmm.text import read_yaml


def _read(path: str | Path) -> dict[str, Any]:
    with as_command():
        given = read_yaml(Path(path))
    return given if isinstance(given, dict) else {}  # the planner says what is wrong with it


def read_as_data() -> None:
    snakemake.settings.types.load_configfile = _read
