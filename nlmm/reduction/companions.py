"""Choosing a ROM's companion, and calibrating it on runs whose right outputs are known."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlmm.analysis.validation import Trial
from nlmm.arrays import Array
from nlmm.envelopes.bounds import full_scales
from nlmm.errors import Notice, NumericalError, UnsupportedError
from nlmm.models.companion import Companion
from nlmm.models.lift import Lift
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.reduction.estimates import find_target
from nlmm.reduction.family import Reduced, RomFamily
from nlmm.roms.interface import Request, leading_states
from nlmm.simulation.runs import Training
from nlmm.simulation.self_checks import companion_outputs, reached_outputs


@dataclass(frozen=True)
class Settings:
    shares: tuple[float, ...] = (0.6, 0.7, 0.5, 0.35)
    """Of the ROM's order and points, as they are tried. A run's cost falls about as they do."""
    band: tuple[float, float] = (0.2, 20.0)
    """An estimate is good if it lies between these multiples of the error."""
    good_share: float = 0.95
    """Of the estimates. A companion that does this well ends the search."""
    sound_share: float = 0.9
    """A companion that finishes fewer of the runs would cry wolf too often."""
    bias: float = 2.0
    """The usual estimate over the error: the middle of the band. Too high is the safer side."""
    bias_in_training: float = 5.0
    """A ROM is better on its training runs than on others, and its companion hardly is."""
    quiet_share: float = 0.97
    """Of the sound runs, which are to pass without a notice."""
    highest_limit: float = 3.0
    """Over the tolerance. Beyond it, runs that are far off would pass without a notice."""
    most_runs: int = 48
    """To calibrate on. More would hardly move a median."""
    negligible: float = 0.1
    """Of the tolerance: nobody needs to know a smaller error well."""


SETTINGS = Settings()


def with_companion(
    family: RomFamily,
    reduced: Reduced,
    trials: Sequence[Trial],
    tolerances: Array,
    are_trained: bool = False,
) -> Reduced:
    """Its ROM gets the best companion, or its message says why there is none.

    `are_trained` says that the trials are the ROM's own training runs.
    """
    rom = reduced.rom
    stride = math.ceil(len(trials) / SETTINGS.most_runs)
    with warnings.catch_warnings(action="ignore", category=Notice):
        runs = [(trial, reached_outputs(rom, trial.run)) for trial in trials[::stride]]
        runs = [(trial, y) for trial, y in runs if np.isfinite(y).all()]
        best, best_score = None, -1.0
        for model in _candidates(family, reduced) if runs else ():
            companion, score = _calibrated(rom, model, runs, tolerances, are_trained)
            if score > best_score:
                best, best_score = companion, score
            if score >= SETTINGS.good_share:
                break
    rom.companion = best
    if best is not None:
        return reduced
    reason = "no ROM of a lower order finishes its runs" if rom.n_states > 1 else "its order is 1"
    note = f"the ROM has no companion, and so gives no y_error: {reason}"
    evidence = replace(reduced.evidence, notes=(*reduced.evidence.notes, note))
    return replace(reduced, evidence=evidence)


def with_trained_companion(
    fom: Model, family: RomFamily, reduced: Reduced, training: Training, tolerance: float | None
) -> Reduced:
    """Where the training runs are all that is known. Their scales give the tolerance a unit."""
    target = reduced.evidence.target
    if target is None:
        target = find_target(fom, training, Request(order=reduced.rom.n_states)).target
    assert target is not None
    trials = list(map(Trial, training.runs, np.split(target, len(training.runs))))
    tolerances = (tolerance or np.inf) * full_scales([target])
    return with_companion(family, reduced, trials, tolerances, are_trained=True)


def _candidates(family: RomFamily, reduced: Reduced) -> Iterator[Model]:
    """Those with points of their own come first: they also see where interpolation fails."""
    rom, candidate = reduced.rom, reduced.candidate
    assert candidate is not None
    step = candidate.step if rom.n_states > candidate.step else 1
    shares = {
        max(step, step * int(share * rom.n_states / step)): share
        for share in SETTINGS.shares
        if rom.n_states > 1
    }
    points = 0
    if isinstance(rom, MatrixModel):
        points = max((term.n_points for term in rom.expression_terms), default=0)
    for order, share in shares.items():
        try:
            with np.errstate(all="ignore"):
                model = family.draft(candidate, order, int(np.ceil(share * points)))
        except (NumericalError, UnsupportedError, np.linalg.LinAlgError):
            continue
        yield _beside(rom, model)
    if family.is_nested and points:
        for order in shares:
            yield _beside(rom, leading_states(rom, order))


def _beside(rom: Model, model: Model) -> Model:
    """With a lift that leads to the ROM's states, so that it keeps nothing of the FOM's size."""
    assert rom.lift is not None and model.lift is not None
    left = model.lift.coordinates(rom.lift.offset + rom.lift.V.T)
    model.lift = Lift(np.eye(rom.n_states, model.n_states), np.zeros(rom.n_states), left)
    return model


def _calibrated(
    rom: Model,
    model: Model,
    runs: Sequence[tuple[Trial, Array]],
    tolerances: Array,
    are_trained: bool,
) -> tuple[Companion | None, float]:
    """The companion, and the share of its estimates that are good."""
    peaks, failures = [], 0
    for trial, y in runs:
        assert trial.reference is not None
        other = companion_outputs(model, trial.run, trial.run.initial_state(rom))
        if np.isfinite(other).all():
            peaks.append([np.abs(y - one).max(axis=0) for one in (trial.reference, other)])
        elif (failures := failures + 1) > (1 - SETTINGS.sound_share) * len(runs):
            return None, -1.0
    errors, distances = np.swapaxes(peaks, 0, 1)  # each (runs, outputs)
    matters = errors >= np.minimum(SETTINGS.negligible * tolerances, np.median(errors, axis=0))
    matters &= (errors > 0) & (distances > 0)
    ratios = np.ones(rom.n_outputs)
    for output in np.flatnonzero(matters.any(axis=0)):
        rows = matters[:, output]
        ratios[output] = np.median(errors[rows, output] / distances[rows, output])
    gains = SETTINGS.bias * ratios
    if are_trained:
        gains = np.maximum(gains, np.minimum(SETTINGS.bias_in_training * ratios, 1.0))
    estimates = gains * distances
    low, high = SETTINGS.band
    is_good = ((low * errors <= estimates) & (estimates <= high * errors)) | ~matters
    score = is_good.all(axis=1).sum() / len(runs)
    is_sound = (errors <= tolerances).all(axis=1) | are_trained
    limits = _limit(estimates[is_sound] / tolerances, are_trained) * tolerances
    return Companion(model, gains, limits, tolerances), float(score)


def _limit(estimates: Array, are_trained: bool) -> float:
    """As a multiple of the tolerance, from the estimates of the sound runs in that unit."""
    if not len(estimates):
        return 1.0
    if are_trained:  # too few runs to know the scatter, and none of them is to give a notice
        return max(1.0, SETTINGS.bias * float(estimates.max()))
    usual = np.quantile(estimates.max(axis=1), SETTINGS.quiet_share)
    return float(np.clip(usual, 1.0, SETTINGS.highest_limit))
