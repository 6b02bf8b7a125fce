"""The rules of a Newton iteration and of a time step, shared by the Python and compiled loops."""

import numpy as np

from nlmm.kernels.cache import kernel
from nlmm.kernels.gauge import Gauge
from nlmm.kernels.pointwise import Floats

HISTORY = 7  # rows of the table of backward differences
# A state's size stays above this part of its peak. With Newton's tolerance that makes 1e-15, so
# a state that decays is not resolved below the rounding of what it once was.
PEAK_MEMORY = 1e-4
# Updates that shrink more slowly than this, with an exact Jacobian, have stalled.
STALLED_RATE = 0.4
_ROUNDING = 100 * float(np.finfo(float).eps)
# Two updates can be led by different states, so a faster rate than this is not believed.
_FASTEST_RATE = 1e-3
# An equation whose residual changes by less than this part has not been moved by an update.
_UNMOVED = 1e-3


@kernel
def has_converged(update: float, previous: float, fresh: bool, rtol: float) -> bool:
    """Judge by the updates, since on a fine grid rounding alone makes the residual large.

    `update` and `previous`, which is infinite at first, are relative to the states' sizes. `fresh`
    says that the Jacobian is that of the present iterate.
    """
    if previous == np.inf:  # an old Jacobian has yet to show that it still fits
        return update <= (rtol if fresh else min(rtol, _ROUNDING))
    if update <= rtol:
        return True
    rate = update / previous
    remainder = max(rate / (1 - rate), _FASTEST_RATE) * update  # of a geometric series
    return rate < 0.5 and remainder <= rtol


@kernel
def is_stuck(gauge: Gauge, residual: Floats, last_residual: Floats) -> bool:
    """Whether the last update left the residual of some equation as it was, above rounding.

    When a valve closes, the old Jacobian is far too stiff, and its tiny updates prove nothing.
    """
    stuck = 0
    for i in range(len(residual)):
        is_unmoved = abs(residual[i] - last_residual[i]) < _UNMOVED * abs(residual[i])
        is_large = abs(residual[i]) * gauge.weights[i] > _ROUNDING * gauge.diagonal[i]
        stuck += is_unmoved & is_large & (gauge.diagonal[i] > 0)
    return stuck > 0


@kernel
def remember_peaks(gauge: Gauge, x: Floats) -> None:
    floor = gauge.floor
    for i in range(len(x)):
        floor[i] = max(floor[i], PEAK_MEMORY * abs(x[i]))


@kernel
def record(history: Floats, x: Floats, known: int, weights: Floats, guess: Floats) -> None:
    """Add state number `known` to the backward differences, and extrapolate the next one.

    Differences count for as long as they shrink, so a jump in the input lowers the order.
    """
    carried = guess  # which is free until the table is complete
    for i in range(len(x)):
        carried[i] = x[i]
    trusted, previous = 0, np.inf
    for order in range(min(known + 1, HISTORY)):
        norm = 0.0
        for i in range(len(x)):
            difference = carried[i]
            carried[i] = difference - history[order, i]
            history[order, i] = difference
            norm += min(abs(difference) * weights[i], 1.0)
        if order == trusted and (order < 2 or norm < previous):
            trusted += 1
        previous = norm
    for i in range(len(x)):
        guess[i] = history[0, i]
    for order in range(1, trusted):
        for i in range(len(x)):
            guess[i] += history[order, i]


@kernel
def step_equation(history: Floats, step: int, dt: float, bdf2: bool, anchor: Floats) -> float:
    """Write step number `step` as f(x, u) = shift E (x - anchor). Fills anchor, returns shift."""
    second_order = bdf2 and step > 1
    weight = 1 / 3 if second_order else 0.0
    for i in range(len(anchor)):
        anchor[i] = history[0, i] + weight * history[1, i]
    return (1.5 if second_order else 1.0) / dt
