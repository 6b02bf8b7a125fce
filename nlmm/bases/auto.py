"""The cheaper route to POD's basis: enrichment as in auto_nlmm, or simply simulating the FOM.

Work is counted from the sizes of the problem, and never timed, so the route is reproducible.
Enrichment is given up when it has cost as much as simulating would. That wastes at most a half.
"""

from dataclasses import dataclass, replace

from nlmm.analysis.scaling import Scaling
from nlmm.bases import pod
from nlmm.bases.nlmm import auto_nlmm, balanced_nlmm
from nlmm.bases.nlmm.accuracy import Target
from nlmm.bases.nlmm.first_space import first_state
from nlmm.bases.nlmm.greedy import greedy, outcome_of
from nlmm.bases.nlmm.ordering import reduced_runs
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.state import State
from nlmm.bases.nlmm.work import WorkExceeded
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.roms.interface import Basis, Request, Traits, never
from nlmm.roms.training_data import simulated
from nlmm.simulation.runs import Training


@dataclass(frozen=True)
class Settings:
    vectors_a_state: int = 4
    """The order to expect of the intermediate ROM, over that of the ROM."""
    usual_order: int = 20
    """Of a ROM, where only a tolerance is known."""
    balancing: float = 0.5
    """The part of enrichment's work that balancing may add."""


AUTO = Settings()
TRAITS = Traits(takes_scaled_model=never, takes_singular_mass=True, prefers_deim=True)


def basis(fom: Model, training: Training, stabilize: bool, request: Request) -> Basis:
    problem = Problem.of(fom, training)
    work = problem.work
    work.limit = work.simulation
    order = max(request.order or 0, AUTO.usual_order)
    expected = AUTO.vectors_a_state * order
    reason = "which is less work than enrichment"
    if expected < fom.n_states and work.enrichment(expected) < work.limit:
        try:
            return _by_enrichment(problem, stabilize, request)
        except WorkExceeded:
            reason = "after enrichment had cost as much without meeting its target"
        except NumericalError:
            reason = "since enrichment gave no reference to rely on"
    del problem  # and its factorisation
    found = _by_simulation(fom, training, stabilize)
    return found.noting([f"auto simulated the full model and took its POD, {reason}"])


def _by_enrichment(problem: Problem, stabilize: bool, request: Request) -> Basis:
    target = Target(request)
    state = greedy(problem, target, first_state(problem))
    outcome = outcome_of(problem, target, state)
    useful = min(SETTINGS.coarsest, SETTINGS.share * (request.tolerance or 1.0))
    if not (outcome.is_met or outcome.error < useful) or state.space.order < (request.order or 0):
        raise NumericalError(outcome.message)
    if stabilize and (balanced := _balanced(problem, state, request)):
        return balanced.noting(["auto enriched and balanced, which is less work than simulating"])
    found = auto_nlmm.with_outcome(reduced_runs(problem, state, stabilize).pod(), state, outcome)
    return found.noting(["auto enriched, which is less work than simulating"])


def _balanced(problem: Problem, state: State, request: Request) -> Basis | None:
    """None unless it adds little to the work done, as where factorisations take most of that."""
    work = problem.work
    work.limit = min(work.limit, (1 + AUTO.balancing) * work.spent)
    if work.spent + work.balancing(state.rom, request.order or AUTO.usual_order) > work.limit:
        return None
    try:
        found = balanced_nlmm.balanced_basis(problem, state, balanced_nlmm.Options(), True, request)
    except (WorkExceeded, NumericalError):
        return None
    return None if found.evidence.warnings else found


def _by_simulation(fom: Model, training: Training, stabilize: bool) -> Basis:
    with simulated(fom, training) as snapshots:
        scaling = Scaling.ones(fom.n_states)
        if stabilize and len(fom.fields) > 1:
            scaling = Scaling.of(fom, snapshots.sizes(fom.x0))
        if scaling.is_uniform:
            return pod.basis(fom, snapshots, pod.Options())
        scaled = fom.rescaled(scaling.states, scaling.equations)
        found = pod.basis(scaled, snapshots.rescaled(scaling.states), pod.Options())
    return replace(found, V=found.V / scaling.states[:, None], scaling=scaling)
