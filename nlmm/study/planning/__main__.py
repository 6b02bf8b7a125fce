"""The process that makes a plan for the Snakefile, from `[path, overrides]` on standard input."""

import json
import sys
from pathlib import Path

from nlmm.errors import as_command
from nlmm.io.storage import write_text
from nlmm.study.plan import plan_path
from nlmm.study.planning.planner import Planner


def _write_if_changed(path: Path, text: str) -> None:
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        write_text(path, text)


def main() -> None:
    path, overrides = json.load(sys.stdin)
    plan = Planner(path and Path(path), overrides).plan()
    _write_if_changed(plan_path(plan["name"]), json.dumps(plan))
    _write_if_changed(Path(sys.argv[1]), plan["name"])


if __name__ == "__main__":
    with as_command():
        main()
