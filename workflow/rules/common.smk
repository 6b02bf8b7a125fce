import inspect
import sys
from pathlib import Path

from nlmm.study.plan import STORE, for_workflow

PLAN = for_workflow(workflow, config)
RESULTS = f"results/{PLAN.name}"
# Without --jobs or a memory limit, requests and groups would only slow Snakemake's planning.
HAS_SCHEDULER = bool(workflow.resource_settings.nodes) or "mem_mb" in workflow.global_resources


def signed(function):
    """Snakemake inspects each function anew for each job, unless its signature is stored."""
    function.__signature__ = inspect.signature(function)
    return function


def python(module):
    """The command that makes a rule's first output. -P keeps the user's files off the import path.

    Snakemake reruns a job whose `params` change, as the plan's path does with the study's name.
    It makes an exception for a function of the output.
    """
    command = [sys.executable, "-P", "-m", module, str(PLAN.path)]
    return signed(lambda wildcards, output: [*command, output[0]])


def upstream(stage):
    return signed(lambda wildcards: PLAN.inputs(f"{stage}/{wildcards.job}"))


def requests(stage):
    """What the plan expects a job to need, doubled at each retry."""

    def amount(resource):
        return signed(
            lambda wildcards, attempt: PLAN.jobs[f"{stage}/{wildcards.job}"][resource]
            << (attempt - 1)
        )

    return {name: amount(name) for name in ("mem_mb", "runtime") if HAS_SCHEDULER}


def largest_request(resource):
    most = max((job[resource] for job in PLAN.jobs.values()), default=1)
    return lambda wildcards, attempt: most * 2**attempt


def group_if_short(stage):
    def group(wildcards):
        return f"short_{stage}" if PLAN.jobs[f"{stage}/{wildcards.job}"]["short"] else None

    return signed(group) if HAS_SCHEDULER else None


def print_closing_words():
    words = Path(RESULTS, "summary.txt")
    if words.exists():
        print(f"\n{words.read_text(encoding='utf-8')}", flush=True)
