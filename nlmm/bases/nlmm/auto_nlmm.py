"""NLMM that chooses its own points: POD's accuracy with no full-order time step.

A few collocation points give a first basis. Its ROM is simulated, and the full-order residual of
that run says where to linearise next, at which shift, and in which directions to take moments.
When this intermediate ROM is accurate enough, the POD of its runs orders the basis.
"""

import dataclasses
import functools

import numpy as np
from pydantic import Field

from nlmm.bases.nlmm.collocation import as_columns
from nlmm.bases.nlmm.enrichment import Enrichment, Verdict
from nlmm.bases.nlmm.goals import goal_for, truncation_errors
from nlmm.bases.nlmm.ordering import reduced_runs
from nlmm.bases.nlmm.surrogate import Surrogate
from nlmm.errors import UnsupportedError
from nlmm.models.model import Model
from nlmm.options import Count, Positive
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Request, Traits, never
from nlmm.simulation.runs import Training


class Options(interface.Options):
    accuracy: Positive | None = None
    """Enrich until the intermediate ROM's outputs and states change by less than this. By default,
    until it is well ahead of the largest `r_defl` and of `tolerance`."""
    max_order: Count = Field(400, ge=2)
    """The budget for the intermediate ROM's order, which also stays below n."""
    max_rounds: Count = 25
    """The budget for rounds of enrichment, for each training run."""

    def check(self, fom: Model) -> None:
        if fom.n_states < 2:
            raise UnsupportedError("a model with one state cannot be reduced")


# It weighs the fields itself, by its own runs.
TRAITS = Traits(takes_scaled_model=never, estimates_errors=True, takes_singular_mass=True)


def basis(
    fom: Model, training: Training, options: Options, stabilize: bool, request: Request
) -> Basis:
    surrogate = Surrogate(fom, training, options.max_order, stabilize)
    goal = goal_for(request, options.accuracy, functools.partial(truncation_errors, surrogate))
    verdict = Enrichment(surrogate, options.max_rounds).converge(goal)
    return with_verdict(reduced_runs(surrogate).pod(fom, training), surrogate, verdict)


def with_verdict(found: Basis, surrogate: Surrogate, verdict: Verdict) -> Basis:
    """Add the intermediate ROM's outputs, and what is known of them."""
    message = (verdict.message,)
    target = np.vstack([run.y for run in surrogate.best_runs() if run.y is not None])
    evidence = dataclasses.replace(
        found.evidence,
        target=target,
        target_error=verdict.error,
        notes=message if verdict.is_met else (),
        warnings=() if verdict.is_met else message,
        points=as_columns(surrogate.linearizations.records),
    )
    return dataclasses.replace(found, evidence=evidence)
