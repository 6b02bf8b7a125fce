"""Trial runs, which show whether a ROM with fewer points does as well as one with many."""

from dataclasses import dataclass, replace

import numpy as np

from nlmm.analysis.errors import has_blown_up, worst_error
from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.roms.hyper_reduction.sampling import stacked
from nlmm.roms.interface import Samples
from nlmm.simulation.integration import trajectory
from nlmm.simulation.runs import Run, Training

_MOST_RUNS = 3  # of the training runs are tried; the samples come from all
_PIECES = 5  # of each input, which a probe plays in another order
_CHANGE = 0.25  # a probe moves a constant input or parameter by up to this part of its value
_CUT = 0.2  # of a ROM's states are cut off, to see how much its last ones matter
# Interpolation may add this part of the ROM's known error, or this part of what cutting it adds.
_OF_ERROR = 0.2
_OF_CUT = 0.05
_LOOSEST = 3e-3  # where even a cut ROM is far off, it says nothing
_TIGHTEST = 1e-10  # time steps are solved to about a tenth of this


@dataclass(frozen=True, eq=False)
class Trial:
    run: Run
    is_probe: bool = False
    target: Array | None = None  # the full model's outputs, if known


@dataclass(frozen=True, eq=False)
class Reference:
    """What the ROM with most points did in a trial, and how near another one has to come."""

    trial: Trial
    outputs: Array
    samples: Samples
    tolerance: float

    def is_met_by(self, rom: Model, margin: float) -> bool:
        result = _simulated(rom, self.trial.run)
        tolerance = max(self.tolerance / margin, _TIGHTEST)
        return result is not None and not worst_error(self.outputs, result[0]) > tolerance


def trials_of(fom: Model, training: Training, target: Array | None) -> list[Trial]:
    """A few training runs, the most strongly driven among them, and probes."""
    runs = training.runs
    targets: list[Array | None] = [None] * len(runs)
    if target is not None and not training.grid.is_adaptive:
        targets = list(np.split(target, len(runs)))
    peaks = np.array([np.abs(run.inputs).max(axis=0) for run in runs])
    is_off = ~peaks.any(axis=0)
    strengths = (peaks / np.where(is_off, 1, peaks.max(axis=0))).sum(axis=1)
    spread = np.linspace(0, len(runs) - 1, _MOST_RUNS - 1).round().astype(int)
    numbers = dict.fromkeys([strengths.argmax(), *spread])
    trials = [Trial(_on_fixed_steps(runs[number]), target=targets[number]) for number in numbers]
    if fom.n_inputs or fom.mu:
        probe = _probe(fom, trials[0].run, training)
        trials.append(Trial(probe, is_probe=True))
        # Zero says nothing of a unit, so this guess gets a run of its own, which may fail.
        off = [name for name in fom.mu if not any(run.mu.get(name, fom.mu[name]) for run in runs)]
        if is_off.any() or off:
            inputs = np.where(is_off, _CHANGE, trials[0].run.inputs)
            mu = {**trials[0].run.mu, **dict.fromkeys(off, _CHANGE)}
            trials.append(Trial(replace(probe, mu=mu).with_inputs(inputs), is_probe=True))
    return trials


def _on_fixed_steps(run: Run) -> Run:
    """Adaptive steps would add an error of their own to the difference between two ROMs."""
    return replace(run, grid=run.grid.with_fixed_steps())


def _probe(fom: Model, run: Run, training: Training) -> Run:
    """The run with its inputs in another order, and with all that was constant changed."""
    random = np.random.default_rng(0)
    inputs = np.empty_like(run.inputs)
    for column, values in enumerate(run.inputs.T):
        pieces = np.array_split(values, _PIECES)
        if not np.ptp(values):
            pieces = [piece * (1 + _CHANGE * random.uniform(-1, 1)) for piece in pieces]
        # The first piece stays, so that the initial state still fits the input.
        order = 1 + random.permutation(_PIECES - 1)
        inputs[:, column] = np.concatenate([values[: len(pieces[0])], *(pieces[k] for k in order)])
    values = np.array([other.mu_values(fom) for other in training.runs])
    changed = np.where(np.ptp(values, axis=0) > 0, run.mu_values(fom), values[0] * (1 - _CHANGE))
    return replace(run, mu=dict(zip(fom.mu, changed, strict=True))).with_inputs(inputs)


def _simulated(rom: Model, run: Run, x0: Array | None = None) -> tuple[Array, Array] | None:
    try:
        return trajectory(rom, run, x0)
    except NumericalError:
        return None


def references_of(rom: Model, trials: list[Trial]) -> list[Reference] | None:
    """None if the ROM fails a training run. A probe that it fails may be unfair, and is dropped."""
    kept = rom.n_states - max(1, 2 * round(_CUT * rom.n_states / 2))  # so that pairs stay whole
    first = np.eye(rom.n_states)[:, :kept]
    cut = rom.projected(first, first) if kept else None
    references = []
    for trial in trials:
        try:
            reference = _reference(rom, cut, trial)
        except Exception:
            if not trial.is_probe:  # a probe's values may be ones that the model refuses
                raise
            reference = None
        if reference is not None:
            references.append(reference)
        elif not trial.is_probe:
            return None
    return references


def _reference(rom: Model, cut: Model | None, trial: Trial) -> Reference | None:
    run = trial.run
    result = _simulated(rom, run)
    if result is None:
        return None
    y, q = result
    if trial.target is not None:
        if has_blown_up(trial.target, y):
            return None
        tolerance = _OF_ERROR * worst_error(trial.target, y)
    else:
        of_cut = None if cut is None else _simulated(cut, run, q[0, : cut.n_states].copy())
        tolerance = np.inf if of_cut is None else _OF_CUT * worst_error(y, of_cut[0])
    samples = Samples(q, run.inputs, np.tile(run.mu_values(rom), (len(q), 1)))
    return Reference(trial, y, samples, max(float(np.fmin(tolerance, _LOOSEST)), _TIGHTEST))


def visited(references: list[Reference], *, in_probes: bool) -> Samples | None:
    """The states that the probes, or else the training runs, have passed through."""
    groups = [found.samples for found in references if found.trial.is_probe == in_probes]
    return stacked(groups) if groups else None
