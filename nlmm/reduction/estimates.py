"""A ROM's errors without a reference run: against a target that stands in for the FOM's outputs."""

from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import relative_change, relative_error
from nlmm.arrays import Array
from nlmm.models.model import Model
from nlmm.reduction import methods
from nlmm.reduction.basis import build_basis
from nlmm.roms.interface import Evidence, Request
from nlmm.simulation.runs import Training

_UNRELIABLE = "error_estimate is not reliable"


@dataclass(frozen=True)
class Estimate:
    """Of a ROM's errors, in the worst run. They are NaN if nothing is known of the target's own."""

    rel_l1: float
    rel_change: float
    warnings: tuple[str, ...]


def estimate(target: Array, target_error: float, y: Array, n_runs: int = 1) -> Estimate:
    """`target` and the ROM's outputs y hold one run after the other."""
    pairs = list(zip(np.split(target, n_runs), np.split(y, n_runs), strict=True))
    rel_l1, rel_change = (
        float(np.fmax.reduce([measure(*pair) for pair in pairs]))
        for measure in (relative_error, relative_change)
    )
    distance = float(np.fmax(rel_l1, rel_change))
    if target_error <= distance / 2 or target_error == 0:
        return Estimate(rel_l1, rel_change, ())
    if not np.isfinite(target_error):
        return Estimate(np.nan, np.nan, (f"{_UNRELIABLE}: its reference's error is unknown",))
    doubt = f"{_UNRELIABLE}: its reference is good to only {target_error:.0e}"
    if not distance > 0:
        return Estimate(target_error, target_error, (doubt,))
    floor = max(1.0, target_error / distance)  # no ROM is known to be better than its target
    return Estimate(floor * rel_l1, floor * rel_change, (doubt,))


def find_target(fom: Model, training: Training, request: Request) -> Evidence:
    """From auto_nlmm's intermediate ROM, enriched for these runs.

    A ROM enriched for another input would share the blind spots of the ROM that it is to judge.
    `request` is the best ROM to be judged: the target need only be well ahead of that.
    """
    kind = methods.choose("kind", "auto_nlmm", {})
    return build_basis(fom, kind, training, None, request=request).evidence
