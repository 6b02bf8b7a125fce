"""The trials that a ROM must pass: its training runs, a finer step, and a longer time.

The poles of a linear ROM are a verdict. Those of a nonlinear one may belong to a state that it only
passes through, so they are a reason for harder trials.
"""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from nlmm.analysis.errors import FAR_OFF, TimeError, richardson
from nlmm.analysis.linearization import probed_jacobian
from nlmm.analysis.projections import OperatingPoint
from nlmm.analysis.stability import growing_poles, is_unstable_near
from nlmm.analysis.validation import Trial, Validation, validate
from nlmm.analysis.variations import continued, finer, on_fixed_steps, within_ranges
from nlmm.arrays import Array
from nlmm.models.model import Model
from nlmm.reduction.residual_estimate import residual_estimate
from nlmm.roms.interface import Basis
from nlmm.simulation.runs import Case, Run, Training
from nlmm.simulation.time_grid import MAX_STEPS

LARGE_ERROR = 0.1  # a ROM that is off by more is of little use
# A ROM with a growing pole is run for so many times as long, and with steps so many times as short.
# For any other, both are 2.
_HARDER = 5


@dataclass(frozen=True, eq=False)
class Verdict:
    """Each text follows the words "the ROM"."""

    training: Validation = field(default_factory=Validation)
    fault: str = ""  # it is unstable, or fails its own training runs
    frailty: str = ""  # it fails at a finer step or over a longer time
    grows: bool = False  # it has a pole that grows fast enough to matter
    probe_error: float = 0.0
    time_error: TimeError = field(default_factory=TimeError)
    unchecked: str = ""

    @property
    def error(self) -> float:
        return self.training.error

    @property
    def has_diverged(self) -> bool:
        return bool(self.training.fault)


