"""How accurate the intermediate ROM has to be: well ahead of the best ROM that is asked for."""

from collections.abc import Callable

import numpy as np

from nlmm.analysis.errors import worst_error
from nlmm.bases.nlmm.convergence import Errors
from nlmm.bases.nlmm.enrichment import Goal
from nlmm.bases.nlmm.intermediate import padded
from nlmm.bases.nlmm.surrogate import Surrogate
from nlmm.roms.interface import Request

FULL_ACCURACY = 1e-7  # the change at which to stop if nothing less will do
# Parts of the requested ROM's errors. The estimates are cautious, so the ROM comes out within a few
# percent of POD's, and its own estimate can be relied on.
_AHEAD_IN_STATES = 1.0
_AHEAD_IN_OUTPUTS = 0.4
_AHEAD_OF_TOLERANCE = 0.1  # the intermediate ROM's error is added to a ROM's estimate
_COARSEST = 1e-2  # however poor the requested ROM is, its target is to be of use
_FINEST = 1e-10  # time steps are solved to little better


def goal_for(
    request: Request,
    accuracy: float | None,
    errors_at: Callable[[int], Errors],
    full_accuracy: float = FULL_ACCURACY,
) -> Goal:
    """`errors_at` gives the errors to be expected of the ROM of an order."""
    least_order = request.order or 0
    if accuracy is not None:
        return Goal(accuracy, least_order=least_order)
    if request.order is None and request.tolerance is None:
        return Goal(full_accuracy)
    tolerance = request.tolerance or np.inf

    def allowed() -> Errors:
        expected = errors_at(request.order) if request.order else Errors()
        states = min(_AHEAD_IN_STATES * expected.states, tolerance)
        outputs = min(_AHEAD_IN_OUTPUTS * expected.outputs, _AHEAD_OF_TOLERANCE * tolerance)
        return Errors(*np.clip([states, outputs], _FINEST, _COARSEST).tolist())

    return Goal(min(full_accuracy, _AHEAD_OF_TOLERANCE * tolerance), allowed, least_order)


def truncation_errors(surrogate: Surrogate, order: int) -> Errors:
    """What cutting the runs' POD at this order takes from their states, and from their outputs."""
    size = surrogate.space.order
    known = [
        (track.run, best)
        for track in surrogate.tracks
        if (best := track.convergence.best) and not track.convergence.is_lost
    ]
    if not known:
        return Errors(0.0, 0.0)
    factors = [padded(best.factor, size) for _, best in known]
    _, sigma, right = np.linalg.svd(np.vstack(factors), full_matrices=False)
    kept = right[:order]
    outputs = 0.0
    for run, best in known:
        rom = surrogate.rom.at(run.mu)
        q = padded(best.q, size)
        with np.errstate(all="ignore"):
            whole, cut = (rom.outputs(states, run.inputs) for states in (q, q @ kept.T @ kept))
        outputs = np.fmax(outputs, worst_error(whole, cut))
    states = np.linalg.norm(sigma[order:]) / (np.linalg.norm(sigma) or 1.0)
    return Errors(float(states), float(outputs or states))  # the outputs may all be pressures
