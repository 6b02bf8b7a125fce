"""The rules of a Newton iteration and of a time step, shared by the Python and compiled loops."""

import numpy as np

from nlmm.kernels.cache import kernel
from nlmm.kernels.pointwise import Floats

HISTORY = 7  # rows of the table of backward differences


@kernel
def largest(x: Floats) -> float:
    """The maximum norm, or NaN if an entry is NaN."""
    result, total = 0.0, 0.0
    for i in range(len(x)):
        result = max(result, abs(x[i]))
        total += abs(x[i])
    return np.nan if np.isnan(total) else result


@kernel
def has_converged(update: float, previous: float, fresh: bool, size: float, rtol: float) -> bool:
    """Judge by the updates, since on a fine grid rounding alone makes the residual large.

    `previous` is the update before (infinite at first), `fresh` says that the Jacobian is of
    the present iterate, and `size` is the magnitude of the state.
    """
    tolerance, rate = rtol * size + 1e-30, update / previous
    if not np.isfinite(size):
        return False
    if update <= tolerance:
        return True
    if 0 < rate < 0.5:  # what remains is a geometric series
        return max(rate / (1 - rate), 1e-3) * update <= tolerance
    # An exact Newton step that is tiny and yet no smaller than the last one is rounding noise.
    return fresh and rate >= 0.5 and update <= 1e-8 * size + 1e-15


@kernel
def record(history: Floats, x: Floats, known: int, guess: Floats) -> None:
    """Add state number `known` to the backward differences, and extrapolate the next one.

    Differences count for as long as they shrink, so a jump in the input lowers the order.
    """
    previous = np.inf
    carried = x.copy()
    for i in range(len(x)):
        guess[i] = 0.0
    for order in range(min(known + 1, HISTORY)):
        row, norm = history[order], 0.0
        for i in range(len(x)):
            value = carried[i]
            carried[i] = value - row[i]
            row[i] = value
            norm += value * value
        if norm < previous:
            for i in range(len(x)):
                guess[i] += row[i]
            previous = norm if order else np.inf
        else:
            previous = 0.0


@kernel
def step_equation(history: Floats, step: int, dt: float, bdf2: bool, anchor: Floats) -> float:
    """Write step number `step` as f(x, u) = shift E (x - anchor). Fills anchor, returns shift."""
    second_order = bdf2 and step > 1
    weight = 1 / 3 if second_order else 0.0
    for i in range(len(anchor)):
        anchor[i] = history[0, i] + weight * history[1, i]
    return (1.5 if second_order else 1.0) / dt
