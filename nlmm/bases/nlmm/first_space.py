"""The space that auto_nlmm starts from: two collocation points, and the runs' initial states."""

from dataclasses import dataclass

import numpy as np

from nlmm.analysis.second_order import second_order
from nlmm.analysis.sizes import hidden_fields
from nlmm.analysis.units import Units, field_labels, field_means, may_need_units
from nlmm.arrays import Array
from nlmm.bases.nlmm.constrained import constrained
from nlmm.bases.nlmm.intermediate import mixtures
from nlmm.bases.nlmm.linearizations import (
    Linearizations,
    distinct_inputs,
    drives_of,
    slowest_rate,
    strongest,
    without_units,
)
from nlmm.bases.nlmm.space import Space
from nlmm.bases.nlmm.structures import Mechanical, Plain, Structure
from nlmm.errors import NumericalError
from nlmm.linalg.solver import LOOSE_SOLVE
from nlmm.linalg.subspaces import unit_columns
from nlmm.models.model import Model
from nlmm.roms.interface import Samples
from nlmm.simulation.constraints import Constraints, constraints_of
from nlmm.simulation.integration import consistent_start
from nlmm.simulation.runs import Training

_MOMENTS = 3  # of each drive, at each of the first points


@dataclass(frozen=True)
class FirstSpace:
    space: Space
    starts: list[Array]  # the initial state of each run
    samples: list[Samples]  # for each run, where to interpolate before it has been simulated
    labels: Array  # the field of each state
    field_sizes: Array  # a first guess
    shift: float  # of the first factorisation


def first_space(
    fom: Model, training: Training, linearizations: Linearizations, max_order: int, stabilize: bool
) -> FirstSpace:
    grid = training.grid
    model = fom.at(training.runs[0].mu)
    starts = [consistent_start(fom, run) for run in training.runs]
    moved = [start - fom.x0 for start in starts if (start != fom.x0).any()]
    inputs = distinct_inputs(training.inputs)
    all_drives = drives_of(model, inputs)
    chosen = strongest(without_units(model, all_drives, inputs[0]))
    drives = unit_columns(all_drives[:, chosen])
    points = linearizations.collocate(model, inputs[chosen], grid)
    responses = [
        point.factor.solve(model.rhs(fom.x0, point.u), tolerance=LOOSE_SOLVE)
        if point.v is None
        else point.v
        for point in points
    ]
    changes = np.nan_to_num(np.transpose([*responses, *moved]), posinf=0, neginf=0)
    squares = np.mean(changes**2, axis=1)
    hidden = hidden_fields(fom, np.sqrt(squares), points[0].u) if stabilize else None
    labels = field_labels(fom) if hidden is None else hidden.labels
    sizes = np.sqrt(field_means(squares, labels))
    sizes[sizes == 0] = sizes.max() or 1.0  # until a run has moved that field
    units = needed_units(fom, sizes, labels, training) if stabilize else None
    likely_state = fom.x0 + changes[:, : len(points)].mean(axis=1)
    if moved:
        likely_state += moved[0]
    u = points[0].u
    structure: Structure = Plain(units)
    if (constraints := constraints_of(model)) and _has_pressure(constraints):
        factor = points[0].factor
        structure = constrained(model, constraints, units, factor, all_drives, likely_state, u)
    elif stabilize and (form := second_order(model, likely_state, u)):
        structure = Mechanical(units, form, np.sqrt(slowest_rate(grid) / grid.dt))
    space = Space(fom, structure, min(max_order, fom.n_states - 1))
    if moved:
        _add_starts(space, np.transpose(moved))
        drives = np.column_stack([drives, unit_columns(model.E @ moved[0][:, None])])
    for point, response in zip(points, responses, strict=True):
        space.add_moments(drives, [point.factor], _MOMENTS * drives.shape[1])
        space.add(response[:, None])
    if not space.order:
        raise NumericalError("the training input does not move the model from its initial state")
    q = space.coordinates(changes[:, : len(points)]).T
    samples = []
    for run, start in zip(training.runs, starts, strict=True):
        known = Samples.at_defaults(fom.at(run.mu), q, np.array([point.u for point in points]))
        if (start != fom.x0).any():
            known.q[-1:] = space.coordinates((start - fom.x0)[:, None]).T
        samples.append(mixtures(known))
    return FirstSpace(space, starts, samples, labels, sizes, abs(linearizations.records[0].shift))


def needed_units(fom: Model, field_sizes: Array, labels: Array, training: Training) -> Units | None:
    """None if the model's fields, and its equations, are of one size as they are."""
    u = training.runs[0].inputs[0]
    if len(field_sizes) == 1 and not may_need_units(fom, u):
        return None
    units = Units.of(fom, field_sizes[labels], u, labels)
    return units if units.is_needed else None


def _has_pressure(constraints: Constraints) -> bool:
    """Whether the index is 2, and each multiplier is a state of its own."""
    return constraints.index == 2 and constraints.directions.nnz == len(constraints.multipliers)


def _add_starts(space: Space, changes: Array) -> None:
    """A run must start exactly where the FOM's does: no residual would show the difference."""
    for _ in range(2):  # the second pass finds what was too weak beside the first's directions
        space.add(changes)
    if space.is_full:
        raise NumericalError(
            f"the runs' initial states alone fill the intermediate ROM of order {space.order}: "
            "raise max_order, or train on fewer"
        )
