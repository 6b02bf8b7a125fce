"""The size of each state, against which errors are measured so that units do not matter.

A state's own magnitude will not do: it passes through zero, or lies ahead of a front. So a state
also inherits the sizes of the states that drive it. The matrix shift E - J converts between their
units, since a change d in x_j moves x_i by about |M_ij| / |M_ii| d.
"""

from typing import NamedTuple

import numpy as np

from nlmm.kernels.cache import kernel
from nlmm.kernels.pointwise import Csr, Floats

# A coupling this strong makes two states parts of one field. A size then passes on unchanged, and
# so it crosses a whole mesh. It is below the couplings of 3-D finite elements, about 1 / 20.
_STRONG_COUPLING = 0.02
# Sizes are measured again once a state has moved by this part of its size.
_DRIFT = 0.25
# Two sweeps serve any structured grid. Stopping early only leaves sizes small, which is safe.
_MOST_SWEEPS = 20
# The size of a state that is zero. Its tolerance is still a normal floating-point number.
NO_SIZE = 1e-280


class Gauge(NamedTuple):
    weights: Floats  # 1 / size
    measured_at: Floats  # the state that the weights belong to
    floor: Floats  # the least size: from earlier peaks, and from rounding noise
    rest: Floats  # a state drives others by its distance from this one, not by its 300 K
    couplings: Csr  # |shift E| + |J|
    diagonal: Floats  # of the couplings


def new_gauge(rest: Floats) -> Gauge:
    """A gauge that knows no couplings yet."""
    n = len(rest)
    uncoupled = np.zeros(n + 1, np.uint32), np.zeros(0, np.uint32), np.zeros(0)
    return Gauge(np.zeros(n), np.full(n, np.nan), np.zeros(n), rest, uncoupled, np.zeros(n))


@kernel
def _sweep(gauge: Gauge, sizes: Floats, backwards: bool) -> bool:
    """Let each state in turn inherit. Returns whether some size has more than doubled."""
    starts, columns, couplings = gauge.couplings
    n = len(sizes)
    has_grown = False
    for turn in range(n):
        row = np.uint64(n - 1 - turn if backwards else turn)
        if gauge.diagonal[row] == 0:
            continue
        scale = 1 / (_STRONG_COUPLING * gauge.diagonal[row])
        size = sizes[row]
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + np.uint64(1)])):
            size = max(size, min(1.0, couplings[k] * scale) * sizes[columns[k]])
        if size > NO_SIZE:
            has_grown |= size > 2 * sizes[row]
            sizes[row] = size
    return has_grown


@kernel
def _size_multipliers(gauge: Gauge, sizes: Floats) -> None:
    """A pressure is not in its own equation. Its size is what would move the states it drives."""
    starts, columns, couplings = gauge.couplings
    least = np.full(len(sizes), np.inf)
    for row in range(len(sizes)):
        force = gauge.diagonal[row] * sizes[row]
        for k in range(starts[row], starts[row + 1]):
            if force > 0 and gauge.diagonal[columns[k]] == 0:
                least[columns[k]] = min(least[columns[k]], force / couplings[k])
    for i in range(len(sizes)):
        if np.isfinite(least[i]):
            sizes[i] = max(sizes[i], least[i])


@kernel
def spread(gauge: Gauge, sizes: Floats) -> None:
    """Raise each size to what its state inherits from the others."""
    _sweep(gauge, sizes, False)
    for sweep in range(1, _MOST_SWEEPS):
        if not _sweep(gauge, sizes, sweep % 2 == 1):
            break
    for entry in gauge.diagonal:
        if entry == 0:
            _size_multipliers(gauge, sizes)
            break


@kernel
def weigh(gauge: Gauge, x: Floats) -> None:
    """Set the weights for the state x."""
    sizes = gauge.weights
    for i in range(len(x)):
        sizes[i] = max(min(abs(x[i]), abs(x[i] - gauge.rest[i])), gauge.floor[i])
    spread(gauge, sizes)
    for i in range(len(x)):
        size = max(sizes[i], abs(x[i]), NO_SIZE)
        gauge.weights[i] = 1 / ((1 - _DRIFT) * size)  # never too lax, however x drifts
        gauge.measured_at[i] = x[i]


@kernel
def relative_size(change: Floats, weights: Floats) -> float:
    """The weighted maximum norm, or NaN if an entry is NaN."""
    largest = total = 0.0
    for i in range(len(change)):
        entry = abs(change[i]) * weights[i]
        largest = max(largest, entry)
        total += entry
    return np.nan if np.isnan(total) else largest


@kernel
def measure(gauge: Gauge, x: Floats, change: Floats) -> float:
    """The largest entry of `change`, relative to the sizes at x. NaN if x is not finite."""
    weights, measured_at = gauge.weights, gauge.measured_at
    drifted = overflowed = 0
    for i in range(len(x)):
        drifted += not abs(x[i] - measured_at[i]) * weights[i] <= _DRIFT
        overflowed += not abs(x[i]) < np.inf
    if overflowed:
        return np.nan
    if drifted:
        weigh(gauge, x)
    return relative_size(change, weights)
