"""Simulate the FOM. One run serves as training data and as reference."""

from dataclasses import asdict

from nlmm.arrays import Array
from nlmm.cost import untimed
from nlmm.io.storage import Writer
from nlmm.linalg.subspaces import ROWS
from nlmm.simulation.integration import block_length, integrate
from nlmm.study.running.job import Job
from nlmm.study.running.timing import timed


def run(job: Job, store: Writer) -> None:
    fom, experiment = job.fom, job.experiment(job.options)
    times, n = experiment.times, fom.n_states
    states = store.create("x", ("time", "state"), (len(times), n), float, (block_length(n), ROWS))

    def write(start: int, block: Array) -> None:
        with untimed():  # so the FOM is timed producing what a ROM does: the outputs
            states[start : start + len(block)] = block

    y, timing = timed(
        n, lambda: integrate(fom, experiment, sink=write), lambda: integrate(fom, experiment)
    )
    store.put("time", ("time",), times)
    store.put("u", ("time", "input"), experiment.inputs)
    store.put("y", ("time", "output"), y)
    store.attrs["timing"] = asdict(timing)
