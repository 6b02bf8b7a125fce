"""The slope of a function of unknown scale, from steps that grow over many orders of magnitude.

Going up, the secants between neighbouring steps agree until curvature or a kink parts them, and
the slope is read just before that. Secants also part where a piece of the function that rounding
had swallowed comes to light, as in x + (exp(x) - 1). Those come together again rung by rung.
"""

from collections.abc import Callable

import numpy as np

from nlmm.arrays import Array

_RATIO = 97.3  # of neighbouring steps; not a round number, so that their rounding errors differ
# The gap between two secants is their relative difference. From one rung to the next, curvature
# widens it by about _RATIO or more, and rounding narrows it by as much.
_CLEAR_CHANGE = 10.0
_EQUAL = 1e-12  # a smaller gap is as good as floating point allows
_SLIGHTEST_KINK = 1e-7
_NEAR = 0.05
_APART = 0.5
_AHEAD = 4  # rungs that tell rounding from a kink


def secants_of(
    changes_at: Callable[[Array], tuple[Array, Array]], lowest: Array, highest: Array
) -> Array:
    """The slopes between neighbouring steps from `lowest` to `highest`, shape (rungs, entries).

    `changes_at(steps)` gives each entry's change and the step that was really taken.
    """
    n_rungs = 1 + int(np.ceil(np.log((highest / lowest).max()) / np.log(_RATIO)))
    rungs = [changes_at(np.minimum(lowest * _RATIO**k, highest)) for k in range(n_rungs)]
    changes, steps = map(np.array, zip(*rungs, strict=True))
    with np.errstate(all="ignore"):
        return np.diff(changes, axis=0, prepend=0) / np.diff(steps, axis=0, prepend=0)


def best_slopes(secants: Array) -> tuple[Array, Array]:
    """The slope of each entry, and its relative error.

    Where the secants have no limit, the slope is zero. That is true of x**3 at 0, and it lets
    Newton's method leave the vertical tangent of sqrt(x).
    """
    with np.errstate(all="ignore"):
        sizes = np.maximum(np.abs(secants[1:]), np.abs(secants[:-1]))
        gaps = np.where(sizes == 0, 0, np.abs(np.diff(secants, axis=0)) / sizes)
    gaps = np.where(np.isnan(gaps), np.inf, gaps)
    padded = np.pad(gaps, ((0, _AHEAD), (0, 0)), constant_values=np.inf)
    ahead = [padded[k : k + len(gaps)] for k in range(_AHEAD + 1)]

    parts = (gaps < _NEAR) & (ahead[1] > np.maximum(gaps, _EQUAL))
    is_curved = ahead[2] > _CLEAR_CHANGE * ahead[1]
    # Beyond a kink, which may spoil two gaps, the secants agree again too, but all at once.
    is_rounding = np.any(
        [(later > _EQUAL) & (later < ahead[1] / _CLEAR_CHANGE) for later in ahead[3:]], axis=0
    )
    is_kinked = (ahead[1] > _SLIGHTEST_KINK) & ~is_rounding
    is_last = parts & (is_curved | is_kinked)
    has_limit = is_last.any(axis=0) & ~(padded[:_AHEAD] > _APART).all(axis=0)
    best = is_last.argmax(axis=0), np.arange(secants.shape[1])
    no_slope = np.where(np.isnan(secants[0]), np.nan, 0)
    return np.where(has_limit, secants[best], no_slope), np.where(has_limit, gaps[best], np.inf)
