import sys
from pathlib import Path

from nlmm.study.plan import STORE, for_workflow

PLAN = for_workflow(workflow, config)
RESULTS = f"results/{PLAN.name}"


def python(module):
    """The command that makes a rule's first output. -P keeps the user's files off the import path.

    Snakemake reruns a job whose `params` change, as the plan's path does with the study's name.
    It makes an exception for a function of the output.
    """
    return lambda wildcards, output: [sys.executable, "-P", "-m", module, str(PLAN.path), output[0]]


def upstream(stage):
    return lambda wildcards: PLAN.inputs(f"{stage}/{wildcards.job}")


def request(stage, resource):
    """What the plan expects the job to need, doubled at each retry."""
    return lambda wildcards, attempt: (
        PLAN.jobs[f"{stage}/{wildcards.job}"][resource] * 2 ** (attempt - 1)
    )


def largest_request(resource):
    most = max((job[resource] for job in PLAN.jobs.values()), default=1)
    return lambda wildcards, attempt: most * 2**attempt


def group_if_short(stage):
    return lambda wildcards: (
        f"short_{stage}" if PLAN.jobs[f"{stage}/{wildcards.job}"]["short"] else None
    )


def print_closing_words():
    words = Path(RESULTS, "summary.txt")
    if words.exists():
        print(f"\n{words.read_text(encoding='utf-8')}", flush=True)
