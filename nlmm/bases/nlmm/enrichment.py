"""Growing the intermediate ROM until it is as accurate as asked, and the verdict on that."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nlmm.bases.nlmm.convergence import Errors
from nlmm.bases.nlmm.surrogate import Surrogate, Track
from nlmm.errors import NumericalError
from nlmm.progress import progress

# Another run is simulated again once its last residual is this far above that of the run in hand.
_OUTDATED = 100.0
_MOST_BARREN_ROUNDS = 2  # that add no vector; the second has had a new factorisation
_MOST_IDLE_ROUNDS = 6  # in which the residual does not halve; waves can take several


@dataclass(frozen=True)
class Goal:
    """A run is accurate enough when it meets either part."""

    accuracy: float  # both its last change and its estimated error are within this
    errors: Callable[[], Errors] | None = None  # its estimated errors are within these
    least_order: int = 0


@dataclass(frozen=True)
class Verdict:
    is_met: bool
    message: str
    error: float  # the estimated `worst_error` of the outputs, in the worst run


def converge(surrogate: Surrogate, goal: Goal, max_rounds: int) -> Verdict:
    """Enrich for the run with the worst residual, until all meet the goal or none can go on."""
    tracks = surrogate.tracks
    if outdated := [track for track in tracks if track.latest is None]:
        surrogate.simulate(outdated)
    reasons: dict[Track, str] = {}  # why a track was given up
    for _ in progress(range(max_rounds * len(tracks) + len(tracks)), "enrichment (at most)"):
        track = _next_track(surrogate, goal, reasons)
        if track is None:
            break
        if reason := _reason_to_stop(surrogate, track, max_rounds):
            reasons[track] = reason
        else:
            surrogate.enrich(track)
            surrogate.simulate([track])
    return _verdict(surrogate, goal, reasons)


def _unmet(surrogate: Surrogate, goal: Goal) -> list[Track]:
    tracks = [
        track
        for track in surrogate.tracks
        if not max(track.convergence.change.worst, track.convergence.error.worst) <= goal.accuracy
    ]
    if goal.errors is None or not any(np.isfinite(t.convergence.error.worst) for t in tracks):
        return tracks
    allowed = goal.errors()
    return [track for track in tracks if not track.convergence.error.are_within(allowed)]


def _next_track(surrogate: Surrogate, goal: Goal, given_up: dict[Track, str]) -> Track | None:
    """The worst of those that fall short. Others are simulated only if they may be the worst."""
    while True:
        pending = [track for track in _unmet(surrogate, goal) if track not in given_up]
        if not pending and surrogate.space.order < goal.least_order:
            pending = [track for track in surrogate.tracks if track not in given_up]
        current = [track for track in pending if surrogate.is_current(track)]
        worst = max(current, key=lambda track: track.convergence.residual, default=None)
        others = [track for track in pending if not surrogate.is_current(track)]
        highest = max((track.convergence.residual for track in others), default=0.0)
        if not others or (worst and not highest > _OUTDATED * worst.convergence.residual):
            return worst
        surrogate.simulate(others)


def _reason_to_stop(surrogate: Surrogate, track: Track, max_rounds: int) -> str | None:
    convergence = track.convergence
    if track.rounds >= max_rounds:
        return "budget spent: max_rounds"
    if surrogate.space.is_full:
        return "budget spent: max_order, or n"
    if convergence.is_lost_in_rounding:
        return "indicator not met: the states have converged, but the rest is lost in rounding"
    if track.barren_rounds >= _MOST_BARREN_ROUNDS:
        return "indicator not met: the residual gives no new vector"
    if convergence.idle_rounds >= _MOST_IDLE_ROUNDS:
        return "indicator not met: the residual has stopped falling"
    return None


def _verdict(surrogate: Surrogate, goal: Goal, reasons: dict[Track, str]) -> Verdict:
    tracks = surrogate.tracks
    unmet = _unmet(surrogate, goal)
    worst = max(unmet or tracks, key=lambda track: track.convergence.error.worst)
    outcome = reasons.get(worst, "budget spent: max_rounds") if unmet else "indicator met"
    extent = f"order {surrogate.space.order} after {surrogate.rounds} round(s)"
    for number, track in enumerate(tracks):
        if track.convergence.best is None:
            which = f" on training run {number}" if len(tracks) > 1 else ""
            raise NumericalError(
                f"the intermediate ROM still diverges{which} ({outcome}; {extent}). If the model "
                "itself does not, declare its `fields`, raise `max_order`, or use `pod`"
            )
    errors = [track.convergence.best_error for track in tracks]
    largest = max(error.worst for error in errors)
    size = f"error about {largest:.0e}" if np.isfinite(largest) else "error unknown"
    return Verdict(not unmet, f"{outcome} ({extent}, {size})", max(e.outputs for e in errors))
