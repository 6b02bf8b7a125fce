"""Jobs that share a process, since each would take longer to start than to run.

These are the FOM's short runs on an envelope's draws, which change only all together. This imports
nothing heavy.
"""

from nlmm.study.plan import digest
from nlmm.study.records import Plan, RomTask, SearchTask


def batches(plan: Plan) -> dict[str, list[str]]:
    """Each model's training draws, and its test draws. No job is in two batches."""
    found: dict[str, list[str]] = {}
    taken: set[str] = set()
    for job in plan.jobs.values():
        if not isinstance(task := job.task, RomTask | SearchTask):
            continue
        tests = [test.reference for test in task.tests if test.is_drawn and test.reference]
        for draws in (task.choice.screens.values(), tests):
            short = sorted(
                name for name in set(draws) - taken if plan.jobs[name].resources.is_short
            )
            if len(short) > 1:
                found[digest(short)] = short
                taken.update(short)
    return found
