import inspect
import os
import sys
from pathlib import Path

from nlmm.study import spares
from nlmm.study.batches import batches
from nlmm.study.plan import STORE, plan_variable, read_plan, store_paths

PASSED_TO_JOBS = [plan_variable(workflow, config)]
PLAN_PATH = os.environ[PASSED_TO_JOBS[0]]
PLAN = read_plan(Path(PLAN_PATH))
RESULTS = f"results/{PLAN.name}"
# Without --jobs or a memory limit, requests and groups would only slow Snakemake's planning.
HAS_SCHEDULER = bool(workflow.resource_settings.nodes) or "mem_mb" in workflow.global_resources
if HAS_SCHEDULER and workflow.is_main_process:
    spares.begin()
    PASSED_TO_JOBS.append(spares.VARIABLE)
workflow.register_envvars(*PASSED_TO_JOBS)


def signed(function):
    """Snakemake inspects each function anew for each job, unless its signature is stored."""
    function.__signature__ = inspect.signature(function)
    return function


def python(module, outputs=1):
    """The command that makes a rule's first outputs. -P keeps the user's files off the import path.

    Snakemake reruns a job whose `params` change, as the plan's path does with each edit of the study.
    It makes an exception for a function of the output.
    """
    command = [sys.executable, "-P", "-m", module, PLAN_PATH]
    return signed(lambda wildcards, output: [*command, *output[:outputs]])


def planned(stage, wildcards):
    return PLAN.jobs[f"{stage}/{wildcards.job}"]


def keep_going_in_a_group():
    """Snakemake does not pass --keep-going on, so a failure would hold up the rest of its group.

    These settings exist only once the jobs are being looked up. The cluster tests cover this.
    """
    if not workflow.is_main_process and workflow.execution_settings:
        workflow.execution_settings.keep_going = True


def upstream(stage):
    """A store's name says what it was made from, so the age of those stores does not matter."""

    def stores(wildcards):
        keep_going_in_a_group()
        return [ancient(path) for path in store_paths(planned(stage, wildcards).inputs)]

    return signed(stores)


def requests(stage):
    """What the plan expects a job to need, doubled at each retry."""

    def amount(resource):
        return signed(
            lambda wildcards, attempt: getattr(planned(stage, wildcards).resources, resource)
            * 2 ** (attempt - 1)
        )

    return {name: amount(name) for name in ("mem_mb", "runtime") if HAS_SCHEDULER}


def batch_requests(jobs):
    """For jobs that run one after the other."""
    needs = [PLAN.jobs[job].resources for job in jobs]
    first = {
        "mem_mb": max(one.mem_mb for one in needs),
        "runtime": sum(one.runtime for one in needs),
    }

    def amount(resource):
        return signed(lambda wildcards, attempt: first[resource] * 2 ** (attempt - 1))

    return {name: amount(name) for name in first if HAS_SCHEDULER}


def largest_request(resource):
    most = max((getattr(job.resources, resource) for job in PLAN.jobs.values()), default=1)
    return lambda wildcards, attempt: most * 2**attempt


def group_if_short(stage):
    def group(wildcards):
        return f"short_{stage}" if planned(stage, wildcards).resources.is_short else None

    return signed(group) if HAS_SCHEDULER else None


def print_closing_words():
    words = Path(RESULTS, "summary.txt")
    if words.exists():
        print(f"\n{words.read_text(encoding='utf-8')}", flush=True)
