"""Judging a space by the runs of its ROM, in the scaling and the projection that suit it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nlmm.analysis.scaling import Scaling
from nlmm.bases.nlmm.estimator import NOISE
from nlmm.bases.nlmm.intermediate import padded, poles
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.state import State, projected, simulated
from nlmm.linalg.pencil import SingularError


def evaluated(problem: Problem, state: State, numbers: list[int]) -> State:
    """Project, simulate these runs, and estimate their errors."""
    found = simulated(problem, projected(problem, state, numbers), numbers)
    if rescaled := _rescaled(problem, found):
        everything = list(state.samples)
        return simulated(problem, projected(problem, rescaled, everything), everything)
    worst = max(numbers, key=lambda number: found.histories[number].latest.residual)
    to_beat = SETTINGS.progress * found.histories[worst].latest.residual
    for other in _other_roms(problem, state, found, numbers, worst):
        tried = simulated(problem, other, [worst])
        if tried.histories[worst].latest.residual < to_beat:
            return simulated(problem, tried, [number for number in numbers if number != worst])
    return found


def _other_roms(
    problem: Problem, state: State, found: State, numbers: list[int], worst: int
) -> Iterator[State]:
    """Of the same space, if more vectors have not done for the worst run what they should.

    First the interpolation is suspected, and then the projection.
    """
    history, space = found.histories[worst], state.space
    residual = history.latest.residual
    before = np.inf if history.previous is None else history.previous.residual
    if residual < max(before, NOISE):
        return
    is_lost = residual >= SETTINGS.lost
    if found.rom.is_interpolated:
        finer = replace(state, jitters=min(2 * state.jitters, SETTINGS.most_jitters))
        yield projected(problem, finer, numbers, exact=is_lost)
    if history.previous is None:  # the first space may simply be too small
        return
    for projection in problem.projections(space.scaling):
        if projection.name == space.projection.name or (projection.form and not space.form):
            continue
        if projection.name == "lyapunov" and not _is_unstable(problem, found, worst):
            continue
        problem.work.spend_on_test_basis(projection, space.order)
        try:
            other = replace(state, space=space.tested_by(projection))
        except SingularError:
            continue
        yield projected(problem, other, numbers, exact=is_lost)


def _is_unstable(problem: Problem, state: State, number: int) -> bool:
    """At the run's start. That alone is what a Lyapunov equation's many solves can cure."""
    run, q0 = problem.training.runs[number], problem.initial_state(state.space, number)
    found = poles(state.rom.model.at(run.mu), q0, run.inputs[0], problem.point.shift)
    return bool((found.real * run.grid.t_end > 1).any())


def _rescaled(problem: Problem, state: State) -> State | None:
    """The same span, if the runs show the fields' sizes to be far from those that scaled it.

    The first guess misses a field that only a reaction excites.
    """
    if not state.field_squares:
        return None
    sizes = np.sqrt(np.mean(list(state.field_squares.values()), axis=0))
    moves = sizes > 0
    before = state.field_sizes[moves]
    if not moves.any() or (before.all() and np.ptp(np.log10(sizes[moves] / before)) < 1):
        return None
    old = state.space
    scaling = Scaling.of(problem.fom, sizes[state.labels], state.labels)
    if np.array_equal(scaling.states, old.scaling.states):
        return None
    projection = next(p for p in problem.projections(scaling) if p.name == old.projection.name)
    problem.work.spend_on_test_basis(projection, old.order)
    space = replace(old, scaling=scaling).orthonormalized().tested_by(projection)
    change = space.coordinates(old.V)
    samples = {
        number: replace(part, q=padded(part.q, old.order) @ change.T)
        for number, part in state.samples.items()
    }
    norm = state.linearizations[-1].norm(scaling.states)
    # Errors in the old scaling no longer count.
    return replace(state, space=space, norm=norm, field_sizes=sizes, samples=samples, histories={})
