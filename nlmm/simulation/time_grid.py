"""The times at which a model is simulated, and the scheme that steps between them."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from nlmm.arrays import Array
from nlmm.options import Options, Positive

MAX_STEPS = 10_000_000
SAME_TIME = 1e-9  # times that differ by this part of a run differ only by how they were written
Scheme = Literal["implicit_euler", "bdf2", "bdf", "radau"]


class TimeGrid(Options):
    t_end: Positive
    dt: Positive
    scheme: Scheme = "implicit_euler"

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        steps = self.t_end / self.dt
        if steps > MAX_STEPS:
            raise ValueError(f"t_end / dt is {steps:.3g} steps; the limit is {MAX_STEPS:,}")
        if abs(steps - round(steps)) > SAME_TIME * steps:
            raise ValueError(f"t_end = {self.t_end:g} is no whole multiple of dt = {self.dt:g}")
        return self

    def with_fixed_steps(self) -> Self:
        return self.model_copy(update={"scheme": "bdf2"}) if self.is_adaptive else self

    @property
    def middle_rate(self) -> float:
        """The geometric mean of the fastest and the slowest rate that a run can show."""
        return 1 / math.sqrt(self.dt * self.t_end)

    @property
    def is_adaptive(self) -> bool:
        """Whether the scheme chooses its own steps, of which dt is the longest."""
        return self.scheme not in ("implicit_euler", "bdf2")

    @property
    def times(self) -> Array:
        # Not linspace: k * t_end / steps puts t = 0.3 at 0.3, where an input may jump.
        steps = round(self.t_end / self.dt)
        return np.arange(steps + 1) * self.t_end / steps
