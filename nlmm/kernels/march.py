"""Implicit Euler and BDF2: their history, and the time loop of a model that is compiled."""

import numpy as np

from nlmm.kernels.compiling import in_place_kernel
from nlmm.kernels.implicit_step import implicit_step
from nlmm.kernels.newton import CONTRACTION, SOLVED, NewtonArrays, Rules, copy
from nlmm.kernels.pointwise import Floats
from nlmm.kernels.system import System

HISTORY = 7  # rows of the table of backward differences
# A state's size stays above this part of its peak. With Newton's tolerance that makes 1e-15, so
# a state that decays is not resolved below the rounding of what it once was.
PEAK_MEMORY = 1e-4
SMOOTH_FROM = 3  # differences that contract, the state itself included


@in_place_kernel
def record(
    history: Floats, x: Floats, known: int, weights: Floats, peak_floor: Floats, guess: Floats
) -> bool:
    """Add state number `known` to the backward differences, and guess the next one.

    Differences count for as long as they contract, so a jump in the input lowers the order. Returns
    whether the past is smooth enough to be extrapolated at all.
    """
    carried = guess  # which is free until the table is complete
    for i in range(len(x)):
        carried[i] = x[i]
        peak_floor[i] = max(peak_floor[i], PEAK_MEMORY * abs(x[i]))
    trusted, previous = 0, np.inf
    for order in range(min(known + 1, HISTORY)):
        norm = 0.0
        for i in range(len(x)):
            difference = carried[i]
            carried[i] = difference - history[order, i]
            history[order, i] = difference
            norm += min(abs(difference) * weights[i], 1.0)
        if order == trusted and (order < 2 or norm < CONTRACTION * previous):
            trusted += 1
        previous = norm
    is_smooth = trusted >= SMOOTH_FROM
    copy(x, guess)
    for order in range(1, trusted if is_smooth else 1):
        for i in range(len(x)):
            guess[i] += history[order, i]
    return is_smooth


@in_place_kernel
def step_equation(history: Floats, step: int, dt: float, bdf2: bool, anchor: Floats) -> float:
    """Write step number `step` as f(x, u) = shift E (x - anchor). Fills anchor, returns shift."""
    second_order = bdf2 and step > 1
    weight = 1 / 3 if second_order else 0.0
    for i in range(len(anchor)):
        anchor[i] = history[0, i] + weight * history[1, i]
    return (1.5 if second_order else 1.0) / dt


@in_place_kernel
def march(
    system: System,
    space: NewtonArrays,
    rules: Rules,
    inputs: Floats,
    states: Floats,
    history: Floats,
    guess: Floats,
    is_extrapolated: bool,
    first: int,
    dt: float,
    bdf2: bool,
) -> tuple[int, bool]:
    """Fill `states` with the steps from number `first` on, until one needs more than Newton.

    Returns the number of steps taken, and whether the next guess is extrapolated.
    """
    gauge = system.gauge
    for k in range(len(states)):
        step, x = first + k, states[k]
        shift = step_equation(history, step, dt, bdf2, space.anchor)
        copy(guess, x)
        u = inputs[step]
        if implicit_step(system, space, x, history[0], u, shift, rules, is_extrapolated) != SOLVED:
            return k, is_extrapolated
        is_extrapolated = record(history, x, step, gauge.weights, gauge.peak_floor, guess)
    return len(states), is_extrapolated
