"""The plan as the Snakefile sees it. This imports nothing heavy: every cluster job repeats it.

Snakemake's main process has the plan made in a process of its own, and its jobs read that file.
"""

import hashlib
import json
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nlmm.study.shipped import shipped

STORE = "results/store"


def _key(value: Any) -> str:
    """As `hashing.digest`, whose module leads to numba and so must not be imported here."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def plan_path(name: str) -> Path:
    """One file for each results folder, so that its time stamp says if that is out of date."""
    return Path(".snakemake", "nlmm", f"plan-{_key(name)}.json").absolute()


class Plan:
    def __init__(self, path: Path) -> None:
        self.path, data = path, json.loads(path.read_bytes())
        self.data: dict[str, Any] = data
        self.name: str = data["name"]
        self.jobs: dict[str, dict[str, Any]] = data["jobs"]
        self.cases: list[dict[str, Any]] = data["cases"]
        self.has_paper = any(case.get("paper") for case in self.cases)

    def inputs(self, job: str) -> list[str]:
        return sorted({f"{STORE}/{name}.zarr" for name in self.jobs[job]["inputs"].values()})

    def tests(self) -> list[str]:
        return sorted({f"{STORE}/{case['job']}.zarr" for case in self.cases if case["job"]})


def for_workflow(workflow: Any, config: Mapping[str, Any]) -> Plan:
    """The plan of the study that this call of Snakemake is about. Exits if that has a mistake."""
    path, overrides = _study(workflow, config)
    request = json.dumps([path, overrides], default=str)
    pointer = Path(".snakemake", "nlmm", f"request-{_key(request)}")
    if workflow.is_main_process or not pointer.exists():
        command = [sys.executable, "-P", "-m", "nlmm.study.planning", str(pointer)]
        if subprocess.run(command, input=request, text=True, check=False).returncode:
            sys.exit(2)
    return Plan(plan_path(pointer.read_text(encoding="utf-8")))


def _study(workflow: Any, config: Mapping[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """The study's file, and the keys to put over it.

    The planner reads the file itself, since Snakemake's `config` merges all files that it meets.
    """
    settings = workflow.config_settings
    in_module = workflow.modifier.parent_modifier is not None
    files, overrides = (
        ([], dict(config)) if in_module else (settings.configfiles, dict(settings.config))
    )
    if "study" in overrides:
        return str(Path(str(overrides.pop("study"))).absolute()), overrides
    if len(files) > 1:
        sys.exit("nlmm: give one study file; change single keys with --config")
    if files:
        return str(files[0]), overrides
    if "models" in config:  # from a module's or an including Snakefile's own config
        return None, dict(config)
    homes = Path.cwd(), Path(str(workflow.main_snakefile)).parent, shipped()
    defaults = (home / "config" / "config.yaml" for home in homes)
    return str(next(path for path in defaults if path.exists())), overrides
