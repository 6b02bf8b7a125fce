"""How far a run of the intermediate ROM is from the FOM's, and how close it has to come.

The change between two rounds is the error of the earlier one, but only if the later one is really
better. The full-order residual says whether it is, and by how much. So the change calibrates the
residual, and the residual gives the error. If enrichment stalls, the error stays what it was.
"""

from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import worst_error
from nlmm.analysis.residual import LEAST_GAIN
from nlmm.arrays import Array
from nlmm.bases.nlmm.intermediate import IntermediateRun, padded

LOST = 0.1  # a run with this relative residual is no approximation at all

_PROGRESS = 0.5  # a residual that shrinks less than this is within the scatter of its samples
_SAFETY = 3.0  # the ratio of error to residual moves by about this much from round to round
_FASTEST_FALL = 10.0  # of that ratio for the outputs, in one round
_UNRELATED = 0.5  # two runs that differ by more than this say nothing of each other's error
_SURELY_SMALL = 1e-4  # an error that no change has calibrated is believed only below this
_NOISE = 1e-11  # the tolerance of a time step, below which no error is known
_NOISY_RESIDUAL = 10 * _NOISE  # below it, one residual is as good as another


@dataclass(frozen=True)
class Errors:
    """Relative errors: the root mean square of the states, and `worst_error` of the outputs."""

    states: float = np.inf
    outputs: float = np.inf

    @property
    def worst(self) -> float:
        return max(self.states, self.outputs)

    def beside(self, goal: "Errors") -> float:
        """The factor by which they exceed the goal."""
        return float(np.max([self.states / goal.states, self.outputs / goal.outputs]))


class Convergence:
    """Follows one training run from round to round.

    `accumulation` bounds the ratio of error to residual until two rounds have measured it.
    """

    def __init__(self, accumulation: float) -> None:
        self.error = Errors()
        self.change = Errors()
        self.residual = np.inf
        self.idle_rounds = 0  # since the residual last fell
        self.difference: Array | None = None  # of the states, from the run that they are judged by
        self.best: IntermediateRun | None = None  # the latest run, unless that was clearly worse
        self.best_error = Errors()
        self._best_residual = np.inf
        self._unknown_gain = Errors(accumulation, accumulation)
        self._gain = self._unknown_gain
        self._earlier: tuple[IntermediateRun, float] | None = None

    def update(self, run: IntermediateRun, residual: float, in_outputs: float = 0.0) -> None:
        """`residual` is the size of the run's residual, and `in_outputs` its effect on those."""
        self.residual = residual
        self.error = self.change = Errors()
        self.difference = None
        if not (run.is_complete and np.isfinite(residual)):
            return
        self._estimate(run, residual, in_outputs)
        if _PROGRESS * residual <= max(self._best_residual, _NOISY_RESIDUAL):
            self.best = run
            self.best_error = self.error
            self._best_residual = residual
        else:
            self.error = Errors()  # a setback meets no goal

    def _estimate(self, run: IntermediateRun, residual: float, in_outputs: float) -> None:
        if self._earlier is None:
            self._earlier = run, residual
            return
        earlier, earlier_residual = self._earlier
        self.difference = run.q - padded(earlier.q, run.q.shape[1])
        change = self.change = _change(run, earlier, self.difference)
        has_fallen = residual < _PROGRESS * earlier_residual
        are_related = change.states <= _UNRELATED
        if not are_related:
            self._gain = self._unknown_gain
        elif has_fallen:
            self._gain = self._measured_gain(change, earlier_residual - residual)
        least = Errors(_NOISE, _NOISE) if has_fallen and are_related else change
        self.error = Errors(
            max(least.states, _NOISE, max(self._gain.states, LEAST_GAIN) * residual),
            max(least.outputs, _NOISE, self._gain.outputs * residual, in_outputs),
        )
        if self._gain is self._unknown_gain and self.error.worst > _SURELY_SMALL:
            self.error = Errors()
        if has_fallen or not are_related:
            self._earlier = run, residual
            self.idle_rounds = 0
        else:
            self.idle_rounds += 1

    def _measured_gain(self, change: Errors, fall: float) -> Errors:
        """An output may have been right by chance in one round, so its gain falls only slowly."""
        least = 0.0 if self._gain is self._unknown_gain else self._gain.outputs / _FASTEST_FALL
        return Errors(_SAFETY * change.states / fall, max(_SAFETY * change.outputs / fall, least))

    @property
    def is_lost(self) -> bool:
        """Whether even its best run may have nothing to do with the FOM's."""
        return not self._best_residual < LOST

    @property
    def is_lost_in_rounding(self) -> bool:
        """Whether the states have converged as far as time steps resolve them."""
        return self.change.states <= _NOISE and self.idle_rounds > 0


def _change(run: IntermediateRun, earlier: IntermediateRun, difference: Array) -> Errors:
    assert run.y is not None and earlier.y is not None
    # A state that a penalty holds may jump at t = 0 in one ROM, and just after it in the other.
    later = difference[1:]
    with np.errstate(all="ignore"):
        states = np.linalg.norm(later) / np.linalg.norm(run.q) if later.any() else 0.0
    outputs = 0.0 if np.array_equal(run.y, earlier.y) else worst_error(run.y, earlier.y)
    return Errors(*np.nan_to_num([states, outputs], nan=np.inf, posinf=np.inf).tolist())
