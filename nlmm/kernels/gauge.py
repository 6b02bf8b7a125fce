"""The size of each state, against which errors are measured so that units do not matter.

A state's own magnitude will not do: it passes through zero, or lies ahead of a front. So a state
also inherits the sizes of the states that drive it. The matrix shift E - J converts between their
units, since a change d in x_j moves x_i by about |M_ij| / |M_ii| d.

Two floors take the place of an absolute tolerance. Neither is inherited, and neither is computed
from the sizes, so they cannot feed themselves.
"""

from typing import NamedTuple

import numpy as np

from nlmm.kernels.compiling import in_place_kernel, subroutine
from nlmm.kernels.pointwise import Csr, Floats

# A coupling this strong makes two states parts of one field. A size then passes on unchanged, and
# so it crosses a whole mesh. It is below the couplings of 3-D finite elements, about 1 / 20.
STRONG_COUPLING = 0.02
# Sizes are measured again once a state has moved by this part of its size.
DRIFT = 0.25
# Two sweeps serve any structured grid. Stopping early only leaves sizes small, which is safe.
MOST_SWEEPS = 20
# The size of a state that is zero. Its tolerance is still a normal floating-point number.
NO_SIZE = 1e-280


class Gauge(NamedTuple):
    weights: Floats  # 1 / size
    measured_at: Floats  # the state that the weights belong to; NaN asks for new ones
    peak_floor: Floats  # a small part of the largest magnitude so far
    rounding_floor: Floats  # the size at which Newton's tolerance is the rounding error
    rest: Floats  # a state drives others by its distance from this one, not by its 300 K
    couplings: Csr  # |shift E| + |J|
    diagonal: Floats  # of the couplings


def new_gauge(rest: Floats) -> Gauge:
    """A gauge that knows no couplings yet."""
    n = len(rest)
    weights, peak_floor, rounding_floor, diagonal = np.zeros((4, n))
    uncoupled = np.zeros(n + 1, np.uint32), np.zeros(0, np.uint32), np.zeros(0)
    return Gauge(weights, np.full(n, np.nan), peak_floor, rounding_floor, rest, uncoupled, diagonal)


@subroutine
def _inherit(couplings: Csr, diagonal: Floats, sizes: Floats) -> None:
    """Raise each size to what its state inherits, in sweeps forwards and backwards."""
    starts, columns, entries = couplings
    n = len(sizes)
    for sweep in range(MOST_SWEEPS):
        has_grown = sweep == 0
        for turn in range(n):
            row = np.uint64(n - 1 - turn if sweep % 2 else turn)
            if diagonal[row] == 0:
                continue
            scale = 1 / (STRONG_COUPLING * diagonal[row])
            size = sizes[row]
            for k in range(np.uint64(starts[row]), np.uint64(starts[row + np.uint64(1)])):
                size = max(size, min(1.0, entries[k] * scale) * sizes[columns[k]])
            if size > NO_SIZE:
                has_grown |= size > 2 * sizes[row]
                sizes[row] = size
        if not has_grown:
            return


@subroutine
def _size_multipliers(couplings: Csr, diagonal: Floats, sizes: Floats, least: Floats) -> None:
    """A pressure is not in its own equation. Its size is what would move the states it drives.

    `least` comes filled with infinity.
    """
    starts, columns, entries = couplings
    for row in range(len(sizes)):
        force = diagonal[row] * sizes[row]
        for k in range(starts[row], starts[row + 1]):
            if force > 0 and diagonal[columns[k]] == 0:
                least[columns[k]] = min(least[columns[k]], force / entries[k])
    for i in range(len(sizes)):
        if least[i] < np.inf:
            sizes[i] = max(sizes[i], least[i])


@in_place_kernel
def relative_size(change: Floats, weights: Floats) -> float:
    """The weighted maximum norm, or NaN if an entry is NaN."""
    largest = total = 0.0
    for i in range(len(change)):
        entry = abs(change[i] * weights[i])
        largest = max(largest, entry)
        total += entry
    return np.nan if total != total else largest


@in_place_kernel
def weigh(gauge: Gauge, x: Floats) -> bool:
    """Bring the weights up to date for the state x. Returns whether x is finite."""
    weights, measured_at = gauge.weights, gauge.measured_at
    drifted = overflowed = 0
    for i in range(len(x)):
        drifted += not abs(x[i] - measured_at[i]) * weights[i] <= DRIFT
        overflowed += not abs(x[i]) < np.inf
    if overflowed or not drifted:
        return not overflowed
    sizes, multipliers = weights, 0
    for i in range(len(x)):
        sizes[i] = min(abs(x[i]), abs(x[i] - gauge.rest[i]))
        measured_at[i] = np.inf
        multipliers += gauge.diagonal[i] == 0
    _inherit(gauge.couplings, gauge.diagonal, sizes)
    if multipliers:
        _size_multipliers(gauge.couplings, gauge.diagonal, sizes, measured_at)
    for i in range(len(x)):
        floor = max(gauge.peak_floor[i], gauge.rounding_floor[i])
        size = max(max(sizes[i], abs(x[i])), max(floor, NO_SIZE))
        weights[i] = 1 / ((1 - DRIFT) * size)  # never too lax, however x drifts
        measured_at[i] = x[i].real
    return True


@subroutine
def measure(gauge: Gauge, x: Floats, change: Floats) -> float:
    """The largest entry of `change`, relative to the sizes at x. NaN if x is not finite."""
    return relative_size(change, gauge.weights) if weigh(gauge, x) else np.nan
