"""A ROM's companion: a ROM of lower order whose distance from it estimates its error."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nlmm.arrays import Array

if TYPE_CHECKING:
    from nlmm.models.model import Model


@dataclass(frozen=True, eq=False)
class Companion:
    """As in an embedded Runge-Kutta pair. The arrays have an entry for each output."""

    model: "Model"  # its lift leads to the ROM's states, and not to the full model's
    gains: Array  # the ROM's error over the distance between the two, as calibrated
    limits: Array  # an estimate beyond this means that the tolerance is likely to be exceeded
    tolerances: Array  # in the outputs' units; infinite where none was asked for

    def error(self, y: Array, y_companion: Array) -> Array:
        """The estimate for the ROM's outputs y. It is infinite where the companion has none."""
        with np.errstate(all="ignore"):
            estimate = self.gains * np.abs(y - y_companion)
        return np.where(np.isnan(estimate), np.inf, estimate)
