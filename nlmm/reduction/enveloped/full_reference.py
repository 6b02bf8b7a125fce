"""The full model as the reference of an envelope's draws."""

import contextlib
from collections.abc import Sequence

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.models.matrix_model import MatrixModel
from nlmm.parallel import each
from nlmm.reduction import methods
from nlmm.reduction.enveloped.cases import Case, Failure, case_of
from nlmm.reduction.enveloped.references import Task, Trained, trained_by
from nlmm.roms.interface import Request
from nlmm.roms.snapshots import Snapshots, Trajectory
from nlmm.roms.training_data import simulated
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run, Training

_LOOKS = 16  # in a run, to end it soon after an output has left its range


class _LeftRange(Exception):
    pass


class FullReference:
    """The full model. The states of its training runs are kept until `files` is closed."""

    name = "the full model"

    def __init__(self, task: Task, files: contextlib.ExitStack) -> None:
        self.doubts: list[str] = []
        self._task = task
        self._files = files
        self._trajectories: dict[Case, Trajectory | None] = {}

    def cases(self, runs: Sequence[tuple[str, Run]], share: float) -> list[Case | Failure]:
        def job(index: int) -> Case | Failure:
            return self._case(*runs[index])

        if isinstance(self._task.fom, MatrixModel) and runs:
            return list(each(job, len(runs), "simulating the draws", in_threads=True))
        return list(map(job, range(len(runs))))  # in other processes its work would not be counted

    def _case(self, name: str, run: Run) -> Case | Failure:
        fom, envelope = self._task.fom, self._task.envelope
        blocks: list[Array] = []

        def watch(start: int, states: Array) -> None:
            with np.errstate(all="ignore"):
                y = fom.at(run.mu).outputs(states, run.inputs[start : start + len(states)])
            blocks.append(y[: envelope.rows_within(fom, y)])
            if len(blocks[-1]) < len(y):
                raise _LeftRange

        try:
            if not envelope.outputs:
                return Case(name, run, integrate(fom, run))
            with contextlib.suppress(_LeftRange):
                integrate(fom, run, sink=watch, block=len(run.times) // _LOOKS + 2)
        except NumericalError as error:
            return Failure(name, str(error))
        return case_of(name, run, np.vstack(blocks), envelope)

    def trained(self, cases: Sequence[Case], request: Request) -> Trained:
        fom, method = self._task.fom, self._task.method
        kind = methods.choose("kind", "pod", {}) if method.kind.name == "auto" else method.kind
        for case in cases:
            if case not in self._trajectories:
                self._trajectories[case] = self._trajectory(case)
        runs = [found for case in cases if (found := self._trajectories[case])]
        if not runs:
            raise NumericalError(
                "the full model finishes none of the training draws, even with its inputs at rest "
                "after an output has left its range. Try a shorter t_end, or add runs by `train`"
            )
        snapshots = Snapshots(runs)
        is_needed = kind.needs("snapshots", fom) or method.needs_snapshots(fom)
        given = snapshots if is_needed else None
        return trained_by(self._task, kind, snapshots.training, given, request, snapshots.outputs)

    def _trajectory(self, case: Case) -> Trajectory | None:
        """None if the model fails after the end of what is judged."""
        with contextlib.suppress(NumericalError):
            stored = simulated(self._task.fom, Training((case.run,)), on_disk=True)
            return self._files.enter_context(stored).runs[0]
        return None
