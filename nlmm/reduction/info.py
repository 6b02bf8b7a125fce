"""What a ROM's `info` says of how it was made, and how good it is."""

from typing import Any

from nlmm.reduction.estimates import estimate
from nlmm.reduction.family import Reduced
from nlmm.roms.interface import Basis
from nlmm.simulation.runs import Training


def rom_info(reduced: Reduced, basis: Basis, training: Training | None) -> dict[str, Any]:
    """All but the cost. `warnings` are the parts of `message` that a user must not miss."""
    evidence = reduced.evidence
    warnings = [*evidence.warnings, *reduced.time_error.warnings]
    errors = None
    if training and reduced.outputs is not None and evidence.target is not None:
        n_runs = len(training.runs)
        errors = estimate(evidence.target, evidence.target_error, reduced.outputs, n_runs)
    doubts = errors.warnings if errors else ()
    return {
        "message": "; ".join([*evidence.notes, *warnings, *doubts]),
        "warnings": warnings,
        "projection": reduced.projection,
        "repair": reduced.repair,
        "basis_rank": basis.rank,
        "singular_values": basis.singular_values,
        "points": dict(evidence.points),
        "error_estimate": errors and errors.rel_l1,
        "change_estimate": errors and errors.rel_change,
        "time_error": reduced.time_error.rel_l1,
    }
