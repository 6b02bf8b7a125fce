"""NLMM that chooses its own points: POD's accuracy with no full-order time step.

A few collocation points give a first basis. Its ROM is simulated, and the full-order residual of
that run says where to linearise next, at which shift, and in which directions to take moments.
When this intermediate ROM is accurate enough, the POD of its runs orders the basis.
"""

import dataclasses

import numpy as np
from pydantic import Field

from nlmm.bases.nlmm.accuracy import Target
from nlmm.bases.nlmm.collocation import as_columns
from nlmm.bases.nlmm.first_space import first_state
from nlmm.bases.nlmm.greedy import Outcome, greedy, outcome_of
from nlmm.bases.nlmm.ordering import reduced_runs
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.state import State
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
    max_order: Count = Field(SETTINGS.max_order, ge=2)
    """The budget for the intermediate ROM's order, which also stays below n."""
    max_rounds: Count = SETTINGS.max_rounds
    """The budget for rounds of enrichment, for each training run."""

    def check(self, fom: Model) -> None:
        if fom.n_states < 2:
            raise UnsupportedError("a model with one state cannot be reduced")


# It weighs the fields itself, by its own runs.
TRAITS = Traits(takes_scaled_model=never, estimates_errors=True, takes_singular_mass=True)


def basis(
    fom: Model, training: Training, options: Options, stabilize: bool, request: Request
) -> Basis:
    problem = Problem.of(fom, training, options.max_order, options.max_rounds)
    target = Target(request, options.accuracy)
    state = greedy(problem, target, first_state(problem))
    outcome = outcome_of(problem, target, state)
    state = dataclasses.replace(state, linearizations=())  # their memory is needed for the basis
    return with_outcome(reduced_runs(problem, state, stabilize).pod(), state, outcome)


def with_outcome(found: Basis, state: State, outcome: Outcome) -> Basis:
    """Add the intermediate ROM's outputs, and what is known of them."""
    message = (outcome.message,)
    evidence = dataclasses.replace(
        found.evidence,
        target=np.vstack([run.y for run in state.best_runs if run.y is not None]),
        target_error=outcome.error,
        notes=message if outcome.is_met else (),
        warnings=() if outcome.is_met else message,
        points=as_columns(state.records),
    )
    return dataclasses.replace(found, evidence=evidence)
