"""Newton's method for f(x, u) = shift E (x - anchor), as docs/simulation.md states it.

The subroutines are compiled into the time loop of a model that is data, and run as plain Python
for any other. The exported C follows them in `export/templates/model/`.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from nlmm.kernels.compiling import in_place_kernel, subroutine
from nlmm.kernels.gauge import Gauge, measure, relative_size
from nlmm.kernels.pointwise import Floats
from nlmm.kernels.system import MAY_BE_ROUNDING, System

RTOL = 1e-11  # of a fixed step
CONTRACTION = 0.5  # an iteration contracts if each update is at most this part of the last
FASTEST_RATE = 1e-3  # two updates can be led by different states, so no faster rate is believed
ROUNDING = 100 * float(np.finfo(float).eps)
UNMOVED = 1e-3  # a residual that changes by less than this part has not been moved by an update
SETBACKS = 3  # new matrices that fail to contract, after which an attempt at a step ends
HALVINGS = 20  # of one damped update
REVERSALS = 3  # in a row, which an oscillation cannot make, since it turns by under 90 degrees
REVERSED = -0.5  # the cosine of the angle between a direction and its reverse, at the least

SOLVED, FAILED, AT_ROUNDING = range(3)


class Rules(NamedTuple):
    rtol: float
    iterations: int
    setbacks: int  # how often a new matrix may fail to contract
    must_continue: bool  # whether only the root that continues from the start will do
    may_damp: bool = True


STEP_RULES = Rules(RTOL, iterations=50, setbacks=SETBACKS, must_continue=True)


class NewtonArrays(NamedTuple):
    anchor: Floats
    residual: Floats
    last_residual: Floats
    update: Floats
    trial: Floats
    probe: Floats
    correction: Floats
    scratch: Floats
    inertia_signs: Floats  # of E_ii, for the states that are watched for turning negative; else 0
    factored_shift: Floats  # one number; NaN if there is no factorisation
    factorizations: Floats  # one number

    @classmethod
    def of_order(cls, n: int, dtype: type = float) -> Self:
        vectors: Floats = np.zeros((cls._fields.index("inertia_signs"), n), dtype)
        return cls._make([*vectors, np.zeros(n), np.full(1, np.nan, dtype), np.zeros(1)])


@in_place_kernel
def add(a: Floats, factor: complex, b: Floats, out: Floats) -> None:
    """out = a + factor b."""
    for i in range(len(out)):
        out[i] = a[i] + factor * b[i]


@in_place_kernel
def copy(a: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = a[i]


@subroutine
def has_converged(size: float, previous: float, rtol: float) -> bool:
    """Judge by the updates, since on a fine grid rounding alone makes the residual large.

    `size` is that of an update, and `previous` that of the last one, or infinity.
    """
    if size <= rtol:
        return True
    rate = size / previous
    return 0 < rate < CONTRACTION and max(rate / (1 - rate), FASTEST_RATE) * size <= rtol


@in_place_kernel
def is_stuck(gauge: Gauge, residual: Floats, last_residual: Floats, rtol: float) -> bool:
    """Whether the last update left the residual of some equation as it was, above rounding.

    When a valve closes, the old Jacobian is far too stiff, and its tiny updates prove nothing.
    """
    stuck = 0
    for i in range(len(residual)):
        weight, diagonal = gauge.weights[i], gauge.diagonal[i]
        rounding = ROUNDING + rtol * gauge.rounding_floor[i] * weight
        is_unmoved = abs(residual[i] - last_residual[i]) < UNMOVED * abs(residual[i])
        is_large = abs(residual[i]) * weight > rounding * diagonal
        stuck += is_unmoved & is_large & (diagonal > 0)
    return stuck > 0


@in_place_kernel
def _cosine(a: Floats, b: Floats, weights: Floats) -> float:
    aa = ab = bb = 0.0
    for i in range(len(a)):
        first, second = weights[i] * a[i], weights[i] * b[i]
        aa += first * first
        ab += first * second
        bb += second * second
    return ab / math.sqrt(aa * bb)


@subroutine
def find_residual(
    system: System, space: NewtonArrays, x: Floats, u: Floats, shift: complex, out: Floats
) -> None:
    """out = f(x, u) - shift E (x - anchor)."""
    add(x, -1.0, space.anchor, out)
    system.mass(out, space.scratch)
    system.rhs(x, u, out)
    add(out, -shift, space.scratch, out)


@subroutine
def _oversteps(system: System, space: NewtonArrays) -> bool:
    """Whether the update lies along a mode that grows faster than the step is short.

    An implicit step multiplies the mode of rate r by 1 / (1 - r / shift), which then is negative:
    it reverses that direction again and again, and Newton's method heads for the wrong root.
    """
    direction, image = space.update, space.probe
    for _ in range(REVERSALS):
        system.mass(direction, space.scratch)
        system.solve(space.scratch, image)
        if not _cosine(direction, image, system.gauge.weights) < REVERSED:
            return False
        copy(image, space.trial)
        direction = space.trial
    return True


@subroutine
def _damping(
    system: System, space: NewtonArrays, x: Floats, u: Floats, shift: complex, size: float
) -> float:
    """The longest part of the update after which the next is smaller, by Deuflhard's test."""
    length = 1.0
    for _ in range(HALVINGS):
        add(x, length, space.update, space.trial)
        find_residual(system, space, space.trial, u, shift, space.last_residual)
        system.solve(space.last_residual, space.probe)
        if relative_size(space.probe, system.gauge.weights) <= (1 - CONTRACTION * length) * size:
            break
        length /= 2
    return length


