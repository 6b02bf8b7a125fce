"""Compute a basis and store it whole. `r_defl` and `rom` come later, and recompute nothing here."""

from dataclasses import asdict, dataclass, field

from nlmm.io.storage import Store, Writer
from nlmm.reduction.basis import build_basis
from nlmm.reduction.basis_store import read_basis, write_basis
from nlmm.roms.interface import Basis, Request
from nlmm.study.records import BasisTask, Size
from nlmm.study.running.job import Job
from nlmm.study.running.timing import Clock, Timing, timed


@dataclass(frozen=True)
class BuiltBasis:
    basis: Basis
    cost: Timing
    includes_training: bool  # whether the FOM's training runs are part of that cost
    notices: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, store: Store) -> "BuiltBasis":
        attrs = store.attrs
        cost = Timing(**attrs["timing"])
        return cls(read_basis(store), cost, attrs["includes_training"], attrs["notices"])


def as_request(size: Size) -> Request:
    return Request(size.r_defl if isinstance(size.r_defl, int) else None, size.tolerance)


def built_basis(job: Job, task: BasisTask, clock: Clock) -> BuiltBasis:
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

    basis, timing = clock(job.fom.n_states, build)
    return BuiltBasis(basis, timing + simulation, includes_training=snapshots is not None)


def run(job: Job, task: BasisTask, store: Writer) -> None:
    built = built_basis(job, task, timed)
    write_basis(built.basis, store)
    if job.fom.points is not None:
        store.put("points", ("node", "axis"), job.fom.points)
    store.attrs["timing"] = asdict(built.cost)
    store.attrs["includes_training"] = built.includes_training
