"""The FOM's outputs for a test input without simulating it, for error estimates."""

from dataclasses import asdict

from nlmm.cost import measured
from nlmm.io.storage import Writer
from nlmm.reduction.targets import find_target
from nlmm.simulation.runs import Training
from nlmm.study.running.job import Job
from nlmm.study.running.timing import Timing


def run(job: Job, store: Writer) -> None:
    with measured(job.fom.n_states) as cost:
        target = find_target(job.fom, Training((job.experiment(job.options),)))
    store.put("target", ("time", "output"), target.y)
    timing = Timing(cost.seconds, None, cost.fom_steps, cost.factorizations)
    store.attrs |= {"target_error": target.error, "timing": asdict(timing)}
