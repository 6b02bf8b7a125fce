"""Growing the intermediate ROM until it is as accurate as asked, and the verdict on that."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import runs_away
from nlmm.bases.nlmm.convergence import Errors
from nlmm.bases.nlmm.growth import Growth
from nlmm.bases.nlmm.surrogate import Surrogate, Track
from nlmm.errors import NumericalError
from nlmm.progress import progress

# Another run is simulated again once its last residual is this far above that of the run in hand.
_OUTDATED = 100.0
_ADAPTIVE_NOISE = 3e-9  # FOM and ROM choose their own steps then, which no residual shows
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


class Enrichment:
    """It may be taken up again for a stricter goal; `max_rounds` holds for each run in all."""

    def __init__(self, surrogate: Surrogate, max_rounds: int) -> None:
        self._surrogate = surrogate
        self._max_rounds = max_rounds
        self._growths = {track: Growth(surrogate, track) for track in surrogate.tracks}
        self._given_up: dict[Track, str] = {}  # with the reason
        surrogate.simulate(surrogate.tracks)

    def converge(self, goal: Goal) -> Verdict:
        """Enrich for the run with the worst residual, until all meet the goal or none can go on."""
        most = (self._max_rounds + 1) * len(self._growths)
        for _ in progress(range(most), "enrichment (at most)"):
            track, shortfall = self._next(goal)
            if track is None:
                break
            if reason := self._reason_to_stop(track):
                self._given_up[track] = reason
            else:
                self._growths[track].enrich(shortfall)
        return _verdict(self._surrogate, list(_shortfalls(self._surrogate, goal)), self._given_up)

    def _next(self, goal: Goal) -> tuple[Track | None, float]:
        """The worst of those that fall short. Others are simulated only if they may be worse."""
        surrogate = self._surrogate
        while True:
            shortfalls = _shortfalls(surrogate, goal)
            if not shortfalls and surrogate.space.order < goal.least_order:
                shortfalls = dict.fromkeys(surrogate.tracks, np.inf)
            pending = [track for track in shortfalls if track not in self._given_up]
            current = [track for track in pending if surrogate.is_current(track)]
            others = [track for track in pending if not surrogate.is_current(track)]
            worst = max(current, key=lambda track: track.convergence.residual, default=None)
            highest = max((track.convergence.residual for track in others), default=0.0)
            if worst is not None and not highest > _OUTDATED * worst.convergence.residual:
                return worst, shortfalls[worst]
            if not others:
                return None, 0.0
            surrogate.simulate(others)

    def _reason_to_stop(self, track: Track) -> str | None:
        growth = self._growths[track]
        if growth.rounds >= self._max_rounds:
            return "budget spent: max_rounds"
        if self._surrogate.space.is_full:
            return "budget spent: max_order, or n"
        if track.convergence.is_lost_in_rounding:
            return "indicator not met: the states have converged, but the rest is lost in rounding"
        if growth.barren_rounds >= _MOST_BARREN_ROUNDS:
            return "indicator not met: the residual gives no new vector"
        if track.convergence.idle_rounds >= _MOST_IDLE_ROUNDS:
            return "indicator not met: the residual has stopped falling"
        return None


def _shortfalls(surrogate: Surrogate, goal: Goal) -> dict[Track, float]:
    """The tracks that do not meet the goal, with the factor by which their error must fall."""
    shortfalls = {
        track: track.convergence.error.worst / goal.accuracy
        for track in surrogate.tracks
        if not max(track.convergence.change.worst, track.convergence.error.worst) <= goal.accuracy
    }
    if goal.errors is None or not np.isfinite(list(shortfalls.values())).any():
        return {track: max(shortfall, 1.0) for track, shortfall in shortfalls.items()}
    allowed = goal.errors()
    shortfalls = {track: track.convergence.error.beside(allowed) for track in shortfalls}
    return {track: shortfall for track, shortfall in shortfalls.items() if not shortfall <= 1}


def _has_failed(track: Track) -> bool:
    """Whether it has no complete run, or only one that blows up for all that is known."""
    best = track.convergence.best
    if best is None:
        return True
    return not track.convergence.best_error.states < 1 and runs_away(best.q, track.run.inputs)


def _verdict(surrogate: Surrogate, unmet: list[Track], reasons: dict[Track, str]) -> Verdict:
    tracks = surrogate.tracks
    worst = max(unmet or tracks, key=lambda track: track.convergence.error.worst)
    outcome = reasons.get(worst, "budget spent: max_rounds") if unmet else "indicator met"
    extent = f"order {surrogate.space.order} after {surrogate.rounds} round(s)"
    for number, track in enumerate(tracks):
        if _has_failed(track):
            which = f" on training run {number}" if len(tracks) > 1 else ""
            raise NumericalError(
                f"the intermediate ROM still diverges{which} ({outcome}; {extent}). If the model "
                "itself does not, declare its `fields`, raise `max_order`, or use `pod`"
            )
    errors = [track.convergence.best_error for track in tracks]
    largest = max(error.worst for error in errors)
    size = f"error about {largest:.0e}" if np.isfinite(largest) else "error unknown"
    in_outputs = max(error.outputs for error in errors)
    if surrogate.training.grid.is_adaptive:
        in_outputs = max(in_outputs, _ADAPTIVE_NOISE)
    return Verdict(not unmet, f"{outcome} ({extent}, {size})", in_outputs)
