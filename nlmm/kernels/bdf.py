"""Backward differentiation formulas of orders 1 to 5, with adaptive steps.

The past is a table of backward differences at one spacing, as in Shampine and Reichelt, The MATLAB
ODE Suite. A step of order k solves: the sum over j <= k of (difference j) / j is h x'.
"""

from typing import NamedTuple

import numpy as np

from nlmm.kernels.compiling import in_place_kernel, kernel
from nlmm.kernels.gauge import Gauge, measure
from nlmm.kernels.newton import SOLVED, NewtonArrays, Rules, copy, newton
from nlmm.kernels.pointwise import Csr, Floats, multiply
from nlmm.kernels.system import System

HIGHEST_ORDER = 5
TABLE_ROWS = HIGHEST_ORDER + 3  # two more differences estimate the errors
# No size is below this part of the state's peak: the usual ratio of absolute to relative tolerance.
PEAK_MEMORY = 1e-3
LEAST_FACTOR, LARGEST_FACTOR = 0.1, 10.0  # by which a step may differ from the last
WORTH_REFACTORIZING = 1.5  # a step that could grow by less stays as it is
SAME_STEP = 1e-6  # steps that differ by less than this part count as equal
_SAFETY = 0.8
_ROUGH_AFTER = 3  # rejections in a row, after which the solution is not taken to be smooth
# A past of lower order has an error in its slope, which a much longer step would magnify.
_GROWTH_WITH_ORDER = 2.0


class Control(NamedTuple):
    rtol: float
    longest_step: float
    multipliers: Csr  # takes a change of the state to its part that the error test leaves out
    rejected: Floats  # the magnitudes at the last step that was rejected


class Pace(NamedTuple):
    t: float
    h: float
    order: int
    streak: int  # steps taken at this h and order, or minus the rejections in a row


@kernel
def predict(table: Floats, pace: Pace, guess: Floats, anchor: Floats) -> float:
    """Write the next step as f(x, u) = shift E (x - anchor). Fills both arrays, returns shift."""
    leading = partial = 0.0
    for j in range(1, pace.order + 1):
        leading += 1 / j
    for i in range(len(guess)):
        guess[i] = anchor[i] = table[0, i]
    for j in range(1, pace.order + 1):
        partial += 1 / j
        weight = 1 - partial / leading
        for i in range(len(guess)):
            guess[i] += table[j, i]
            anchor[i] += weight * table[j, i]
    return leading / pace.h


@kernel
def respace(table: Floats, order: int, ratio: float) -> None:
    """Make the table that of the same polynomial, at `ratio` times the spacing."""
    # Row i first holds the weights of the differences in the value i new steps back.
    weights = np.ones((order + 1, order + 1))
    for i in range(order + 1):
        for j in range(1, order + 1):
            weights[i, j] = weights[i, j - 1] * (j - 1 - i * ratio) / j
    for level in range(1, order + 1):
        for i in range(order, level - 1, -1):
            for j in range(order + 1):
                weights[i, j] = weights[i - 1, j] - weights[i, j]
    for i in range(1, order + 1):  # a new difference needs only the old ones from its own on
        for k in range(table.shape[1]):
            table[i, k] *= weights[i, i]
        for j in range(i + 1, order + 1):
            for k in range(table.shape[1]):
                table[i, k] += weights[i, j] * table[j, k]


@kernel
def _error(control: Control, gauge: Gauge, x: Floats, difference: Floats, order: int) -> float:
    """That of a step of this order, in units of the tolerance, from the next higher difference."""
    if len(control.multipliers[1]):
        checked = np.empty(len(x))
        multiply(control.multipliers, difference, checked)
        for i in range(len(x)):
            checked[i] = difference[i] - checked[i]
        difference = checked
    return measure(gauge, x, difference) / ((order + 1) * control.rtol)


@kernel
def _growth(error: float, order: int) -> float:
    return min(max(_SAFETY * error ** (-1 / (order + 1)), LEAST_FACTOR), LARGEST_FACTOR)


