"""An envelope's tolerance on fixed training runs, which a study gives to all methods alike."""

from dataclasses import replace

import numpy as np

from nlmm.envelopes.bounds import Envelope, full_scales
from nlmm.errors import NumericalError
from nlmm.linalg.mass import is_singular
from nlmm.models.model import Model
from nlmm.reduction.enveloped import promise
from nlmm.reduction.enveloped.cases import Case, Measure
from nlmm.reduction.enveloped.orders import OrderSearch, finished
from nlmm.reduction.enveloped.references import Trained
from nlmm.reduction.estimates import find_target
from nlmm.reduction.family import Reduced
from nlmm.roms.interface import Request


def within_share(fom: Model, envelope: Envelope, trained: Trained, share: float) -> Reduced:
    """The lowest order that is well within this share of the full scales, or else the best."""
    training, target = trained.training, trained.family.target
    if target is None:
        target = find_target(fom, training, Request(tolerance=share)).target
    assert target is not None
    cases = [
        Case(run.signal.name, run, y[:rows])
        for run, y in zip(training.runs, np.split(target, len(training.runs)), strict=True)
        if (rows := envelope.rows_within(fom, y)) > 1
    ]
    if not cases:
        raise NumericalError("every training run leaves an output's range at once")
    measure = Measure(share * full_scales([case.y for case in cases]), int(is_singular(fom.E)))
    pick = OrderSearch(trained, cases, measure).lowest()
    errors = {case: measure.error(pick.rom, case) for case in cases}
    reduced, errors = finished(trained, pick, measure, errors)
    if (worst := max(errors.values())) <= 1:
        return reduced
    warning = f"no useful order meets the tolerance in training: {promise.size_words(worst)}"
    evidence = replace(reduced.evidence, warnings=(warning, *reduced.evidence.warnings))
    return replace(reduced, evidence=evidence)
