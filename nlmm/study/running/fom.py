"""Simulate the FOM. One run serves as training data and as reference."""

from dataclasses import asdict

from nlmm.arrays import Array
from nlmm.cost import untimed
from nlmm.io.storage import Writer
from nlmm.linalg.subspaces import ROWS
from nlmm.simulation.integration import block_length, integrate
from nlmm.study.records import FomTask
from nlmm.study.running.job import Job
from nlmm.study.running.timing import timed


def run(job: Job, task: FomTask, store: Writer) -> None:
    fom = job.fom
    run = job.run(task.run)
    n = fom.n_states
    shape = (len(run.times), n)
    states = store.create("x", ("time", "state"), shape, float, (block_length(n), ROWS))

    def write(start: int, block: Array) -> None:
        with untimed():  # so the FOM is timed producing what a ROM does: the outputs
            states[start : start + len(block)] = block

    y, timing = timed(
        n, lambda: integrate(fom, run, sink=write), lambda: integrate(fom, run), job.is_warm
    )
    store.put("time", ("time",), run.times)
    store.put("u", ("time", "input"), run.inputs)
    store.put("y", ("time", "output"), y)
    if fom.points is not None:
        store.put("points", ("node", "axis"), fom.points)
    store.attrs["timing"] = asdict(timing)
