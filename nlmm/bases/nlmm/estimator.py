"""How far a run of the intermediate ROM is from the FOM's.

The change between two rounds is the error of the earlier one, but only if the later one is really
better. The full-order residual says whether it is, and by how much. So the change calibrates the
residual, and the residual gives the error. If enrichment stalls, the error stays what it was.
"""

from dataclasses import dataclass, replace

import numpy as np

from nlmm.analysis.errors import worst_error
from nlmm.analysis.residual import Residual, ResidualNorm, rates_of, sampled_residuals
from nlmm.arrays import Array, dense
from nlmm.bases.nlmm.intermediate import IntermediateRom, IntermediateRun, padded, sample_times
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.kernels.newton import RTOL
from nlmm.linalg.pencil import Factorization
from nlmm.linalg.solver import LOOSE_SOLVE
from nlmm.models.model import Model
from nlmm.simulation.runs import Run

NOISE = 10 * RTOL  # what the tolerance of its steps leaves in a run; no smaller error is known


@dataclass(frozen=True)
class Errors:
    """Relative errors: the root mean square of the states, and `worst_error` of the outputs."""

    states: float = np.inf
    outputs: float = np.inf

    @property
    def worst(self) -> float:
        return max(self.states, self.outputs)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Of one run of one intermediate ROM."""

    run: IntermediateRun
    residual: float = np.inf
    worst_time: int = 0  # the index of the time with the largest residual
    error: Errors = Errors()
    change: Errors = Errors()  # from the run that it was compared with
    gain: Errors | None = None  # the ratio of error to residual, once a change has measured it


def residual_of(
    fom: Model,
    norm: ResidualNorm,
    rom: IntermediateRom,
    run: Run,
    reduced: IntermediateRun,
    at: Array,
) -> Residual:
    """f(x0 + V q, u) - E V q' at the times `at`."""
    rates = rates_of(rom.model.at(run.mu), reduced.q, run.inputs, at, run.grid)
    u = run.inputs[np.maximum(at, 1)]
    residuals, squares = sampled_residuals(fom.at(run.mu), rom.space.V, reduced.q[at], rates, u)
    return norm.measure(residuals, squares, at, evenly=reduced.y is None)


def measured_residual(
    fom: Model,
    norm: ResidualNorm,
    factor: Factorization,
    rom: IntermediateRom,
    run: Run,
    reduced: IntermediateRun,
    samples: int | None = None,
) -> Residual:
    """Of the whole run, with its effect on the outputs. It is infinite if the run diverged.

    An output may read states that are too small to count in the residual's size, and a nonlinear
    one may be interpolated badly. `factor` is any factorisation of shift E - J.
    """
    residual = residual_of(fom, norm, rom, run, reduced, sample_times(reduced, samples))
    if reduced.y is None:
        return replace(residual, size=np.inf)
    if not residual.size < SETTINGS.lost:
        return residual
    model, time, y = fom.at(run.mu), residual.worst_time, reduced.y
    x, u = fom.x0 + rom.space.V @ reduced.q[time], run.inputs[time]
    error = factor.solve(residual.typical, tolerance=LOOSE_SOLVE).real
    exact = model.output(x, u)
    effects = SETTINGS.least_gain * np.abs(model.output(x + error, u) - exact)
    effects += np.abs(y[time] - exact)
    # An output that hardly changes counts by its size.
    sizes = np.maximum(np.abs(y - y[0]).mean(axis=0), SETTINGS.constant * np.abs(y).max(axis=0))
    with np.errstate(divide="ignore"):
        relative = effects[effects > 0] / sizes[effects > 0]
    return replace(residual, in_outputs=float(relative.max(initial=0)))


