"""The process that plans for the Snakefile: `python -m nlmm.study.planning ANSWER`.

It takes a PlanRequest on standard input, and writes the path of the plan to the file ANSWER.
"""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from nlmm.errors import as_command
from nlmm.io.storage import write_text
from nlmm.study.plan import PLANS, PlanRequest, digest
from nlmm.study.planning.planner import Planner
from nlmm.study.records import Plan
from nlmm.text import parse_yaml


def command_line_keys(arguments: list[str]) -> dict[str, Any]:
    """The KEY=VALUE of --config, each value read as it would be in the study's file."""
    keys: dict[str, Any] = {}
    for argument in arguments:
        key, _, text = argument.partition("=")
        keys[key] = parse_yaml(text, f"--config {key}")
    return keys


def _save(plan: Plan) -> Path:
    """Snakemake remakes the tables if their plan is newer, so each change of plan touches it."""
    text = json.dumps(asdict(plan))
    path = PLANS / f"plan-{digest(text)}.json"
    latest = PLANS / f"latest-{digest(plan.name)}"
    if not path.exists():
        write_text(path, text)
    if not latest.exists() or latest.read_text(encoding="utf-8") != path.name:
        path.touch()
        write_text(latest, path.name)
    return path


def main() -> None:
    request = PlanRequest(**json.load(sys.stdin))
    path = Path(request.path) if request.path else None
    plan = Planner(path, request.overrides | command_line_keys(request.arguments)).plan()
    write_text(Path(sys.argv[1]), _save(plan).as_posix())


if __name__ == "__main__":
    with as_command():
        main()
