"""One round of enrichment: where to linearise, and how many moments of the residual to take."""

from dataclasses import dataclass

import numpy as np

from nlmm.bases.nlmm.intermediate import IntermediateRun
from nlmm.bases.nlmm.linearizations import next_shift
from nlmm.bases.nlmm.structures import Mechanical
from nlmm.bases.nlmm.surrogate import Surrogate, Track

_NEW_VECTORS = 20  # in a full round
_GROWTH = 0.25  # or this part of the order, since a round's cost grows with its cube
_FEWEST_VECTORS = 8  # one block of moments
_OVERSHOOT = 2.0  # a short round aims this far beyond the goal, so that it is the last
# What a full round leaves of the residual. Above the first, a new factorisation is made. Above the
# second, no one Jacobian fits the whole run, as in a flow, and each part of it gets its own.
_SLOW = 0.05
_VERY_SLOW = 0.2
_PARTS = 4
_MOMENTS_OF_A_PART = 2


@dataclass
class Growth:
    """The rounds in which the space grew for one training run."""

    surrogate: Surrogate
    track: Track
    rounds: int = 0
    barren_rounds: int = 0  # the last ones, in which no new vector was found
    _residual_before: float = np.inf
    _added: int = 0
    _is_in_parts: bool = False

    def enrich(self, shortfall: float) -> None:
        """Grow the space, and simulate anew. The error has to fall by the factor `shortfall`."""
        surrogate = self.surrogate
        run = self.track.latest
        assert run is not None and surrogate.is_current(self.track)
        order = surrogate.space.order
        full_round = max(_NEW_VECTORS, int(_GROWTH * order))
        residual = self.track.convergence.residual
        left = self._left_by(full_round, residual)
        wanted = full_round
        if 0 < left < 1 and shortfall < np.inf:
            rounds_needed = np.log(_OVERSHOOT * shortfall) / -np.log(left)
            wanted = int(np.clip(rounds_needed * full_round, _FEWEST_VECTORS, full_round))
        self._is_in_parts |= left > _VERY_SLOW and self._may_be_parted()
        if self._is_in_parts and run.is_complete:
            self._add_in_parts(run, wanted)
        else:
            self._add(run, wanted, is_slow=left > _SLOW and wanted == full_round)
        self._residual_before = residual
        self._added = surrogate.space.order - order
        self.barren_rounds = 0 if self._added else self.barren_rounds + 1
        self.rounds += 1
        surrogate.rounds += 1
        surrogate.simulate([self.track])

    def _left_by(self, vectors: int, residual: float) -> float:
        """What so many vectors leave of the residual at the last round's rate, or 0 at first."""
        if residual == np.inf:
            return 1.0
        if self._residual_before == np.inf or residual == 0:
            return 0.0
        if residual >= self._residual_before or not self._added:
            return 1.0
        return float((residual / self._residual_before) ** (vectors / self._added))

    def _may_be_parted(self) -> bool:
        """Waves converge slowly even with the right Jacobian, and need the shifts kept instead."""
        surrogate = self.surrogate
        is_mechanical = isinstance(surrogate.space.structure, Mechanical)
        has_diverged = self.track.convergence.residual == np.inf
        return not (surrogate.fom.is_linear or is_mechanical or has_diverged)

    def _add(self, run: IntermediateRun, wanted: int, is_slow: bool) -> None:
        surrogate = self.surrogate
        linearizations = surrogate.linearizations
        residual = surrogate.latest_residual(self.track)
        if is_slow or surrogate.fom.at(self.track.run.mu).mu != linearizations.mu:
            self._linearize(run, residual.worst_time, slice(None))
        surrogate.space.add_moments(residual.directions, linearizations.factors[::-1], wanted)

    def _add_in_parts(self, run: IntermediateRun, wanted: int) -> None:
        surrogate = self.surrogate
        times = surrogate.sample_times(run)
        parts = np.array_split(times, min(_PARTS, len(times)))
        residuals = [surrogate.residual(self.track, run, at) for at in parts]
        width = -(-wanted // (_PARTS * _MOMENTS_OF_A_PART))
        for at, residual in zip(parts, residuals, strict=True):
            self._linearize(run, at[len(at) // 2], slice(at[0], at[-1] + 1))
            newest = surrogate.linearizations.factors[-1:]
            block = residual.directions[:, :width]
            surrogate.space.add_moments(block, newest, _MOMENTS_OF_A_PART * width)

    def _linearize(self, run: IntermediateRun, time: int, span: slice) -> None:
        """At the state of that time, with the shift that suits the error in that span."""
        surrogate = self.surrogate
        training_run = self.track.run
        q = run.q[time]
        u = training_run.inputs[max(time, 1)]
        difference = self.track.convergence.difference
        error = (run.q if difference is None else difference)[span]
        shift = next_shift(surrogate.rom.at(training_run.mu), error, q, u, training_run.grid)
        x = surrogate.fom.x0 + surrogate.space.sides()[0][:, : len(q)] @ q
        model = surrogate.fom.at(training_run.mu)
        surrogate.linearizations.add(model, x, u, shift, training_run.times[time])
