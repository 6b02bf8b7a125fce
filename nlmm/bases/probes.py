"""Inputs beside the training inputs, on which a two-sided ROM has to hold up."""

from collections.abc import Callable

import numpy as np

from nlmm.arrays import Array
from nlmm.roms.interface import Probes
from nlmm.simulation.runs import Run, Training

_MOST_RUNS = 2  # whose inputs are perturbed; many runs test each other
_SPEED = 1.7  # of a replayed input: no multiple of the original, so that it excites other modes
_RIPPLE = 0.3  # of an input's own range
_RIPPLE_IF_CONSTANT = 0.01  # of its value, which may well be an absolute temperature
_SWING_IF_CONSTANT = 0.1  # likewise, where no input varies and playing faster changes nothing
_RIPPLE_PERIODS = 7.3
_SWING_PERIODS = 1.7


def probes(training: Training, outputs_of: Callable[[int, Run], Array | None]) -> Probes | None:
    """`outputs_of` takes a training run's number and its perturbed form; None leaves that out."""
    found = []
    numbers = np.unique(np.linspace(0, len(training.runs) - 1, _MOST_RUNS).astype(int))
    for number in numbers.tolist():
        run = training.runs[number]
        for inputs in _perturbed(run.inputs):
            y = outputs_of(number, run.with_inputs(inputs))
            if y is not None:
                found.append((number, inputs, y))
    if not found:
        return None
    return Probes(*(np.array(part) for part in zip(*found, strict=True)))


def _perturbed(inputs: Array) -> list[Array]:
    """The input played faster, forth and back, and the input with a ripple.

    Neither leaves the input's range, where it has one, and both start at its first value. Constant
    inputs swing slowly in place of the first.
    """
    last = len(inputs) - 1
    steps = np.arange(len(inputs))
    forth_and_back = last - np.abs(last - _SPEED * steps)
    faster = np.transpose([np.interp(forth_and_back, steps, column) for column in inputs.T])
    low = inputs.min(axis=0)
    high = inputs.max(axis=0)
    ripple = np.sin(2 * np.pi * _RIPPLE_PERIODS * steps / last)[:, None]
    rippled = np.where(
        high > low,
        np.clip(inputs + _RIPPLE * (high - low) * ripple, low, high),
        inputs * (1 + _RIPPLE_IF_CONSTANT * ripple),
    )
    swing = np.sin(2 * np.pi * _SWING_PERIODS * steps / last)[:, None]
    swinging = inputs * (1 + _SWING_IF_CONSTANT * swing)
    candidates = [faster.reshape(inputs.shape) if (high > low).any() else swinging, rippled]
    return [changed for changed in candidates if not np.array_equal(changed, inputs)]
