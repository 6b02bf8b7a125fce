"""Stepping any model, full or reduced, through a run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import DivergedError
from nlmm.models.model import Model
from nlmm.progress import progress
from nlmm.simulation.runs import Run, Training
from nlmm.simulation.stepping import FixedSteps

Sink = Callable[[int, Array], None]  # takes the index of a time, and the states from there on


def block_length(n: int) -> int:
    """How many states of order n are held at once."""
    return max(8, 2**17 // n)


def integrate(model: Model, run: Run, x0: Array | None = None, sink: Sink | None = None) -> Array:
    """The outputs, shape (times, p). States pass through `sink` in blocks, and are not kept.

    A run that diverges still hands over the states that it reached.
    """
    times, inputs, n = run.times, run.inputs, model.n_states
    model = model.at(run.mu)
    x0 = run.initial_state(model) if x0 is None else x0
    if run.grid.scheme == "radau":
        from nlmm.simulation.radau import RadauSteps  # scipy.integrate is slow to import

        stepper: Any = RadauSteps(model, run.signal, times, x0)
    else:
        stepper = FixedSteps(model, inputs, run.grid, x0)
    y = np.empty((len(times), model.n_outputs))
    for start in progress(range(0, len(times), block_length(n)), f"simulating, order {n:,}"):
        states = np.empty((min(block_length(n), len(times) - start), n))
        if start == 0:
            states[0] = x0
        try:
            stepper.fill(states[1:] if start == 0 else states)
        finally:
            if sink:
                sink(start, states[: stepper.taken + 1 - start])
        rows = slice(start, start + len(states))
        with np.errstate(all="ignore"):
            y[rows] = model.outputs(states, inputs[rows])
        if not np.isfinite(y[rows]).all():
            first = times[rows][np.isfinite(y[rows]).all(axis=1).argmin()]
            raise DivergedError(f"diverged at t = {first:g}: an output is not finite")
    return y


def trajectory(model: Model, run: Run, x0: Array | None = None) -> tuple[Array, Array]:
    """The outputs (times, p) and the states (times, n)."""
    states = np.empty((len(run.times), model.n_states))

    def keep(start: int, block: Array) -> None:
        states[start : start + len(block)] = block

    return integrate(model, run, x0, keep), states


def training_outputs(model: Model, training: Training) -> Array:
    """The outputs of all runs, one after the other: shape (runs * times, p)."""
    return np.vstack([integrate(model, run) for run in training.runs])
