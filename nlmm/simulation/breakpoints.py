"""The rows of an input file: adaptive schemes stop at them, and fixed ones may step over them."""

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import notify
from nlmm.simulation.signals import Signal
from nlmm.simulation.time_grid import SAME_TIME, TimeGrid

_STRAIGHT = 1e-13  # a bend of this part of an input is rounding
_PULSE = 0.1  # of an input's range


def _with_midpoints(signal: Signal, t_end: float) -> Array:
    """The rows inside a run, at the odd places, with a time between each two of them."""
    rows = np.unique(signal.breakpoints)
    rows = rows[(rows > SAME_TIME * t_end) & (rows < (1 - SAME_TIME) * t_end)]
    bounds = np.concatenate([[0], rows, [t_end]])
    return np.sort(np.concatenate([rows, (bounds[:-1] + bounds[1:]) / 2]))


def corners(signal: Signal, t_end: float) -> Array:
    """The times of the rows at which some input bends or jumps."""
    if not len(signal.breakpoints):
        return np.zeros(0)
    times = _with_midpoints(signal, t_end)
    values = signal.sample(times)
    before, row, after = slice(0, -1, 2), slice(1, None, 2), slice(2, None, 2)
    share = (times[row] - times[before]) / (times[after] - times[before])
    straight = values[before] + share[:, None] * (values[after] - values[before])
    bends = np.abs(values[row] - straight) > _STRAIGHT * np.abs(values).max(axis=0)
    return times[row][bends.any(axis=1)]


def notify_of_missed_pulses(signal: Signal, grid: TimeGrid) -> None:
    """A fixed step sees the input at the grid's times alone."""
    if grid.is_adaptive or not len(signal.breakpoints):
        return
    seen = signal.sample(grid.times)
    times = _with_midpoints(signal, grid.t_end)
    values = signal.sample(times)
    step = np.searchsorted(grid.times, times)
    ends = np.stack([seen[step - 1], seen[step]])
    excess = np.maximum(values - ends.max(axis=0), ends.min(axis=0) - values)
    is_missed = excess > _PULSE * np.ptp(np.vstack([seen, values]), axis=0)
    is_missed &= excess > _STRAIGHT * np.abs(values)
    missed_steps = np.unique(step[is_missed.any(axis=1)])
    if len(missed_steps):
        start, end = grid.times[missed_steps[0] - 1 : missed_steps[0] + 1]
        others = f", and in {len(missed_steps) - 1} later step(s)" if len(missed_steps) > 1 else ""
        notify(
            f"{signal.name} has a pulse between t = {start:g} and {end:g}{others}, which "
            f"{grid.scheme} steps over. Use a smaller dt, or the scheme bdf"
        )
