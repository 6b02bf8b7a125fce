"""Telling rounding noise from a Newton iteration that has truly stalled.

No bound on rounding can be known beforehand: a model may hide 300 K, or exp(x) - 1, in its
functions. So noise is found by experiment. It is where the Jacobian describes the residual over a
long distance, and fails to over a short one. A curve, a kink or a jump does the opposite.
"""

from collections.abc import Callable

import numpy as np

from nlmm.arrays import Array
from nlmm.simulation.sizes import Sizes

# A stall at this relative size is harmless, whatever its cause.
HARMLESS = 1e-8
# The two distances, in units of the update that stalled.
_FAR = 1e3
_NEAR = 1e-2
_FITS = 0.1  # a relative misfit up to which Newton's method would contract quickly
_ROUGH = 1e-3  # a relative misfit that no smooth function has over the short distance,
_ROUGHER = 5  # nor this many times its misfit over the long one
_EXPLAINS = 0.05  # noise of this part of an update explains it
_SETTLING_ITERATIONS = 3
_PERSISTENT = 0.05  # the part of an update that is left after those, unless it was converging
_SAMPLES = 6
_MARGIN = 4  # since a few samples miss the largest noise

Update = Callable[[Array], Array]  # Newton's update at a state, by a fixed factorisation


def is_noise(update_at: Update, sizes: Sizes, x: Array, update: Array) -> bool:
    """Whether `update`, which is that at x, is rounding noise."""
    norm = sizes.norm
    size = norm(update)
    far = x + _FAR * update
    far_update = update_at(far)
    far_misfit = norm(far_update - update + _FAR * update) / (_FAR * size)
    if not far_misfit <= _FITS:
        return False
    if size <= HARMLESS:
        return True
    step = _NEAR * update
    near_misfit = norm(update_at(far + step) - far_update + step) / (_NEAR * size)
    if near_misfit > max(_ROUGH, _ROUGHER * far_misfit):
        return True
    # So short a step may leave a large state, whose rounding is the cause, exactly as it is.
    return max(map(norm, roughness(update_at, far, sizes))) >= _EXPLAINS * size


def noise_level(update_at: Update, x: Array, update: Array) -> Array:
    """The noise in each state. It is zero for a state that still converges."""
    later = update
    for _ in range(_SETTLING_ITERATIONS):
        x = x + later
        later = update_at(x)
    first, last = np.abs(update), np.abs(later)
    return np.where(last > _PERSISTENT * first, _MARGIN * np.maximum(first, last), 0.0)


def roughness(f: Callable[[Array], Array], x: Array, sizes: Sizes) -> Array:
    """Samples of the rounding noise of f near x, as rows.

    They are second differences over so short a distance that curvature is below rounding. They all
    lie on one side of x, which may well sit on a kink.
    """
    step = HARMLESS * np.random.default_rng(0).uniform(0.5, 1, len(x)) / sizes.gauge.weights
    return np.diff([f(x + k * step) for k in range(1, _SAMPLES + 3)], n=2, axis=0)
