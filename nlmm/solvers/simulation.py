"""Simulating any model, full or reduced."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nlmm.errors import DivergedError
from nlmm.models.arrays import Array, as_vector
from nlmm.models.model import Model, check_model
from nlmm.models.signals import Signal, as_signal
from nlmm.models.time_grid import Scheme, TimeGrid
from nlmm.options import validate
from nlmm.solvers.progress import progress
from nlmm.solvers.stepping import FixedSteps

if TYPE_CHECKING:
    import xarray as xr

Sink = Callable[[int, Array], None]  # takes the index of a time, and the states from there on


@dataclass(frozen=True)
class Experiment:
    """An input signal on a time grid."""

    signal: Signal
    grid: TimeGrid

    @property
    def times(self) -> Array:
        return self.grid.times

    @property
    def inputs(self) -> Array:
        """Shape (times, m)."""
        return self.signal.sample(self.grid.times)


def block_length(n: int) -> int:
    """How many states of order n are held at once."""
    return max(8, 2**17 // n)


def integrate(
    model: Model, experiment: Experiment, x0: Array | None = None, sink: Sink | None = None
) -> Array:
    """The outputs, shape (times, p). States pass through `sink` in blocks, and are not kept.

    A run that diverges still hands over the states that it reached.
    """
    times, inputs, n = experiment.times, experiment.inputs, model.n_states
    x0 = model.x0 if x0 is None else x0
    if experiment.grid.scheme == "radau":
        from nlmm.solvers.radau import RadauSteps  # scipy.integrate is slow to import

        stepper: Any = RadauSteps(model, experiment.signal, times, x0)
    else:
        stepper = FixedSteps(model, inputs, experiment.grid, x0)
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
            y[rows] = model._outputs(states, inputs[rows])
        if not np.isfinite(y[rows]).all():
            first = times[rows][np.isfinite(y[rows]).all(axis=1).argmin()]
            raise DivergedError(f"diverged at t = {first:g}: an output is not finite")
    return y


def trajectory(
    model: Model, experiment: Experiment, x0: Array | None = None
) -> tuple[Array, Array]:
    """The outputs (times, p) and the states (times, n)."""
    states = np.empty((len(experiment.times), model.n_states))

    def keep(start: int, block: Array) -> None:
        states[start : start + len(block)] = block

    return integrate(model, experiment, x0, keep), states


def simulate(
    model: Model,
    u: Any,
    t_end: float,
    dt: float,
    *,
    x0: Any = None,
    scheme: Scheme = "implicit_euler",
    states: bool = False,
) -> "xr.Dataset":
    """Simulate from t = 0. The result has y(time, output), and x(time, state) if `states`.

    `u` has a number or an expression in t for each input, or is a function of t, or names a CSV
    file. Raises DivergedError if the run does not reach `t_end` with finite values.
    """
    import xarray as xr

    check_model(model)
    grid = validate(TimeGrid, {"t_end": t_end, "dt": dt, "scheme": scheme})
    experiment = Experiment(as_signal(u, model.n_inputs), grid)
    start = None if x0 is None else as_vector(x0, "x0", model.n_states)
    if states:
        y, x = trajectory(model, experiment, start)
        variables = {"y": (("time", "output"), y), "x": (("time", "state"), x)}
    else:
        variables = {"y": (("time", "output"), integrate(model, experiment, start))}
    return xr.Dataset(variables, coords={"time": grid.times}, attrs={"scheme": scheme})
