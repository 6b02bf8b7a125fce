"""No ROM leaves unchecked: its poles, and its runs against what is known of the FOM's."""

import enum
from dataclasses import dataclass, field

import numpy as np

from nlmm.analysis.errors import has_blown_up, runs_away, worst_error
from nlmm.analysis.linearization import linearize
from nlmm.analysis.stability import is_unstable_near, unstable_poles
from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.reduction.residual_check import ResidualCheck
from nlmm.reduction.targets import Target
from nlmm.roms.interface import Probes
from nlmm.simulation.integration import integrate, trajectory
from nlmm.simulation.runs import Case, Run, Training

_NOISE = 1e-9  # errors below this are those of the time steps' Newton iterations
_LARGE = 0.1  # an error at which a ROM is of no use
# A sound ROM's error is a few times that of the best approximation in its basis, seldom more.
_WEAK_BEYOND = 50.0
_POOR_BEYOND = 3.0
_LOST = 1.0  # a residual that shows an error as large as the change itself
_GOOD_ENOUGH = 1e-7  # no repair is looked for below this error
_PROBE_MATTERS = 1e-2  # a smaller error on a perturbed input never decides between two ROMs
_PROBE_WORSE = 10.0


class Grade(enum.IntEnum):
    SOUND = 0
    WEAK = 1  # far less accurate than its basis allows
    POOR = 2  # that, and of no use
    FAILED = 3  # unstable, or it diverges


@dataclass(frozen=True)
class Verdict:
    grade: Grade = Grade.SOUND
    fault: str = ""  # what the ROM does wrong, to follow the words "the ROM"
    error: float = np.nan  # against the target, if there is one
    residual: float = np.nan  # or else the error that the full-order residual shows
    probe_error: float = 0.0
    outputs: Array | None = None  # of all training runs, unless one diverged
    extremes: list[Array] = field(default_factory=list)  # the least and largest q of each run

    @property
    def has_diverged(self) -> bool:
        return self.error == np.inf

    @property
    def best_known_error(self) -> float:
        return self.residual if np.isnan(self.error) else self.error

    @property
    def is_worth_a_warning(self) -> bool:
        return self.grade >= Grade.POOR or self.best_known_error > _LARGE

    def is_better_than(self, other: "Verdict", gain: float) -> bool:
        """`gain` is the factor by which the error must fall for a change to be worth making."""
        if Grade.FAILED in (self.grade, other.grade):
            if self.grade != other.grade:
                return self.grade < other.grade
            return other.has_diverged and not self.has_diverged
        if _is_less_robust(other, self) or _is_less_robust(self, other):
            return _is_less_robust(other, self)
        return gain * self.best_known_error < other.best_known_error


def _is_less_robust(one: Verdict, other: Verdict) -> bool:
    return one.probe_error > max(_PROBE_MATTERS, _PROBE_WORSE * other.probe_error)


@dataclass(frozen=True)
class _RomRun:
    """What a verdict needs of a training run. Its states are not kept, since runs can be many."""

    y: Array
    extremes: tuple[Array, Array]
    has_run_away: bool = False
    residual: float = np.nan


class Checker:
    def __init__(
        self,
        fom: Model,
        training: Training | None,
        target: Target | None,
        probes: Probes | None,
        residual_check: ResidualCheck | None,
    ) -> None:
        self._fom = fom
        self._training = training
        self._target = target
        self._probes = probes
        self._residual_check = residual_check

    def __call__(self, rom: Model, attainable: float) -> Verdict:
        """`attainable` is the relative error with which the ROM's basis holds the states."""
        with np.errstate(all="ignore"):
            instability = self._instability(rom)
            if self._training is None:
                return Verdict(Grade.FAILED, instability) if instability else Verdict()
            try:
                runs = [self._run(rom, run) for run in self._training.runs]
            except NumericalError as failure:
                return Verdict(Grade.FAILED, instability or f"{failure} in training", np.inf)
            if self._has_blown_up(runs):
                return Verdict(Grade.FAILED, instability or "blows up in training", np.inf)
            outputs = np.vstack([run.y for run in runs])
            error = self._error(outputs)
            residual = float(np.max([run.residual for run in runs]))
            probe_error = self._probe_error(rom, self._training)
        grade, fault = _graded(error, attainable) if self._target else _graded_by_residual(residual)
        if instability:
            grade, fault = Grade.FAILED, instability
        elif probe_error == np.inf:
            grade, fault = Grade.FAILED, "diverges on an input close to that of its training"
        extremes = [extreme for run in runs for extreme in run.extremes]
        return Verdict(grade, fault, error, residual, probe_error, outputs, extremes)

    def _run(self, rom: Model, run: Run) -> _RomRun:
        y, q = trajectory(rom, run)
        extremes = q.min(axis=0), q.max(axis=0)
        if self._target is not None:
            return _RomRun(y, extremes)
        # A linear ROM's poles tell whether its growth is the FOM's own.
        if not rom.is_linear and runs_away(q, run.inputs):
            return _RomRun(y, extremes, has_run_away=True)
        residual = self._residual_check(rom, run, y, q) if self._residual_check else np.nan
        return _RomRun(y, extremes, residual=residual)

    def _has_blown_up(self, runs: list[_RomRun]) -> bool:
        if self._target is None:
            return any(run.has_run_away for run in runs)
        expected = np.split(self._target.y, len(runs))
        return any(has_blown_up(y, run.y) for y, run in zip(expected, runs, strict=True))

    def _error(self, outputs: Array) -> float:
        if self._target is None or self._training is None:
            return np.nan
        return worst_error(self._target.y, outputs, len(self._training.runs))

    def _probe_error(self, rom: Model, training: Training) -> float:
        if self._probes is None:
            return 0.0
        worst = 0.0
        probes = self._probes
        for number, inputs, expected in zip(
            probes.runs, probes.inputs, probes.outputs, strict=True
        ):
            try:
                y = integrate(rom, training.runs[number].with_inputs(inputs))
            except NumericalError:
                return np.inf
            worst = np.fmax(
                worst, np.inf if has_blown_up(expected, y) else worst_error(expected, y)
            )
        return worst

    def _instability(self, rom: Model) -> str:
        """Of a linear ROM, at each set of parameter values. An unstable FOM is no fault."""
        if not rom.is_linear:
            return ""
        for case in self._training.cases if self._training else [Case()]:
            growing = unstable_poles(linearize(rom.at(case.mu)))
            if growing.size and not is_unstable_near(linearize(self._fom.at(case.mu)), growing[0]):
                return f"is unstable (a pole has the real part {growing[0].real:.2g})"
        return ""


def _graded(error: float, attainable: float) -> tuple[Grade, str]:
    fault = f"has an error of {error:.1e} in training"
    if error > _LARGE and error > _POOR_BEYOND * attainable:
        return Grade.POOR, fault
    if error > _GOOD_ENOUGH and error > _WEAK_BEYOND * attainable:
        return Grade.WEAK, fault
    return Grade.SOUND, fault if error > _NOISE else ""


def _graded_by_residual(residual: float) -> tuple[Grade, str]:
    """The residual is a rough guide, so only a ROM that is lost gets a repair."""
    if residual == np.inf:
        return Grade.POOR, "reaches states in training at which the model's f is not finite"
    if not residual > _NOISE:
        return Grade.SOUND, ""
    fault = f"is off by about {residual:.0e} in its states or outputs, to judge by its residual"
    return Grade.POOR if residual > _LOST else Grade.SOUND, fault
