"""What a ROM's `info` says of how it was made, and how good it is."""

from typing import Any

from nlmm.analysis.errors import TimeError, time_error
from nlmm.reduction.family import Reduced
from nlmm.roms.interface import Basis
from nlmm.simulation.runs import Training


def rom_info(reduced: Reduced, basis: Basis, training: Training | None) -> dict[str, Any]:
    """All but the cost. `warnings` are the parts of `message` that a user must not miss."""
    warnings = list(reduced.warnings)
    estimate, stepping = None, TimeError()
    if training and reduced.outputs is not None:
        first_outputs = reduced.outputs[: len(training.grid.times)]
        stepping = time_error(reduced.rom, training.runs[0], first_outputs)
        if not reduced.is_poor:  # or it would blame the time step for the ROM's own fault
            warnings += stepping.warnings
        if reduced.target is not None:
            estimate = reduced.target.judge(reduced.outputs, len(training.runs))
    doubts = estimate.warnings if estimate else ()
    return {
        "message": "; ".join([*reduced.notes, *warnings, *doubts]),
        "warnings": warnings,
        "repair": reduced.repair,
        "basis_rank": basis.rank,
        "singular_values": basis.singular_values,
        "points": dict(basis.points),
        "error_estimate": estimate and estimate.rel_l1,
        "change_estimate": estimate and estimate.rel_change,
        "time_error": stepping.rel_l1,
    }
