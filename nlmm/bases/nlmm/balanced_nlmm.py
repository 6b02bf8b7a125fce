"""auto_nlmm with adjoint moments, balanced inside the intermediate ROM.

POD keeps the states that the input reaches most. Balancing keeps those that the input reaches and
the outputs see, which takes adjoint runs. Here they are runs of the intermediate ROM, whose space
is enriched by their residual too, so that no full-order time step is taken in either direction.
"""

import dataclasses
import functools

import numpy as np

from nlmm.analysis.errors import worst_error
from nlmm.bases.balancing import BLENDS, ONE_SIDED, Balanced, balance, regular_mass
from nlmm.bases.nlmm import auto_nlmm
from nlmm.bases.nlmm.adjoint import AdjointRuns
from nlmm.bases.nlmm.convergence import Errors
from nlmm.bases.nlmm.enrichment import Enrichment
from nlmm.bases.nlmm.goals import goal_for, truncation_errors
from nlmm.bases.nlmm.intermediate import padded, row_factor, simulate
from nlmm.bases.nlmm.ordering import ReducedRuns, reduced_runs
from nlmm.bases.nlmm.surrogate import Surrogate
from nlmm.bases.probes import probes
from nlmm.models.model import Model
from nlmm.options import Count
from nlmm.roms.interface import Basis, Evidence, Request
from nlmm.simulation.runs import Training

_ADJOINT_ROUNDS = 5  # at most
_ADJOINT_VECTORS = 20  # in one round
_ADJOINT_PROGRESS = 0.5  # a round that shrinks the residual less than this is the last
_COARSEST = 1e-3  # an order that fails in a poor space may do well in a better one
_FULL_ACCURACY = 1e-9  # balanced ROMs get this far where POD's reach 1e-7


class Options(auto_nlmm.Options):
    adjoint_runs: Count = 4
    """At how many times of each training run an adjoint run starts, for each output."""


TRAITS = auto_nlmm.TRAITS


def basis(
    fom: Model, training: Training, options: Options, stabilize: bool, request: Request
) -> Basis:
    surrogate = Surrogate(fom, training, options.max_order, stabilize)
    pod_errors = functools.partial(truncation_errors, surrogate)
    enrichment = Enrichment(surrogate, options.max_rounds)
    enrichment.converge(goal_for(request, options.accuracy, pod_errors))
    adjoints = _enrich_for_adjoints(surrogate, options, request)

    def errors_at(order: int) -> Errors:
        pod = pod_errors(order)
        return Errors(pod.states, min(pod.outputs, _balanced_error(surrogate, adjoints, order)))

    goal = goal_for(request, options.accuracy, errors_at, _FULL_ACCURACY)
    verdict = enrichment.converge(goal)
    if len(adjoints.Y) < surrogate.space.order:
        adjoints = AdjointRuns(surrogate, options.adjoint_runs)
    return auto_nlmm.with_verdict(_bases(surrogate, adjoints, request), surrogate, verdict)


def _enrich_for_adjoints(surrogate: Surrogate, options: Options, request: Request) -> AdjointRuns:
    """Add moments of the adjoints' residual. Returns the adjoints in the space as it is then.

    An output errs by the product of the errors in the state and in the adjoint. So the adjoint
    needs only the square root of the accuracy that is asked of the outputs.
    """
    space = surrogate.space
    gauge = surrogate.gauge(adjoint=True)
    before = np.inf
    adjoints = AdjointRuns(surrogate, options.adjoint_runs)
    for _ in range(_ADJOINT_ROUNDS):
        residual = adjoints.worst_residual(gauge)
        is_enough = residual.size <= np.sqrt(_wanted_error(surrogate, adjoints, options, request))
        if is_enough or space.is_full or not residual.size < _ADJOINT_PROGRESS * before:
            break
        factors = surrogate.linearizations.factors
        space.add_moments(residual.directions, factors, _ADJOINT_VECTORS, adjoint=True)
        adjoints = AdjointRuns(surrogate, options.adjoint_runs)
        before = residual.size
    return adjoints


def _wanted_error(
    surrogate: Surrogate, adjoints: AdjointRuns, options: Options, request: Request
) -> float:
    """Of the outputs of the best ROM that is asked for."""
    if options.accuracy:
        return options.accuracy
    if request.order is None:
        return request.tolerance or _FULL_ACCURACY
    reached = min(_balanced_error(surrogate, adjoints, request.order), _COARSEST)
    return max(min(reached, request.tolerance or np.inf), _FULL_ACCURACY)


def _balanced_error(surrogate: Surrogate, adjoints: AdjointRuns, order: int) -> float:
    """How far the outputs of the balanced ROM of this order are from the intermediate ROM's."""
    balanced = _balance(surrogate, adjoints)
    V = np.linalg.qr(balanced.V[:, :order])[0]
    W = np.linalg.qr(balanced.W[:, :order])[0]
    rom = surrogate.rom.projected(V, W)
    worst = 0.0
    for track, best in zip(surrogate.tracks, surrogate.best_runs(), strict=True):
        q = padded(best.q, len(V))
        y = simulate(rom, track.run, rom.project(q[0])).y
        if y is None:
            return np.inf
        expected = surrogate.rom.at(track.run.mu).outputs(q, track.run.inputs)
        worst = np.fmax(worst, worst_error(expected, y))
    return float(worst)


def _balance(surrogate: Surrogate, adjoints: AdjointRuns, blend: float = 0.0) -> Balanced:
    """In the coordinates of the space, which may have grown since the adjoints were found."""
    order = surrogate.space.order
    factors = [padded(run.factor, order) for run in surrogate.best_runs()]
    X = row_factor(np.vstack(factors)).T
    Y = padded(adjoints.Y.T, order).T
    dt = surrogate.training.grid.dt
    return balance(np.sqrt(dt) * X, Y, regular_mass(surrogate.rom, surrogate.training), blend)


def _bases(surrogate: Surrogate, adjoints: AdjointRuns, request: Request) -> Basis:
    """The balanced basis, with the safer ones and the probes by which to choose among them."""
    training = surrogate.training
    runs = reduced_runs(surrogate)
    found = _lifted(surrogate, runs, _balance(surrogate, adjoints))
    if not surrogate.stabilize:
        return found
    most = None if request.tolerance else request.order  # more columns would only take memory
    fallbacks = {
        words: _lifted(surrogate, runs, _balance(surrogate, adjoints, blend), most)
        for words, blend in BLENDS.items()
    }
    fallbacks[ONE_SIDED] = runs.pod(surrogate.fom, training)
    perturbed = probes(training, surrogate.outputs_beside)
    return dataclasses.replace(found, fallbacks=fallbacks, evidence=Evidence(probes=perturbed))


def _lifted(
    surrogate: Surrogate, runs: ReducedRuns, balanced: Balanced, most: int | None = None
) -> Basis:
    """Any bases of these nested spaces give the same ROMs, and orthonormal ones are the safest."""
    directions = np.linalg.qr(runs.R @ balanced.V[:, :most])[0]
    found = runs.basis(surrogate.fom, surrogate.training, directions, balanced.singular_values)
    W = surrogate.space.sides()[1] @ np.linalg.qr(balanced.W[:, :most])[0]
    return dataclasses.replace(found, W=W)
