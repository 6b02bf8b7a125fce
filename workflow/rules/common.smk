import sys
from pathlib import Path

from nlmm.study.plan import STORE, for_workflow

PLAN = for_workflow(workflow, config)
RESULTS = f"results/{PLAN.name}"


def python(module):
    """-P keeps the working directory, and so the user's files, off the import path."""
    return [sys.executable, "-P", "-m", module, str(PLAN.path)]


RUN_JOB = python("nlmm.study.runner")
EXPORT = python("nlmm.study.export")
SUMMARISE = python("nlmm.report.summary")
REPORT = python("nlmm.report.page")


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