def is_interpolation_error(
    rom: IntermediateRom, run: Run, reduced: IntermediateRun, residual: Residual, shift: float
) -> bool:
    """Whether much of the residual is what W sees of it, which exact projection makes zero."""
    if not (rom.is_interpolated and NOISE < residual.size < np.inf):
        return False
    model, time = rom.model.at(run.mu), residual.worst_time
    pencil = dense(shift * model.E - model.jacobian(reduced.q[time], run.inputs[time]))
    try:
        error = np.linalg.solve(pencil, residual.typical @ rom.space.W)
    except np.linalg.LinAlgError:
        return False
    states = np.linalg.norm(reduced.q) / np.sqrt(len(reduced.q))
    return bool(np.linalg.norm(error) > SETTINGS.interpolation_share * residual.size * states)


def estimate(
    reduced: IntermediateRun, residual: Residual, earlier: Estimate | None, accumulation: float
) -> Estimate:
    """From the run's residual, and the same run in a smaller space.

    `accumulation` is the ratio of error to residual if no part of the error ever decays.
    """
    size = residual.size
    if earlier is None or not np.isfinite([size, earlier.residual]).all():
        return Estimate(reduced, size, residual.worst_time)
    change = _change(reduced, earlier.run)
    is_related = change.states <= SETTINGS.progress
    gain = earlier.gain if is_related else None
    least = change
    if is_related and size < SETTINGS.progress * earlier.residual:
        gain = _measured_gain(change, earlier.residual - size, earlier.gain)
        least = Errors(0.0, 0.0)
    ratio = gain or Errors(accumulation, accumulation)
    error = Errors(
        max(least.states, RTOL, max(ratio.states, SETTINGS.least_gain) * size),
        max(least.outputs, RTOL, ratio.outputs * size, residual.in_outputs),
    )
    # An error that no change has calibrated is believed only if it is tiny.
    if size >= SETTINGS.lost or (gain is None and error.worst > SETTINGS.coarsest**2):
        error = Errors()
    return Estimate(reduced, size, residual.worst_time, error, change, gain)


def _measured_gain(change: Errors, fall: float, before: Errors | None) -> Errors:
    """An output may have been right by chance in one round, so its gain falls only slowly."""
    least = 0.0 if before is None else before.outputs / SETTINGS.safety**2
    scale = SETTINGS.safety / fall
    return Errors(scale * change.states, max(scale * change.outputs, least))


def _change(run: IntermediateRun, earlier: IntermediateRun) -> Errors:
    assert run.y is not None and earlier.y is not None
    # A state that a penalty holds may jump at t = 0 in one ROM, and just after it in the other.
    difference = (run.q - padded(earlier.q, run.q.shape[1]))[1:]
    with np.errstate(all="ignore"):
        states = np.linalg.norm(difference) / np.linalg.norm(run.q) if difference.any() else 0.0
    outputs = 0.0 if np.array_equal(run.y, earlier.y) else worst_error(run.y, earlier.y)
    return Errors(*np.nan_to_num([states, outputs], nan=np.inf, posinf=np.inf).tolist())


@dataclass(frozen=True, eq=False)
class History:
    """What the rounds so far have shown of one training run."""

    latest: Estimate
    baseline: Estimate  # the last that made progress, with which later ones are compared
    previous: Estimate | None = None
    rounds: int = 0  # in which the space grew for this run
    idle_rounds: int = 0  # since the baseline

    @property
    def is_setback(self) -> bool:
        """Whether the latest run is clearly worse than an earlier one."""
        return SETTINGS.progress * self.latest.residual > max(self.baseline.residual, NOISE)

    @property
    def best(self) -> Estimate:
        return self.baseline if self.is_setback else self.latest

    def after(self, latest: Estimate) -> "History":
        has_fallen = latest.residual < SETTINGS.progress * self.baseline.residual
        history = replace(self, latest=latest, previous=self.latest)
        is_unrelated = latest.change.states > SETTINGS.progress
        if has_fallen or (is_unrelated and not history.is_setback):
            return replace(history, baseline=latest, idle_rounds=0)
        return replace(history, idle_rounds=self.idle_rounds + (not is_unrelated))