@in_place_kernel
def note_peaks(gauge: Gauge, x: Floats, rejected: Floats, is_accepted: bool) -> None:
    """Raise the floor of the sizes, after a step to x.

    Rejected steps tell how large the states become, which a state at rest cannot know. One of them
    alone may be wild, so a magnitude counts once two have reached it.
    """
    for i in range(len(x)):
        reached = abs(x[i])
        if not is_accepted:
            reached, rejected[i] = min(reached, rejected[i]), reached
            gauge.measured_at[i] = np.nan
        gauge.peak_floor[i] = max(gauge.peak_floor[i], PEAK_MEMORY * reached)


@kernel
def conclude(
    control: Control, gauge: Gauge, table: Floats, pace: Pace, t: float, x: Floats, guess: Floats
) -> Pace:
    """Accept or reject the state x at time t, and choose the next step. Overwrites `guess`."""
    order, correction = pace.order, guess
    for i in range(len(x)):
        correction[i] = x[i] - guess[i]
    error = _error(control, gauge, x, correction, order)
    note_peaks(gauge, x, control.rejected, error <= 1)
    if not error <= 1:
        rejections = 1 - min(pace.streak, 0)
        factor = _growth(error, order)
        if rejections > 1:  # the error does not shrink as fast as the order promises
            factor = min(factor, _growth(error, 0))
        if rejections > _ROUGH_AFTER:
            order = max(order - 1, 1)
        respace(table, order, factor)
        return Pace(pace.t, factor * pace.h, order, -rejections)

    for i in range(len(x)):
        table[order + 2, i] = correction[i] - table[order + 1, i]
        table[order + 1, i] = correction[i]
    for j in range(order, -1, -1):
        for i in range(len(x)):
            table[j, i] += table[j + 1, i]
    streak = max(pace.streak, 0) + 1
    if streak <= order:  # the higher differences do not yet belong to this spacing
        return Pace(t, pace.h, order, streak)

    best, factor = order, _growth(error, order)
    for other in (order - 1, order + 1):
        if 1 <= other <= HIGHEST_ORDER:
            growth = _growth(_error(control, gauge, x, table[other + 1], other), other)
            if growth > factor:
                best, factor = other, growth
    if best > order:
        factor = min(factor, _GROWTH_WITH_ORDER)
    h = min(factor * pace.h, control.longest_step)
    reaches_longest = pace.h < h == control.longest_step
    if factor < WORTH_REFACTORIZING or not (h >= WORTH_REFACTORIZING * pace.h or reaches_longest):
        h = pace.h
    if h == pace.h and (best == order or factor < 1):
        return Pace(t, h, order, streak)
    respace(table, best, h / pace.h)
    return Pace(t, h, best, 0)


@kernel
def interpolate(table: Floats, pace: Pace, times: Floats, states: Floats) -> int:
    """Fill in the states at those of the first times that have been reached. Returns how many."""
    for k in range(len(states)):
        if times[k] > pace.t:
            return k
        steps, weight = (times[k] - pace.t) / pace.h, 1.0
        for i in range(table.shape[1]):
            states[k, i] = table[0, i]
        for j in range(1, pace.order + 1):
            weight *= (steps + j - 1) / j
            for i in range(table.shape[1]):
                states[k, i] += weight * table[j, i]
    return len(states)


@in_place_kernel
def advance(
    system: System,
    space: NewtonArrays,
    rules: Rules,
    control: Control,
    table: Floats,
    pace: Pace,
    x: Floats,
    guess: Floats,
    step_ends: Floats,
    inputs: Floats,
    times: Floats,
    states: Floats,
) -> tuple[Pace, int, int, int]:
    """Step to each of `step_ends`, until the step's length changes or `states` is full.

    Returns the pace, the numbers of steps taken and of states filled, and Newton's last outcome.
    """
    h, steps, filled = pace.h, 0, 0
    while steps < len(step_ends) and pace.h == h and filled < len(states):
        shift = predict(table, pace, guess, space.anchor)
        copy(guess, x)
        outcome = newton(system, space, x, inputs[steps], shift, rules, False, True, False)
        if outcome != SOLVED:
            return pace, steps, filled, outcome
        pace = conclude(control, system.gauge, table, pace, step_ends[steps], x, guess)
        steps += pace.streak >= 0
        filled += interpolate(table, pace, times[filled:], states[filled:])
    return pace, steps, filled, SOLVED
