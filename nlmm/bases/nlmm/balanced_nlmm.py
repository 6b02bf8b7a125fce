"""auto_nlmm with adjoint moments, balanced inside the intermediate ROM.

POD keeps the states that the input reaches most. Balancing keeps those that the input reaches and
the outputs see, which takes adjoint runs. Here they are runs of the intermediate ROM, whose space
is enriched by their residual too, so that no full-order time step is taken in either direction.
"""

from dataclasses import dataclass, replace

import numpy as np

from nlmm.analysis.errors import has_blown_up, worst_error
from nlmm.analysis.projections import OperatingPoint, lyapunov
from nlmm.analysis.scaling import Scaling
from nlmm.arrays import Array, Matrix
from nlmm.bases.balancing import ONE_SIDED, Balanced, balance, blends, regular_mass
from nlmm.bases.nlmm import auto_nlmm
from nlmm.bases.nlmm.accuracy import Target, truncation_errors
from nlmm.bases.nlmm.adjoint import (
    Adjoints,
    adjoint_norm,
    adjoints_of,
    extended_for_adjoints,
    worst_residual,
)
from nlmm.bases.nlmm.estimator import Errors
from nlmm.bases.nlmm.first_space import first_state
from nlmm.bases.nlmm.greedy import greedy, outcome_of
from nlmm.bases.nlmm.intermediate import padded, row_factor, simulate
from nlmm.bases.nlmm.ordering import reduced_runs
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.state import State, projected
from nlmm.bases.probes import probes
from nlmm.errors import NumericalError
from nlmm.models.model import Model
from nlmm.options import Count
from nlmm.roms.interface import Basis, Evidence, Request
from nlmm.simulation.runs import Run, Training


@dataclass(frozen=True)
class Settings:
    adjoint_rounds: int = 5
    """At most. The adjoint needs only half the digits that the state does."""
    coarsest: float = 1e-3
    """Of the error to aim at. An order that fails in a poor space may do well in a better one."""
    full_accuracy: float = 1e-9
    """Balanced ROMs get this far where POD's reach 1e-7."""


BALANCING = Settings()


class Options(auto_nlmm.Options):
    adjoint_runs: Count = 4
    """At how many times of each training run an adjoint run starts, for each output."""


TRAITS = auto_nlmm.TRAITS


def basis(
    fom: Model, training: Training, options: Options, stabilize: bool, request: Request
) -> Basis:
    problem = Problem.of(fom, training, options.max_order, options.max_rounds)
    state = greedy(problem, Target(request, options.accuracy), first_state(problem))
    return balanced_basis(problem, state, options, stabilize, request)


def balanced_basis(
    problem: Problem, state: State, options: Options, stabilize: bool, request: Request
) -> Basis:
    """Go on from the space that serves POD."""
    outcome_of(problem, Target(request, options.accuracy), state)  # adjoints need complete runs
    state, adjoints = _enriched_for_adjoints(problem, state, options, request)

    def errors_at(problem: Problem, state: State, order: int) -> Errors:
        pod = truncation_errors(problem, state, order)
        return Errors(pod.states, min(pod.outputs, _error(problem, state, adjoints, order)))

    target = Target(request, options.accuracy, BALANCING.full_accuracy, errors_at)
    enriched = greedy(problem, target, state)
    outcome = outcome_of(problem, target, enriched)
    if enriched is not state:
        state = projected(problem, enriched, enriched.samples)
        adjoints = adjoints_of(problem, state, options.adjoint_runs)
    found = _bases(problem, state, adjoints, stabilize, request)
    return auto_nlmm.with_outcome(found, state, outcome)


def _enriched_for_adjoints(
    problem: Problem, state: State, options: Options, request: Request
) -> tuple[State, Adjoints]:
    """Add moments of the adjoints' residual.

    An output errs by the product of the errors in the state and in the adjoint. So the adjoint
    needs only the square root of the accuracy that is asked of the outputs.
    """
    norm = adjoint_norm(state)
    before, rounds = np.inf, 0
    while True:
        state = projected(problem, state, state.samples)
        adjoints = adjoints_of(problem, state, options.adjoint_runs)
        if rounds == BALANCING.adjoint_rounds or state.space.is_full:
            return state, adjoints
        residual = worst_residual(problem, state, norm, adjoints)
        wanted = options.accuracy or _wanted_error(problem, state, adjoints, request)
        if not np.sqrt(wanted) < residual.size < SETTINGS.progress * before:
            return state, adjoints
        state = extended_for_adjoints(problem, state, residual.directions)
        before, rounds = residual.size, rounds + 1


