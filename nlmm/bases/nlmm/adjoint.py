"""The adjoint of the intermediate ROM along its runs, and moments of that adjoint's residual."""

from dataclasses import dataclass, replace

import numpy as np

from nlmm.analysis.residual import Residual, ResidualNorm, solve_for_rates
from nlmm.arrays import Array, dense
from nlmm.bases.balancing import AdjointStep, adjoint_steps, output_weights
from nlmm.bases.nlmm.intermediate import padded, row_factor
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.space import Space
from nlmm.bases.nlmm.state import State
from nlmm.linalg.solver import LOOSE_SOLVE
from nlmm.progress import progress
from nlmm.simulation.runs import Run


@dataclass(frozen=True, eq=False)
class Adjoints:
    Y: Array  # the factor of the observability Gramian, in the coordinates of the space's W
    weights: Array  # of the outputs
    samples: list[tuple[Run, Array, list[AdjointStep]]]  # each run, its q, and a few of its steps


def adjoints_of(problem: Problem, state: State, n_starts: int) -> Adjoints:
    """Backwards along the best runs, by the state's ROM."""
    weights = output_weights([run.y for run in state.best_runs if run.y is not None])
    samples, factors = [], []
    pairs = list(zip(problem.training.runs, state.best_runs, strict=True))
    for run, best in progress(pairs, "adjoint runs"):
        problem.work.spend_on_run(state.rom)
        q = padded(best.q, state.space.order)
        steps = list(adjoint_steps(state.rom.model, run, q, weights, n_starts))
        factors.append(row_factor(np.hstack([step.adjoints for step in steps]).T))
        samples.append((run, q, _sampled(steps)))
    Y = np.sqrt(problem.training.grid.dt / n_starts) * row_factor(np.vstack(factors)).T
    return Adjoints(Y, weights, samples)


def adjoint_norm(state: State) -> ResidualNorm:
    space = state.space
    weights = 1 / np.abs(space.scaling.equations)
    if space.form is not None:
        weights[space.form.kinematic] = 0  # the shapes span the other half only
    return state.linearizations[-1].norm(weights, adjoint=True)


def worst_residual(
    problem: Problem, state: State, norm: ResidualNorm, adjoints: Adjoints
) -> Residual:
    residuals = (
        _residual(problem, state, norm, *sample, adjoints.weights)
        for sample in progress(adjoints.samples, "adjoint residuals")
    )
    return max(residuals, key=lambda residual: residual.size)


def extended_for_adjoints(problem: Problem, state: State, right_sides: Array) -> State:
    """With transposed moments of these right-hand sides."""
    space, E = state.space, problem.fom.E
    problem.work.spend_on_vectors(space.projection, SETTINGS.vectors, space.order)
    width, goal = right_sides.shape[1], space.order + SETTINGS.vectors
    factors = [linearization.factor for linearization in state.linearizations[::-1]]
    for number in range(SETTINGS.vectors):
        factor = factors[number % len(factors)]
        tests = factor.solve(right_sides, transpose=True, tolerance=LOOSE_SOLVE)
        known = space.order
        space = space.extended(_as_states(space, tests))
        if space.order == known or space.order >= goal:
            break
        right_sides = E.T @ space.W[:, known :: 1 if space.form is None else 2][:, :width]
    return replace(state, space=space, last_rom=None)


def _as_states(space: Space, adjoints: Array) -> Array:
    """The states whose test vectors are these by Galerkin's projection.

    Other projections smooth them a little. To undo that would add rough states, and instability.
    """
    if space.form is None:
        return adjoints / (space.scaling.equations * space.scaling.states)[:, None]
    states = np.zeros_like(adjoints)
    states[space.form.positions] = adjoints[space.form.forces]
    return states


def _sampled(steps: list[AdjointStep]) -> list[AdjointStep]:
    """Each start, and times ever further behind it, as an impulse response slows down."""
    starts = [index for index, step in enumerate(steps) if step.starts]
    chosen: set[int] = set()
    for start, end in zip(starts, [*starts[1:], len(steps)], strict=True):
        lags = np.geomspace(1, end - start, SETTINGS.samples // 4).round().astype(int) - 1
        chosen.update((start + lags).tolist())
    return [steps[index] for index in sorted(chosen)]


def _residual(
    problem: Problem,
    state: State,
    norm: ResidualNorm,
    run: Run,
    q: Array,
    steps: list[AdjointStep],
    weights: Array,
) -> Residual:
    """What E^T W cannot hold of J^T W p, and of the impulses C^T with which the adjoints start.

    The adjoint is linear, so a random mix of its columns at each time stands for them all.
    """
    problem.work.spend(4 * len(steps) * problem.work.rhs)
    fom = problem.fom.at(run.mu)
    V, W = state.space.V, state.space.W
    rng = np.random.default_rng(0)
    mixes = [rng.choice([-1.0, 1.0], step.adjoints.shape[1]) for step in steps]
    p = np.array([step.adjoints @ mix for step, mix in zip(steps, mixes, strict=True)])
    times = np.array([step.time for step in steps])
    residuals = p @ W.T
    squares = np.mean(residuals**2, axis=0)
    for row, (step, mix) in enumerate(zip(steps, mixes, strict=True)):
        x = fom.x0 + V @ q[step.time]
        u = run.inputs[step.time]
        residuals[row] = fom.jacobian(x, u).T @ residuals[row]
        if step.starts:
            impulse = weights @ mix[-weights.shape[1] :] / run.grid.dt
            residuals[row] += fom.linearize(x, u).C.T @ impulse
    rates = solve_for_rates(dense(state.rom.model.at(run.mu).E).T, (residuals @ V).T)
    residuals -= (fom.E.T @ (W @ rates)).T
    return norm.measure(residuals[::-1], squares, times[::-1])