class Checks:
    def __init__(
        self,
        fom: Model,
        point: OperatingPoint,
        basis: Basis,
        training: Training | None,
    ) -> None:
        self._fom = fom
        self._point = point
        self._training = training
        self._estimator = functools.partial(residual_estimate, fom, point, basis.scaling)
        # A two-sided ROM gives up the states for the outputs, so its residual says little.
        self._trusts_residual = basis.W is None or not fom.is_linear
        evidence = basis.evidence
        runs = training.runs if training else ()
        self.trials = [Trial(run) for run in runs]
        if runs and evidence.target is not None:
            self.trials = list(map(Trial, runs, np.split(evidence.target, len(runs))))
        # The error of the trials' references: NaN if there are none, and zero if it is not known.
        self.doubt = np.nan
        if evidence.target is not None and runs:
            self.doubt = float(np.nan_to_num(evidence.target_error, posinf=0))
        self._probes = []
        if runs and (probes := evidence.probes):
            self._probes = [
                Trial(runs[number].with_inputs(inputs), y, where="on an input near the trained one")
                for number, inputs, y in zip(
                    probes.runs, probes.inputs, probes.outputs, strict=True
                )
            ]

    def in_training(self, rom: Model, rescue: bool = False) -> Verdict:
        """What it takes to compare one ROM with another."""
        if self._training is None:
            return self._without_runs(rom)
        estimator = self._estimator if self._trusts_residual else None
        training = validate(rom, self.trials, estimator=estimator, rescue=rescue)
        instability = self._instability(rom) if rom.is_linear else ""
        may_grow = bool(instability) or not rom.is_linear
        grows = may_grow and self._growing_run(rom, training) is not None
        if training.fault or instability:
            return Verdict(training, instability or training.fault, grows=grows)
        probed = validate(rom, self._probes, rescue=rescue)
        probe_error = float(np.fmax(probed.error, 0))
        is_unknown = estimator and self.trials[0].reference is None and np.isnan(training.error)
        unchecked = "could not be compared with the FOM, even by its residual" if is_unknown else ""
        return Verdict(training, probed.fault, "", grows, probe_error, unchecked=unchecked)

    def beyond_training(self, rom: Model, verdict: Verdict) -> Verdict:
        """The verdict on a ROM that is to be handed over, so its runs are made as a user's are."""
        if self._training is None or verdict.has_diverged:
            return verdict
        training, first = verdict.training, self._training.runs[0]
        if _HARDER * len(first.times) > MAX_STEPS:
            return replace(verdict, unchecked="was not tried at a finer step or for a longer time")
        assert training.extremes is not None
        reach = FAR_OFF * np.abs(training.extremes).max() or np.inf
        halved = Trial(finer(first, 2), reach=reach, where="at half the time step")
        closer = validate(rom, [halved], rescue=True)
        time_error = TimeError(obstacle=closer.fault)
        if not closer.fault:
            time_error = richardson(training.outputs[0], closer.outputs[0][::2], first.grid)
        verdict = replace(verdict, time_error=time_error)
        if time_error.obstacle:
            return replace(verdict, frailty=time_error.obstacle, grows=True)
        if rom.is_linear:
            return verdict
        try:
            return replace(verdict, frailty=self._frailty(rom, verdict, reach))
        except Exception as error:  # the user's functions need not be defined that far
            cause = f"the model raised {type(error).__name__}: {error}"
            return replace(verdict, unchecked=f"could not be run for a longer time, since {cause}")

    def _frailty(self, rom: Model, verdict: Verdict, reach: float) -> str:
        training = verdict.training
        number = (self._growing_run(rom, training) or 0) if verdict.grows else 0
        factor = _HARDER if verdict.grows else 2
        run, y, q = self.trials[number].run, training.outputs[number], training.states[number]
        longer = continued(run, factor - 1, rom.reconstruct(q[-1]) if rom.lift else q[-1])
        bounded = within_ranges(rom, longer)
        harder = {f"when its training run goes on for {factor} times as long": bounded}
        if verdict.grows:
            harder[f"at 1/{factor} of the time step"] = finer(on_fixed_steps(run), factor)
        # A growing mode may spoil a run, or end it at the bounds of an output, long before it blows
        # up. The residual shows that.
        estimator, tolerance = None, np.inf
        if verdict.grows or bounded is not longer:
            estimator = self._estimator
            tolerance = np.fmax(LARGE_ERROR, factor * estimator(rom, run, y, q))
        for where, other in harder.items():
            trial = Trial(other, tolerance=tolerance, reach=reach, where=where)
            found = validate(rom, [trial], estimator=estimator, rescue=True)
            if not found.is_met:
                return found.fault or f"{by_residual(found.error)} {where}"
        return ""

    def _growing_run(self, rom: Model, training: Validation) -> int | None:
        """The first run at whose start, middle or end a mode grows fast enough to matter."""
        for number, (trial, q) in enumerate(zip(self.trials, training.states, strict=False)):
            if _fastest_growth(rom, trial.run, q) * _HARDER * trial.run.grid.t_end > 1:
                return number
        return None

    def _without_runs(self, rom: Model) -> Verdict:
        if rom.is_linear:
            return Verdict(fault=self._instability(rom))
        unchecked = "was not simulated, for want of a training run"
        if not self._point.J.nnz:
            return Verdict(unchecked=f"{unchecked}, and its poles could not be found")
        unchecked += ": only its poles at the initial state were checked"
        return Verdict(fault=self._instability(rom), unchecked=unchecked)

    def _instability(self, rom: Model) -> str:
        """At the start, at each set of parameter values. An unstable FOM is no fault."""
        u = self._point.u
        for case in self._training.cases if self._training else [Case()]:
            poles = _growing_poles(rom.at(case.mu), rom.x0, u)
            if not poles.size:
                continue
            fom = self._fom.at(case.mu)
            if not is_unstable_near(fom.E, probed_jacobian(fom, fom.x0, u), poles[0]):
                return f"is unstable (a pole has the real part {poles[0].real:.2g})"
        return ""


def by_residual(error: float) -> str:
    if error == np.inf:
        return "reaches states at which the model's f is not finite"
    return f"is off by about {error:.0e}, to judge by its residual,"


def _fastest_growth(rom: Model, run: Run, q: Array) -> float:
    model = rom.at(run.mu)
    poles = [_growing_poles(model, q[k], run.inputs[k]) for k in (0, len(q) // 2, -1)]
    return float(np.concatenate(poles).real.max(initial=0))


def _growing_poles(rom: Model, q: Array, u: Array) -> Array:
    return growing_poles(rom.E, probed_jacobian(rom, q, u))
