"""Whether a function that was written for real numbers extends to complex ones."""

import warnings
from collections.abc import Callable

import numpy as np

from nlmm.arrays import Array
from nlmm.models.step_ladder import best_slopes, secants_of

# The variables' units are unknown, so the function is tried at each of these distances.
_DISTANCES = np.geomspace(1e-14, 1e14, 8)
_NEARBY = 0.01  # each variable also moves by this part of its own value
# The steps are parts of each variable. The two complex ones disagree where f changes too fast
# for the real ones to follow.
_TINY_STEP = 1e-20
_SMALL_STEP = 1e-5
_SMALLEST_REAL_STEP = 1e-8
_LARGEST_REAL_STEP = 1e20  # near zero, rounding may swallow far more than the variable itself
_ACCURATE = 1e-6  # a slope that is known less well than this decides nothing
_AGREEMENT = 1e-3  # an abs or a real part that matters changes a slope by far more


def is_analytic(f: Callable[[Array], Array], centre: Array) -> bool:
    """Whether a complex step gives the slope of f wherever real steps can tell."""
    random = np.random.default_rng(0)
    is_confirmed = False
    for distance in _DISTANCES:
        shifts, weights = random.uniform(0.5, 1, (2, len(centre)))
        x = centre + shifts * (_NEARBY * np.abs(centre) + distance)
        direction = weights * np.abs(x)
        value = _real(f, x)
        if value is None or not np.isfinite(value).all():
            continue
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", np.exceptions.ComplexWarning)
                tiny, small = (
                    f(x + 1j * h * direction).imag / h for h in (_TINY_STEP, _SMALL_STEP)
                )
        except Exception:
            return False
        slopes, errors = best_slopes(_real_secants(f, x, direction, value))
        with np.errstate(all="ignore"):
            is_known = (errors < _ACCURATE) & (np.abs(small - tiny) <= _ACCURATE * np.abs(tiny))
            # A real slope of zero may be all rounding, as that of exp(x) - 1 is near 0.
            is_known &= slopes != 0
            agrees = np.abs(tiny - slopes) <= _AGREEMENT * np.abs(slopes)
        if (is_known & ~agrees).any():
            return False
        is_confirmed |= bool(is_known.any())
    return is_confirmed


def _real(f: Callable[[Array], Array], x: Array) -> Array | None:
    try:
        with np.errstate(all="ignore"):
            return f(x)
    except Exception:  # most of the distances are far outside the function's range
        return None


def _real_secants(f: Callable[[Array], Array], x: Array, direction: Array, value: Array) -> Array:
    def changes_at(steps: Array) -> tuple[Array, Array]:
        moved = _real(f, x + steps[0] * direction)
        with np.errstate(all="ignore"):
            return (np.full(len(value), np.nan) if moved is None else moved - value), steps

    ones = np.ones(len(value))
    return secants_of(changes_at, _SMALLEST_REAL_STEP * ones, _LARGEST_REAL_STEP * ones)
