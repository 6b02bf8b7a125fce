"""What is known of the FOM's outputs without a reference run."""

from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import relative_change, relative_error
from nlmm.arrays import Array
from nlmm.models.model import Model
from nlmm.reduction import methods
from nlmm.reduction.basis import build_basis
from nlmm.roms.interface import Basis, Request
from nlmm.simulation.runs import Training

_UNRELIABLE = "error_estimate is not reliable"


@dataclass(frozen=True)
class Estimate:
    """Of a ROM's errors, in the worst run. They are NaN if nothing is known of the target's own."""

    rel_l1: float
    rel_change: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Target:
    """The FOM's outputs, one run after the other, up to a `worst_error` of about `error`."""

    y: Array
    error: float

    def judge(self, y: Array, n_runs: int = 1) -> Estimate:
        pairs = list(zip(np.split(self.y, n_runs), np.split(y, n_runs), strict=True))
        rel_l1, rel_change = (
            float(np.fmax.reduce([measure(*pair) for pair in pairs]))
            for measure in (relative_error, relative_change)
        )
        distance = float(np.fmax(rel_l1, rel_change))
        if self.error <= distance / 2 or self.error == 0:
            return Estimate(rel_l1, rel_change, ())
        if not np.isfinite(self.error):
            return Estimate(np.nan, np.nan, (f"{_UNRELIABLE}: its reference's error is unknown",))
        doubt = f"{_UNRELIABLE}: its reference is good to only {self.error:.0e}"
        if not distance > 0:
            return Estimate(self.error, self.error, (doubt,))
        floor = max(1.0, self.error / distance)  # no ROM is known to be better than its target
        return Estimate(floor * rel_l1, floor * rel_change, (doubt,))


def find_target(
    fom: Model, training: Training, basis: Basis | None = None, request: Request | None = None
) -> Target:
    """What the basis knows of these runs; or else auto_nlmm's intermediate ROM, enriched for them.

    A ROM enriched for another input would share the blind spots of the ROM that it is to judge.
    `request` is the best ROM to be judged: the target need only be well ahead of that.
    """
    if basis is None or basis.target is None:
        kind = methods.choose("kind", "auto_nlmm", {})
        basis = build_basis(fom, kind, training, None, request=request)
    assert basis.target is not None
    return Target(basis.target, basis.target_error)
