"""The run on which an export is compared with its ROM: inputs that cross all their ranges."""

import contextlib
import warnings
from dataclasses import dataclass

import numpy as np

from nlmm.arrays import Array, dense
from nlmm.errors import Notice, NumericalError
from nlmm.export.nominals import own_rates
from nlmm.export.validity import ranges_of
from nlmm.models.matrix_model import MatrixModel
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run
from nlmm.simulation.signals import Signal
from nlmm.simulation.time_grid import TimeGrid

_MOST_STEPS = 5000
_UNTRAINED_STEPS = 50
_LEVELS = (1.0, 0.0, 0.5)  # the parts of its range that an input goes to in turn
_NOISE = 1e-7  # of the terms that an output is the sum of: it has not moved by less


@dataclass(frozen=True, eq=False)
class Probe:
    """It ends early where the ROM diverges, or where an output leaves its range."""

    grid: TimeGrid
    inputs: Array  # (times, m); they are linear in between
    outputs: Array  # (times, p)
    scales: Array  # (p,) by how much each output moves

    def distance(self, outputs: Array, expected: Array) -> Array:
        """The largest for each output, as a part of its scale. It is infinite for a short run."""
        if len(outputs) < len(expected) or not np.isfinite(outputs).all():
            return np.full(len(self.scales), np.inf)
        return np.abs(outputs[: len(expected)] - expected).max(axis=0) / self.scales


def probe(model: MatrixModel) -> Probe | None:
    """None if the model does not get beyond its start."""
    grid = _grid(model)
    run = Run(_signal(model, grid), grid)
    blocks = [np.zeros((0, model.n_states))]
    with warnings.catch_warnings(), contextlib.suppress(NumericalError):
        warnings.simplefilter("ignore", Notice)  # they would be about a run that nobody asked for
        integrate(model, run, sink=lambda _, block: blocks.append(block.copy()))
    states = np.vstack(blocks)
    with np.errstate(all="ignore"):
        outputs = model.outputs(states, run.inputs[: len(states)])
    low, high = ranges_of(model).outputs.T
    holds = (np.isfinite(outputs) & (low <= outputs) & (outputs <= high)).all(axis=1)
    count = int(np.append(holds, False).argmin())
    if count < 2:
        return None
    outputs = outputs[:count]
    terms = np.abs(dense(model.C)) @ np.abs(states[:count]).max(axis=0)
    sizes = np.maximum(terms, np.abs(outputs).max(axis=0))
    moves = np.ptp(outputs, axis=0)
    scales = np.where(moves > _NOISE * sizes, moves, np.where(sizes > 0, sizes, 1))
    return Probe(grid, run.inputs[:count], outputs, scales)


def _grid(model: MatrixModel) -> TimeGrid:
    if trained := model.info.get("grid"):
        return TimeGrid(**trained | {"t_end": min(trained["t_end"], _MOST_STEPS * trained["dt"])})
    dt = 1 / np.sqrt(np.prod(own_rates(model))) / np.sqrt(_UNTRAINED_STEPS)
    return TimeGrid(t_end=_UNTRAINED_STEPS * dt, dt=dt)


def _signal(model: MatrixModel, grid: TimeGrid) -> Signal:
    """Each input moves as fast as it may, and the inputs take turns. Corners lie on the grid."""
    ranges, times = ranges_of(model), grid.times
    bounds = np.where(np.isfinite(ranges.inputs), ranges.inputs, [0, 1])
    steps = len(times) - 1
    columns = []
    for number, (low, high) in enumerate(bounds):
        rise_steps = max(1, int(np.ceil(ranges.rise_times[number] / grid.dt)))
        turns = (np.arange(len(_LEVELS)) + number / len(bounds)) / len(_LEVELS)
        values = np.full(len(times), ranges.input_starts[number])
        for first, level in zip((turns * steps).astype(int), _LEVELS, strict=True):
            progress = np.minimum(np.arange(len(times) - first) / rise_steps, 1)
            values[first:] = values[first] + progress * (low + level * (high - low) - values[first])
        columns.append(values)
    table = np.reshape(columns, (len(columns), len(times)))
    bends = np.abs(np.diff(table, 2)) > _NOISE * np.ptp(bounds, axis=1, keepdims=True)

    def sample(at: Array) -> Array:
        return np.reshape([np.interp(at, times, row) for row in table], (len(table), len(at))).T

    return Signal(sample, "the probe", len(table), times[1:-1][bends.any(axis=0)])
