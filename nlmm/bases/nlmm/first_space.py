"""Where the greedy loop starts: two collocation points, and the runs' initial states."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nlmm.analysis.linearization import rounding_of_rhs
from nlmm.analysis.scaling import Scaling, field_labels, field_means
from nlmm.analysis.sizes import hidden_fields
from nlmm.arrays import Array, by_field
from nlmm.bases.nlmm.collocation import Record, collocate
from nlmm.bases.nlmm.evaluation import evaluated
from nlmm.bases.nlmm.intermediate import mixtures
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.space import Space
from nlmm.bases.nlmm.state import Linearization, State
from nlmm.errors import NumericalError
from nlmm.linalg.pencil import Factorization, Pencil, SingularError
from nlmm.linalg.solver import LOOSE_SOLVE
from nlmm.linalg.subspaces import numerical_rank
from nlmm.precision import EPS
from nlmm.roms.interface import Samples
from nlmm.simulation.newton import Newton


@dataclass(frozen=True, eq=False)
class _Point:
    record: Record
    factor: Factorization
    u: Array
    v: Array


def first_state(problem: Problem) -> State:
    """The first space, with a run of its ROM for each training run."""
    fom, model = problem.fom, problem.point.model
    inputs, forcings = _distinct_forcings(problem)
    points = _collocation_points(problem, inputs)
    problem.work.spend_on_linearizations(2 * len(points))
    moved = [start for start in problem.starts if start is not None]
    changes = np.nan_to_num(np.transpose([*(p.v for p in points), *moved]), posinf=0, neginf=0)
    sizes = np.sqrt(np.mean(changes**2, axis=1))
    hidden = hidden_fields(fom, sizes, inputs[0])
    labels = field_labels(fom) if hidden is None else hidden.labels
    scaling = Scaling.of(fom, sizes, labels)
    field_sizes = np.sqrt(field_means(sizes**2, labels))

    space = Space.empty(scaling, next(problem.projections(scaling)), problem.max_order)
    if moved:
        space = _with_starts(space, np.transpose(moved))
        forcings = np.column_stack([forcings, model.E @ moved[0]])
    for point in points:
        count = SETTINGS.first_moments * forcings.shape[1]
        problem.work.spend_on_vectors(space.projection, count + SETTINGS.directions, space.order)
        blocks = space.moments(model.E, forcings, [point.factor], count)
        space = space.appended([*blocks, space.new_columns(point.v[:, None], blocks)])
    if not space.order:
        raise NumericalError("the training input does not move the model from its initial state")

    q = space.coordinates(changes[:, : len(points)]).T
    u = np.array([point.u for point in points])
    samples = {}
    for number, run in enumerate(problem.training.runs):
        known = np.vstack([q, problem.initial_state(space, number)])
        at = Samples.at_defaults(fom.at(run.mu), known, np.vstack([u, run.inputs[0]]))
        samples[number] = mixtures(at)
    linearizations = tuple(Linearization(p.factor, p.record.shift, model.mu) for p in points[::-1])
    norm = linearizations[-1].norm(scaling.states)
    linearizations = linearizations[: problem.kept_factorizations]
    records = tuple(point.record for point in points)
    state = State(space, norm, labels, field_sizes, linearizations, records, samples)
    return evaluated(problem, state, list(samples))


def _collocation_points(problem: Problem, inputs: Array) -> list[_Point]:
    """With a fast and a slow shift. Where Newton fails, the linearisation at rest stands in."""
    model, grid = problem.point.model, problem.training.grid
    newton = Newton(model, rtol=SETTINGS.safety * LOOSE_SOLVE)  # only their span matters
    shifts = np.geomspace(1 / grid.dt, 2 / grid.t_end, 5)[1::2]
    guess = np.zeros(model.n_states)
    points = []
    for number, (shift, u) in enumerate(zip(shifts, itertools.cycle(inputs))):
        solved = collocate(newton, (number, 0.0), 1.0, shift, u, guess, persist=False)
        if solved.v is not None:
            guess = solved.v
            points.append(_Point(solved.record, newton.factorization, u, solved.v))
            continue
        try:
            factor = Pencil(model.E).factorize(problem.point.J, shift)
        except SingularError:
            continue
        v = factor.solve(model.rhs(model.x0, u), tolerance=LOOSE_SOLVE)
        points.append(_Point(solved.record, factor, u, v))
    if not points:
        raise NumericalError(
            "shift * E - J is singular or not finite at the initial state, for each shift tried"
        )
    return points


def _distinct_forcings(problem: Problem) -> tuple[Array, Array]:
    """A few rows u of the inputs, the strongest first, and the independent columns f(x0, u)."""
    model = problem.point.model
    inputs = _spanning_rows(problem.training.inputs)
    forcings = np.transpose([model.rhs(model.x0, u) for u in inputs])
    forcings[:, ~np.isfinite(forcings).all(axis=0)] = 0
    # Each field counts alike, unless all that it has is the rounding of a state at rest.
    is_clear = np.abs(forcings) > rounding_of_rhs(problem.point.J, model.x0)[:, None]
    parts = by_field(np.where(is_clear, forcings, 0) if is_clear.any() else forcings, model.fields)
    comparable = np.vstack([part / (np.abs(part).max() or 1.0) for part in parts])
    triangle, order = scipy.linalg.qr(comparable, mode="r", pivoting=True)
    rank = numerical_rank(np.abs(triangle.diagonal()), np.sqrt(EPS))
    chosen = order[: np.clip(rank, 1, SETTINGS.directions)]  # the residual finds the others
    return inputs[chosen], forcings[:, chosen]


def _spanning_rows(inputs: Array) -> Array:
    """Rows of which all the others are affine combinations, whatever the units and zero points."""
    ranges = np.ptp(inputs, axis=0)
    spread = (inputs - inputs[0])[:, ranges > 0] / ranges[ranges > 0]
    with_constant = np.column_stack([spread, np.ones(len(inputs))])
    order = scipy.linalg.qr(with_constant.T, mode="r", pivoting=True)[1]
    return inputs[order[: with_constant.shape[1]]]


def _with_starts(space: Space, starts: Array) -> Space:
    """A run must start exactly where the FOM's does: no residual would show the difference."""
    # The second pass finds what was too weak beside the first's directions.
    space = space.extended(starts).extended(starts)
    if space.is_full:
        raise NumericalError(
            f"the runs' initial states alone fill the intermediate ROM of order {space.order}: "
            "raise max_order, or train on fewer"
        )
    return space
