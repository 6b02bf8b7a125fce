"""How far rounding in f moves a root, measured after Moré and Wild, Estimating Computational Noise.

It cannot be derived, since a model may hide 300 K, or exp(x) - 1, in its functions. So the residual
is sampled on a short line, and the rounding is what a parabola through the samples leaves over.
The spacing is the shortest at which the samples follow the Jacobian. It depends on no earlier
measurement, and a curve, a kink or a jump leaves nothing over, so the result cannot run away.
"""

from collections.abc import Callable

import numpy as np

from nlmm.arrays import Array
from nlmm.kernels.newton import CONTRACTION

SHORTEST_SPACING = 1e-8  # relative: the square root of rounding, below which curvature vanishes
WIDENING = 1e3
WIDENINGS = 100  # which reach from the foot of a pulse, at 1e-280, to where f resolves it
MARGIN = 8  # since a few samples miss the largest error, and an update is a difference of two

# Uneven, so that they cannot keep time with the steps of a rounded function. They all lie on one
# side of the state, which may well sit on a kink.
POSITIONS = np.arange(1, 8) + 0.4 * np.cos(np.arange(7) ** 1.5)
_PARABOLAS = np.vander(POSITIONS, 3)
LEFT_OVER = np.eye(len(POSITIONS)) - _PARABOLAS @ np.linalg.pinv(_PARABOLAS)


def rounding_error(
    residual: Callable[[Array], Array], solve: Callable[[Array], Array], x: Array, sizes: Array
) -> Array | None:
    """For each state. None if at no spacing the residual follows the matrix of `solve`."""
    spacing = SHORTEST_SPACING * np.random.default_rng(0).uniform(0.5, 1, len(x)) * sizes
    for _ in range(WIDENINGS):
        for positions in (POSITIONS[:2], POSITIONS):  # two samples show most misfits
            samples = np.column_stack([residual(x + position * spacing) for position in positions])
            if not np.isfinite(samples).all():
                return None
            misfits = solve(samples - samples[:, :1]) + np.outer(spacing, positions - positions[0])
            worst = np.abs(np.diff(misfits) / np.diff(positions)).max(axis=1)
            follows = worst <= CONTRACTION * spacing
            if not follows.all():
                break
        else:
            return MARGIN * np.abs(misfits @ LEFT_OVER).max(axis=1)
        spacing = np.where(follows, spacing, WIDENING * worst)
    return None
