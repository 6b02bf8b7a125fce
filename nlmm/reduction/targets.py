"""What is known of the FOM's outputs without a reference run."""

from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import relative_error
from nlmm.arrays import Array
from nlmm.models.model import Model
from nlmm.reduction import methods
from nlmm.reduction.basis import build_basis
from nlmm.roms.interface import Basis
from nlmm.simulation.runs import Training


@dataclass(frozen=True)
class Target:
    """The FOM's outputs as far as they are known without a reference run."""

    y: Array
    error: float

    def estimate(self, y: Array) -> tuple[float, list[str]]:
        """An estimate of `rel_l1`, and a warning if it cannot be trusted."""
        distance = relative_error(self.y, y)
        doubt = f"error_estimate is not reliable: its reference is good to only {self.error:.0e}"
        estimate = max(distance, self.error) if np.isfinite(self.error) else np.nan
        return estimate, [doubt] * (not self.error <= distance / 2)


def find_target(fom: Model, training: Training, basis: Basis | None = None) -> Target:
    """What the basis knows of this input; or else auto_nlmm's intermediate ROM, enriched for it.

    A ROM enriched for another input would share the blind spots of the ROM that it is to judge.
    """
    if basis is None or basis.target is None:
        basis = build_basis(fom, methods.choose("kind", "auto_nlmm", {}), training, None)
    assert basis is not None and basis.target is not None
    return Target(basis.target, basis.target_error)
