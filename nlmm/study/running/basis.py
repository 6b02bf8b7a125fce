"""Compute a basis and store it whole. `r_defl` and `rom` come later, and recompute nothing here."""

from dataclasses import asdict

from nlmm.io.storage import Writer
from nlmm.reduction.basis import build_basis
from nlmm.reduction.basis_store import write_basis
from nlmm.roms.interface import Basis, Request
from nlmm.study.records import BasisTask, Size
from nlmm.study.running.job import Job
from nlmm.study.running.timing import timed


def as_request(size: Size) -> Request:
    return Request(size.r_defl if isinstance(size.r_defl, int) else None, size.tolerance)


def run(job: Job, task: BasisTask, store: Writer) -> None:
    kind = job.choice("kind", task.choice)
    training = job.training(task.choice)
    snapshots, simulation = job.snapshots(task.choice)

    def build() -> Basis:
        return build_basis(
            job.fom,
            kind,
            training,
            snapshots,
            shared=task.share_fields,
            stabilize=task.choice.stabilize,
            request=as_request(task.request),
        )

    basis, timing = timed(job.fom.n_states, build)
    write_basis(basis, store)
    if job.fom.points is not None:
        store.put("points", ("node", "axis"), job.fom.points)
    store.attrs["timing"] = asdict(timing + simulation)
    store.attrs["includes_training"] = snapshots is not None