def _wanted_error(problem: Problem, state: State, adjoints: Adjoints, request: Request) -> float:
    """Of the outputs of the best ROM that is asked for."""
    if request.order is None:
        return request.tolerance or BALANCING.full_accuracy
    reached = min(_error(problem, state, adjoints, request.order), BALANCING.coarsest)
    return max(min(reached, request.tolerance or np.inf), BALANCING.full_accuracy)


def _error(problem: Problem, state: State, adjoints: Adjoints, order: int) -> float:
    """Of the outputs of the balanced ROM of this order, or of the next lower one that runs.

    Which orders diverge changes as the space grows, so one that does says nothing of the last ROM.
    """
    if any(run.y is None for run in state.best_runs):
        return np.inf
    balanced = balance(*_gramians(problem, state, adjoints))
    errors = (_distance(problem, state, balanced, lower) for lower in range(order, order // 2, -1))
    return next((error for error in errors if error < np.inf), np.inf)


def _distance(problem: Problem, state: State, balanced: Balanced, order: int) -> float:
    """How far the outputs of this ROM are from the intermediate ROM's."""
    V = np.linalg.qr(balanced.V[:, :order])[0]
    W = np.linalg.qr(balanced.W[:, :order])[0]
    rom = state.rom.model.projected(V, W)
    worst = 0.0
    for run, best in zip(problem.training.runs, state.best_runs, strict=True):
        q = padded(best.q, len(V))
        y = simulate(rom, run, rom.project(q[0])).y
        if y is None:
            return np.inf
        worst = np.fmax(worst, worst_error(state.rom.model.at(run.mu).outputs(q, run.inputs), y))
    return float(worst)


def _gramians(problem: Problem, state: State, adjoints: Adjoints) -> tuple[Array, Array, Matrix]:
    """X, Y and E in the coordinates of the space, which may have grown since the adjoint runs."""
    order, training = state.space.order, problem.training
    factors = np.vstack([padded(run.factor, order) for run in state.best_runs])
    X = np.sqrt(training.grid.dt) * row_factor(factors).T
    return X, padded(adjoints.Y.T, order).T, regular_mass(state.rom.model, training)


def _safer(problem: Problem, state: State, X: Array, Y: Array, E: Matrix) -> dict[str, Balanced]:
    """These add the Gramian of an output that shows every state.

    With enough of it the sum is a Lyapunov function, so that the ROM of a stable linear model is
    stable at any order.
    """
    point = OperatingPoint.of(state.rom.model, problem.training, np.zeros(len(X)))
    try:
        return dict(blends(X, Y, E, lyapunov(point, Scaling.ones(len(X))).test_basis))
    except NumericalError:  # an unstable model has no such Gramian
        return dict(blends(X, Y, E))


def _bases(
    problem: Problem, state: State, adjoints: Adjoints, stabilize: bool, request: Request
) -> Basis:
    """The balanced basis, with the safer ones and the probes by which to choose among them."""
    runs = reduced_runs(problem, state, stabilize)

    def lifted(balanced: Balanced, most: int | None) -> Basis:
        """Any bases of these nested spaces give the same ROMs. Orthonormal ones are the safest."""
        directions = np.linalg.qr(runs.R @ balanced.V[:, :most])[0]
        W = state.space.W @ np.linalg.qr(balanced.W[:, :most])[0]
        return replace(runs.basis(directions, balanced.singular_values), W=W)

    def outputs_beside(number: int, run: Run) -> Array | None:
        """For a run that starts as that training run does. None if the ROM is lost there."""
        reduced = simulate(state.rom.model, run, problem.initial_state(state.space, number))
        trained = state.best_runs[number].y
        if reduced.y is None or trained is None or has_blown_up(trained, reduced.y):
            return None
        residual = state.residual(problem.fom, run, reduced)
        return reduced.y if residual.size < SETTINGS.lost else None

    gramians = _gramians(problem, state, adjoints)
    found = lifted(balance(*gramians), None)
    if not stabilize:
        return found
    most = None if request.tolerance else request.order  # more columns would only take memory
    safer = _safer(problem, state, *gramians)
    fallbacks = {words: lifted(balanced, most) for words, balanced in safer.items()}
    fallbacks[ONE_SIDED] = runs.pod()
    evidence = Evidence(probes=probes(problem.training, outputs_beside))
    return replace(found, fallbacks=fallbacks, evidence=evidence)
