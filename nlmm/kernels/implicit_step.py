"""An implicit step: the root that continues from the last state, if Newton's method reaches it."""

import numpy as np

from nlmm.kernels.compiling import in_place_kernel, subroutine
from nlmm.kernels.newton import FAILED, NewtonArrays, Rules, add, copy, find_residual, newton
from nlmm.kernels.pointwise import Floats
from nlmm.kernels.system import System

CLEARLY_NEGATIVE = 100  # times Newton's tolerance
PROBES, PROBE_RATIO = 5, 0.2  # the way below zero is tried at 0, 1/5, 1/25, ... of its length
_WITH_KEPT_MATRIX, _WITH_FULL_UPDATES, _WITH_DAMPING = range(3)


@in_place_kernel
def _clip(
    x: Floats, signs: Floats, weights: Floats, margin: float, clipped: Floats, crossed: Floats
) -> bool:
    """Put the watched states that are negative at zero. Returns whether one is so by the margin.

    `crossed` gets the inertia's sign for those, and zero for all others.
    """
    crossings = 0
    for i in range(len(x)):
        clipped[i] = 0.0 if signs[i] != 0 and x[i] < 0 else x[i]
        crossed[i] = signs[i] if x[i] * weights[i] < -margin else 0.0
        crossings += crossed[i] != 0
    return crossings > 0


@in_place_kernel
def _lowers(force: Floats, crossed: Floats) -> bool:
    """Whether f, or the residual, lowers one of the states that have crossed zero."""
    lowered = 0
    for i in range(len(force)):
        lowered += crossed[i] * force[i] < 0
    return lowered > 0


@in_place_kernel
def _grows(at_zero: Floats, on_the_way: Floats, crossed: Floats) -> bool:
    """Whether the update of a state that has crossed is longer on its way down than at zero.

    That is so beyond a barrier, such as the pole of c / (K + c).
    """
    grown = 0
    for i in range(len(crossed)):
        grown += (crossed[i] != 0) & (abs(on_the_way[i]) > abs(at_zero[i]))
    return grown > 0


@subroutine
def _is_reachable(
    system: System, space: NewtonArrays, x: Floats, u: Floats, shift: float, rtol: float
) -> bool:
    """Whether the watched states that are negative at the root x can have got there.

    Such a state is put at zero. If its equation lowers it there, it is watched no longer. Otherwise
    only the past of BDF2 can push it down, and no barrier may lie on its way.
    """
    signs, weights = space.inertia_signs, system.gauge.weights
    clipped, crossed = space.trial, space.last_residual
    if not _clip(x, signs, weights, CLEARLY_NEGATIVE * rtol, clipped, crossed):
        return True
    system.rhs(clipped, u, space.residual)
    if _lowers(space.residual, crossed):
        add(signs, -1.0, crossed, signs)
        return True
    add(x, -1.0, clipped, space.update)
    for probe in range(PROBES):
        add(clipped, PROBE_RATIO**probe if probe else 0.0, space.update, space.probe)
        find_residual(system, space, space.probe, u, shift, space.residual)
        if probe == 0 and not _lowers(space.residual, crossed):
            return False
        system.solve(space.residual, space.probe if probe else space.correction)
        if probe and _grows(space.correction, space.probe, crossed):
            return False
    return True


@subroutine
def implicit_step(
    system: System,
    space: NewtonArrays,
    x: Floats,
    last: Floats,
    u: Floats,
    shift: float,
    rules: Rules,
    is_extrapolated: bool,
) -> int:
    """Solve into x, which holds a guess. Returns one of the outcomes of `newton`.

    The guess is tried only with the matrix of an earlier step. A new one is formed at `last`.
    """
    first = _WITH_KEPT_MATRIX if shift == space.factored_shift[0] else _WITH_FULL_UPDATES
    final = _WITH_DAMPING if rules.may_damp else _WITH_FULL_UPDATES
    for attempt in range(first, final + 1):
        is_kept, damped = attempt == _WITH_KEPT_MATRIX, attempt == _WITH_DAMPING
        if not is_kept:
            copy(last, x)
        outcome = newton(system, space, x, u, shift, rules, is_kept, is_extrapolated, damped)
        if outcome != FAILED and _is_reachable(system, space, x, u, shift, rules.rtol):
            return outcome
        space.factored_shift[0] = np.nan
    return FAILED
