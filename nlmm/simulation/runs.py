"""A run is an input, parameter values and an initial state on a time grid."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nlmm.arrays import Array
from nlmm.models.model import Model
from nlmm.simulation.signals import Signal, as_signal
from nlmm.simulation.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class Case:
    """All of a run but its input: for methods that need no input, such as moment matching."""

    mu: Mapping[str, float] = field(default_factory=dict)
    x0: Array | None = None


@dataclass(frozen=True, eq=False)
class Run:
    signal: Signal
    grid: TimeGrid
    mu: Mapping[str, float] = field(default_factory=dict)  # the others keep the model's values
    x0: Array | None = None  # a state of the full model; None is the model's own

    @property
    def times(self) -> Array:
        return self.grid.times

    @functools.cached_property
    def inputs(self) -> Array:
        """Shape (times, m)."""
        return self.signal.sample(self.times)

    def with_inputs(self, inputs: Array) -> "Run":
        """The same run with other inputs, shape (times, m). Between the times they are linear."""
        times = self.times

        def at(t: float) -> list[float]:
            return [np.interp(t, times, column) for column in inputs.T]

        run = replace(self, signal=as_signal(at, inputs.shape[1]))
        vars(run)["inputs"] = np.ascontiguousarray(inputs)  # so that they are not sampled again
        return run

    def initial_state(self, model: Model) -> Array:
        """Where this run starts, in the states of `model`, which may be a reduced one."""
        if self.x0 is None:
            return model.x0
        is_reduced = model.lift is not None and len(self.x0) == len(model.lift.offset)
        return model.project(self.x0) if is_reduced else self.x0

    def mu_values(self, model: Model) -> Array:
        """The values of all parameters, in the model's order."""
        return np.array([self.mu.get(name, default) for name, default in model.mu.items()])


@dataclass(frozen=True, eq=False)
class Training:
    """The training runs, which share one time grid.

    `times` and `inputs` hold one run after the other, so that a method which was written for a
    single run sees them all.
    """

    runs: tuple[Run, ...]

    @property
    def grid(self) -> TimeGrid:
        return self.runs[0].grid

    @property
    def times(self) -> Array:
        """Shape (runs * times,)."""
        return np.tile(self.grid.times, len(self.runs))

    @property
    def inputs(self) -> Array:
        """Shape (runs * times, m)."""
        return np.vstack([run.inputs for run in self.runs])

    @property
    def cases(self) -> tuple[Case, ...]:
        """The distinct pairs of parameter values and an initial state."""
        distinct = {}
        for run in self.runs:
            key = tuple(sorted(run.mu.items())), None if run.x0 is None else run.x0.tobytes()
            distinct[key] = Case(run.mu, run.x0)
        return tuple(distinct.values())

    def rescaled(self, weights: Array) -> "Training":
        """The same runs for the model in the states weights * x."""
        runs = [run if run.x0 is None else replace(run, x0=weights * run.x0) for run in self.runs]
        return Training(tuple(runs))

    def mu_values(self, model: Model) -> Array:
        """Shape (runs * times, parameters)."""
        values = np.array([run.mu_values(model) for run in self.runs])
        return values.repeat(len(self.grid.times), axis=0)