@subroutine
def newton(
    system: System,
    space: NewtonArrays,
    x: Floats,
    u: Floats,
    shift: complex,
    rules: Rules,
    on_probation: bool,
    is_extrapolated: bool,
    damped: bool,
) -> int:
    """Iterate from x, and into it. The factorisation of an earlier call is kept while it does well.

    `on_probation`, it must contract until it is renewed, which shows that x lies on its branch.
    """
    previous, setbacks = np.inf, 0
    for iteration in range(rules.iterations):
        copy(space.residual, space.last_residual)
        find_residual(system, space, x, u, shift, space.residual)
        fresh = damped or shift != space.factored_shift[0]
        while True:  # a second time if the kept factorisation proves too old
            if fresh:
                system.factorize(shift)
                system.gauge.measured_at[0] = np.nan
                space.factored_shift[0] = shift
                space.factorizations[0] += 1
            system.solve(space.residual, space.update)
            add(x, 1.0, space.update, space.trial)
            size = measure(system.gauge, space.trial, space.update)
            if fresh or size <= max(system.keep * previous, rules.rtol):
                break
            if on_probation and not size <= max(CONTRACTION * previous, MAY_BE_ROUNDING):
                return FAILED
            fresh, on_probation = True, False
        if not size < np.inf:
            return FAILED

        if has_converged(size, previous, rules.rtol):
            before = space.last_residual if iteration else space.residual
            if fresh or not is_stuck(system.gauge, space.residual, before, rules.rtol):
                copy(space.trial, x)
                return SOLVED
            if iteration:
                space.factored_shift[0] = np.nan
        else:
            is_untested = fresh or not (iteration or is_extrapolated)
            if rules.must_continue and is_untested and _oversteps(system, space):
                return FAILED

        is_setback = fresh and size > CONTRACTION * previous
        # A state that is nothing but rounding has no size beside which its updates are small.
        is_persistent = setbacks % (SETBACKS + 1) == SETBACKS or iteration == rules.iterations - 1
        may_be_rounding = is_setback and (size <= MAY_BE_ROUNDING or is_persistent)
        if may_be_rounding and system.is_at_rounding(size):
            return AT_ROUNDING
        length = 1.0
        if damped:
            length = _damping(system, space, x, u, shift, size)
            is_setback = length <= 0.5**HALVINGS  # at a kink, the Jacobian beyond it may do better
        setbacks += is_setback
        if setbacks > rules.setbacks:
            return FAILED
        add(x, length, space.update, x)
        previous = min(size, 1.0)
    return FAILED
