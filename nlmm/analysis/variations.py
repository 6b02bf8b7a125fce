"""Runs near the training runs, on which a ROM has to hold up too."""

from dataclasses import replace

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run, Training
from nlmm.simulation.validity import range_exits

_PIECES = 5  # of each input, which are played in another order
_CHANGE = 0.25  # a constant input or parameter moves by up to this part of its value


def telling_runs(training: Training) -> list[int]:
    """The numbers of a few runs that stand for all: the most strongly driven, first and last."""
    peaks = np.array([np.abs(run.inputs).max(axis=0) for run in training.runs])
    largest = peaks.max(axis=0)
    strengths = (peaks / np.where(largest > 0, largest, 1)).sum(axis=1)
    return list(dict.fromkeys([int(strengths.argmax()), 0, len(peaks) - 1]))


def on_fixed_steps(run: Run) -> Run:
    """Adaptive steps are slow on a poor ROM, and add their own error to any difference."""
    return replace(run, grid=run.grid.with_fixed_steps()) if run.grid.is_adaptive else run


def finer(run: Run, factor: int) -> Run:
    return replace(run, grid=run.grid.model_copy(update={"dt": run.grid.dt / factor}))


def continued(run: Run, horizons: int, start: Array) -> Run:
    """So many times as long, from the state at its end. The input plays backwards and forwards."""
    steps = len(run.times) - 1
    inputs = np.pad(run.inputs, ((0, horizons * steps), (0, 0)), mode="reflect")[steps:]
    grid = run.grid.with_fixed_steps().model_copy(update={"t_end": horizons * run.grid.t_end})
    return replace(run, grid=grid, x0=start).with_inputs(inputs)


def within_ranges(rom: Model, run: Run) -> Run:
    """The run until an output leaves its range. An empty battery is no fault of its ROM."""
    if not rom.output_ranges:
        return run
    try:
        y = integrate(rom, run)
    except NumericalError as failure:
        y = getattr(failure, "outputs", np.empty((0, rom.n_outputs)))
    exits = range_exits(rom, run.times, y)
    if not exits:
        return run
    steps = max(int(np.searchsorted(run.times, exits[0][0])) - 1, 1)
    grid = run.grid.model_copy(update={"t_end": run.times[steps]})
    return replace(run, grid=grid).with_inputs(run.inputs[: steps + 1])


def varied(fom: Model, run: Run, training: Training) -> list[Run]:
    """The run with its inputs in another order, and with all that was constant changed."""
    if not (fom.n_inputs or fom.mu):
        return []
    values = np.array([other.mu_values(fom) for other in training.runs])
    changed = np.where(np.ptp(values, axis=0) > 0, run.mu_values(fom), values[0] * (1 - _CHANGE))
    shuffled = replace(run, mu=dict(zip(fom.mu, changed, strict=True)))
    runs = [shuffled.with_inputs(_shuffled(run.inputs))]
    # Zero says nothing of a unit, so this guess gets a run of its own, which may fail.
    is_off = ~training.inputs.any(axis=0)
    off = [name for name, column in zip(fom.mu, values.T, strict=True) if not column.any()]
    if is_off.any() or off:
        switched_on = replace(run, mu={**run.mu, **dict.fromkeys(off, _CHANGE)})
        runs.append(switched_on.with_inputs(np.where(is_off, _CHANGE, run.inputs)))
    return runs


def _shuffled(inputs: Array) -> Array:
    random = np.random.default_rng(0)
    shuffled = np.empty_like(inputs)
    for column, values in enumerate(inputs.T):
        pieces = np.array_split(values, _PIECES)
        if not np.ptp(values):
            pieces = [piece * (1 + _CHANGE * random.uniform(-1, 1)) for piece in pieces]
        # The first piece stays, so that the initial state still fits the input.
        later = [pieces[k] for k in 1 + random.permutation(_PIECES - 1)]
        shuffled[:, column] = np.concatenate([values[: len(pieces[0])], *later])
    return shuffled
