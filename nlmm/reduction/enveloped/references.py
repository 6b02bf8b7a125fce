"""Where the right outputs of a draw come from, and the basis that its training runs give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from nlmm.arrays import Array
from nlmm.envelopes.bounds import Envelope
from nlmm.models.model import Model
from nlmm.reduction.basis import build_basis
from nlmm.reduction.enveloped.cases import Case, Failure
from nlmm.reduction.family import RomFamily
from nlmm.reduction.methods import Choice, Method
from nlmm.roms.interface import Basis, Request
from nlmm.roms.snapshots import Snapshots
from nlmm.simulation.runs import Run, Training
from nlmm.simulation.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class Task:
    fom: Model
    method: Method
    envelope: Envelope
    grid: TimeGrid


@dataclass(frozen=True, eq=False)
class Trained:
    training: Training
    basis: Basis
    family: RomFamily


class Reference(Protocol):
    name: str  # for messages
    doubts: list[str]  # the draws on which it is not known to be accurate

    def cases(self, runs: Sequence[tuple[str, Run]], share: float) -> list[Case | Failure]:
        """For these named runs. The ROM is to be within this share of the outputs' full scales."""

    def trained(self, cases: Sequence[Case], request: Request) -> Trained:
        """The method's ROMs for at least these training runs."""


def trained_by(
    task: Task,
    kind: Choice,
    training: Training,
    snapshots: Snapshots | None,
    request: Request,
    target: Array | None = None,
) -> Trained:
    """`target` has the reference's outputs, for a kind that does not know them."""
    fom, method = task.fom, task.method
    shared, stabilize = method.share_fields, method.stabilize
    basis = build_basis(
        fom, kind, training, snapshots, shared=shared, stabilize=stabilize, request=request
    )
    if basis.evidence.target is None:
        basis = replace(basis, evidence=replace(basis.evidence, target=target))
    family = RomFamily(fom, method.rom, basis, training, snapshots, stabilize, request)
    return Trained(training, basis, family)
