"""Compute a basis and store it whole. `r_defl` and `rom` come later, and recompute nothing here."""

from dataclasses import asdict

from nlmm.io.storage import Writer
from nlmm.reduction import methods
from nlmm.reduction.basis import build_basis
from nlmm.reduction.basis_store import write_basis
from nlmm.roms.snapshots import Snapshots, Trajectory
from nlmm.study.running.job import Job, StoredStates
from nlmm.study.running.timing import Timing, timed


def training_run(job: Job) -> tuple[Snapshots | None, Timing]:
    if "train" not in job.inputs:
        return None, Timing()
    store = job.read("train", "the FOM's training run: ")
    assert job.training is not None
    snapshots = Snapshots([Trajectory(job.training.runs[0], store["y"], StoredStates(store))])
    return snapshots, Timing(**store.attrs["timing"])


def run(job: Job, store: Writer) -> None:
    fom, options, training = job.fom, job.options, job.training
    kind = methods.choose("kind", options["source"], options["given"])
    kind.options.check(fom)
    snapshots, simulation = training_run(job)
    basis, timing = timed(
        fom.n_states,
        lambda: build_basis(fom, kind, training, snapshots, shared=options["share_fields"]),
    )
    write_basis(basis, store)
    store.attrs |= {
        "timing": asdict(timing + simulation),
        "includes_training": snapshots is not None,
    }
