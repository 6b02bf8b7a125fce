"""The FOM's outputs for a test run without simulating it, for error estimates."""

from dataclasses import asdict

from nlmm.cost import measured
from nlmm.io.storage import Writer
from nlmm.reduction.estimates import find_target
from nlmm.roms.interface import Request
from nlmm.simulation.runs import Training
from nlmm.study.records import EstimateTask
from nlmm.study.running.job import Job
from nlmm.study.running.timing import Timing


def run(job: Job, task: EstimateTask, store: Writer) -> None:
    training = Training((job.run(task.run),))
    with measured(job.fom.n_states) as cost:
        found = find_target(job.fom, training, Request(tolerance=task.tolerance))
    assert found.target is not None
    store.put("target", ("time", "output"), found.target)
    store.attrs["target_error"] = found.target_error
    store.attrs["timing"] = asdict(Timing.of(cost))
