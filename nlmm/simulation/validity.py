"""Where a model holds: a ROM's trained ranges, those of outputs, and whether a run leaves them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.models.model import Model
from nlmm.simulation.runs import Run, Training

# A value is far out once it is beyond a range by this part of the range's width.
_MARGIN = 0.5
# A parameter's range that spans this ratio is logarithmic, and a decade below it is far out too.
_LOGARITHMIC = 100
_DECADE = 10
# The part of an initial state that may be lost in the projection without a word.
_LOST = 0.1

Ranges = Mapping[str, Any]


def trained_ranges(rom: Model, training: Training, q: Array | None) -> dict[str, Any]:
    """[lowest, highest] of each input, parameter and reduced state, as lists of plain numbers.

    `q` has the ROM's states in the training runs as its rows, if they are known.
    """
    mu = np.array([run.mu_values(rom) for run in training.runs])
    ranges = {"inputs": _extremes(training.inputs), "mu": _extremes(mu)}
    if q is not None and len(q) and np.isfinite(q).all():
        ranges["states"] = _extremes(q)
    return ranges


def _extremes(rows: Array) -> list[list[float]]:
    return np.column_stack([rows.min(axis=0), rows.max(axis=0)]).tolist()


def _is_far(value: float, low: float, high: float) -> bool:
    width = high - low or abs(high)  # a single value stands for its neighbourhood
    return not low - _MARGIN * width <= value <= high + _MARGIN * width


def _trained_on(low: float, high: float) -> str:
    return f"trained on {low:.4g}" + ("" if low == high else f" to {high:.4g}")


def _limits(ranges: Ranges, key: str) -> list[list[float]]:
    return np.reshape(ranges.get(key, []), (-1, 2)).tolist()


def departures(rom: Model, run: Run) -> list[str]:
    """How the run's inputs and parameters leave the trained ranges by far."""
    ranges = rom.info.get("ranges")
    if not ranges:
        return []
    found = []
    reached = _extremes(run.inputs)
    inputs = zip(rom.input_names, reached, _limits(ranges, "inputs"), strict=False)
    for name, extremes, (low, high) in inputs:
        if far := [value for value in extremes if _is_far(value, low, high)]:
            found.append(f"input {name} reaches {far[-1]:.4g} ({_trained_on(low, high)})")
    parameters = zip(rom.mu, run.mu_values(rom), _limits(ranges, "mu"), strict=False)
    for name, value, (low, high) in parameters:
        is_logarithmic = 0 < _LOGARITHMIC * low <= high
        if _is_far(value, low, high) or (is_logarithmic and value < low / _DECADE):
            found.append(f"{name} is {value:.4g} ({_trained_on(low, high)})")
    return found


def state_departures(rom: Model, q: Array) -> list[str]:
    """Whether the reduced states `q` leave the trained ones by far.

    They share one unit, so all are judged by the widest range: the last ones hardly moved.
    """
    limits = (rom.info.get("ranges") or {}).get("states")
    if limits is None or len(limits) != rom.n_states:
        return []
    low, high = np.transpose(limits)
    excess = max((q - high).max(), (low - q).max())
    width = (high - low).max()
    if not excess > _MARGIN * width > 0:
        return []
    return [f"the state is beyond the trained ones by {excess / width:.2g} times their range"]


def start_departures(rom: Model, run: Run) -> list[str]:
    """Whether a full initial state is far from all that the ROM can represent."""
    if run.x0 is None or rom.lift is None or len(run.x0) == rom.n_states:
        return []
    lost = run.x0 - rom.reconstruct(run.initial_state(rom))
    lost_part = np.linalg.norm(lost) / (np.linalg.norm(run.x0 - rom.lift.offset) or 1.0)
    if lost_part <= _LOST:
        return []
    share = f"{lost_part:.0%}" if lost_part < 1 else "all"
    return [f"its basis misses {share} of the change in the initial state"]


def range_exits(model: Model, times: Array, y: Array) -> list[tuple[float, str]]:
    """When and how each output first leaves its range, in order. `y` may end before `times`."""
    exits = []
    for name, (low, high) in model.output_ranges.items():
        values = y[:, model.output_names.index(name)]
        for first in np.flatnonzero((values < low) | (values > high))[:1]:
            way = f"falls below {low:g}" if values[first] < low else f"rises above {high:g}"
            exits.append((times[first], f"{name} {way} at t = {times[first]:g}"))
    return sorted(exits)
