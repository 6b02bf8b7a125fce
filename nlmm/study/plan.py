"""The plan as the Snakefile sees it. This imports nothing heavy: every cluster job repeats it.

Snakemake's main process has the plan made in a process of its own. The file is named after its
content and never rewritten, so no later call can change the plan of a study that is running.
"""

import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nlmm.study.records import Plan, from_plain
from nlmm.study.shipped import shipped

STORE = "results/store"
PLANS = Path(".snakemake", "nlmm")
_DIGEST_LENGTH = 16  # 64 bits: a collision among a million stores has a chance of 3e-8


def digest(*parts: Any) -> str:
    """A short hash of plain data."""
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]


def read_plan(path: Path, *only_jobs: str) -> Plan:
    """A job passes its name, and so does not pay for the records of thousands of others."""
    data = json.loads(path.read_bytes())
    if only_jobs:
        data["cases"] = []
        data["jobs"] = {name: job for name, job in data["jobs"].items() if name in only_jobs}
    return from_plain(Plan, data)


def store_paths(jobs: Iterable[str]) -> list[str]:
    return [f"{STORE}/{job}.zarr" for job in jobs]


@dataclass(frozen=True)
class PlanRequest:
    """What Snakemake was asked to run."""

    path: str | None  # of the study's file
    overrides: dict[str, Any]  # keys to put over it, or the whole study if there is no file
    arguments: list[str]  # more of those, as KEY=VALUE from --config


def plan_variable(workflow: Any, config: Mapping[str, Any]) -> str:
    """Plan the study, and return the name of the environment variable that holds the plan's path.

    Snakemake reads the Snakefile again for each cluster job, which then finds that variable set.
    Exits if the study has a mistake.
    """
    is_module = workflow.modifier.parent_modifier is not None
    variable = f"NLMM_PLAN_{digest(dict(config))}" if is_module else "NLMM_PLAN"
    if workflow.is_main_process or variable not in os.environ:
        request = _from_module(config) if is_module else _from_command_line(workflow, config)
        written = PLANS / f"{os.getpid()}-{os.urandom(4).hex()}.answer"
        command = [sys.executable, "-P", "-m", "nlmm.study.planning", str(written)]
        text = json.dumps(asdict(request), default=str)
        if subprocess.run(command, input=text, text=True, check=False).returncode:
            sys.exit(2)
        os.environ[variable] = written.read_text(encoding="utf-8")
        written.unlink()
    return variable


def _from_module(config: Mapping[str, Any]) -> PlanRequest:
    overrides = dict(config)
    if "study" in overrides:
        return PlanRequest(str(Path(overrides.pop("study")).absolute()), overrides, [])
    return PlanRequest(None if "models" in config else _default_study(), overrides, [])


def _from_command_line(workflow: Any, config: Mapping[str, Any]) -> PlanRequest:
    """The planner reads the study itself, since Snakemake merges all files that it meets.

    It reads the arguments of --config too, whose nested values Snakemake leaves as strings.
    """
    settings = workflow.config_settings
    arguments = [text for text in settings.config_args if not text.startswith("study=")]
    if "study" in settings.config:
        return PlanRequest(str(Path(str(settings.config["study"])).absolute()), {}, arguments)
    if len(settings.configfiles) > 1:
        sys.exit("nlmm: give one study file; change single keys with --config")
    if settings.configfiles:
        return PlanRequest(str(settings.configfiles[0]), {}, arguments)
    if "models" in config:  # from --config, or from a Snakefile that includes ours
        return PlanRequest(None, dict(config), arguments)
    return PlanRequest(_default_study(Path(str(workflow.main_snakefile)).parent), {}, arguments)


def _default_study(*homes: Path) -> str:
    paths = (home / "config" / "config.yaml" for home in (Path.cwd(), *homes, shipped()))
    return str(next(path for path in paths if path.exists()))
