"""Modal truncation: the lowest eigenmodes at x0, and the static response to each input.

A model of positions and velocities gets its undamped modes, and its ROM is of second order too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse as sp

from nlmm.analysis.scaling import Scaling
from nlmm.analysis.second_order import SecondOrder, second_order
from nlmm.analysis.sizes import probed_sizes
from nlmm.arrays import Array, dense
from nlmm.bases import nominal
from nlmm.bases.eigenmodes import Eigenproblem, Mode
from nlmm.bases.operating_points import LinearizedPoint, notes_on, operating_points
from nlmm.linalg.pencil import factorize
from nlmm.linalg.subspaces import (
    RANK_TOLERANCE,
    extended,
    gram_schmidt,
    orthogonal_part,
    unit_columns,
)
from nlmm.models.model import Model
from nlmm.options import Count
from nlmm.roms.interface import Basis, Request, Traits, always, never
from nlmm.simulation.constraints import constraints_of
from nlmm.simulation.runs import Case, Training

_USUAL_MODES = 100
_LEAST_SHARE = 1e2 * RANK_TOLERANCE  # a mode that nothing excites is still no rounding noise


class Options(nominal.Options):
    modes: Count | None = None
    """How many of the lowest modes to compute. By default those that `r_defl` can hold, but at
    least 100 for a tolerance or for `ranking: participation`."""
    ranking: Literal["frequency", "participation"] = "frequency"
    """Which modes come first: the lowest, or those with most part in the static responses."""


TRAITS = Traits(
    wants_optional=always,
    does_without_optional=True,
    takes_scaled_model=never,  # scaling the fields of a structure would make K unsymmetric
    takes_singular_mass=True,
)


@dataclass(frozen=True, eq=False)
class _Group:
    """Columns that stay together, and the share of the static responses that ranks them."""

    vectors: Array
    share: float


def basis(
    fom: Model,
    options: Options,
    cases: Sequence[Case],
    stabilize: bool,
    request: Request,
    training: Training | None = None,
) -> Basis:
    """Rigid motions and static responses come first, so every ROM that holds them is exact at rest.

    Adding the static responses spans the same space as adding the residual vectors.
    """
    point = nominal.nominal_point(fom, options, cases, training)
    inputs = nominal.operating_input(options, training)
    sizes = probed_sizes(fom, training)
    scaling = Scaling.of(fom, sizes) if stabilize else Scaling.ones(fom.n_states)
    u = np.array(inputs or np.zeros(fom.n_inputs))
    form = second_order(fom, fom.x0 + sizes, u, may_be_massless=True)

    problem = _eigenproblem(point, form, scaling)
    wanted = _wanted_modes(options, request, form)
    finite = _finite_poles(fom) // (1 if form is None else 2)
    modes = problem.lowest_modes(wanted, finite)
    rigid = _beside([mode.vectors for mode in modes if problem.is_rigid(mode)], problem)
    elastic = _leading([mode for mode in modes if not problem.is_rigid(mode)], wanted)
    static = _static_vectors(point, form, problem, rigid)

    groups = _ranked(elastic, rigid, static, options.ranking)
    if len(options.mu or {tuple(case.mu.items()) for case in cases}) > 1:
        elsewhere = [
            _static_vectors(other, form, _eigenproblem(other, form, scaling), rigid)
            for other in operating_points(fom, options, cases, inputs)
        ]
        groups += _variations(np.hstack(elsewhere), np.hstack([rigid, static]), len(elsewhere))
    groups.sort(key=lambda group: -group.share)

    columns, shares = _nested(np.hstack([rigid, static]), groups, problem, form is None)
    warnings = []
    if (missing := min(wanted, finite) - columns.shape[1]) > 0:
        warnings.append(
            "the lowest poles are too close together to tell their modes apart, so the basis goes "
            f"on with moments of the static response after {columns.shape[1]} vectors"
        )
        columns = _with_moments(columns, static, problem, missing)
        shares = np.pad(shares, (0, columns.shape[1] - len(shares)), "edge")
    if form is None:
        found = Basis(columns / problem.weights[:, None], shares, scaling=scaling, keeps_order=True)
    else:
        V, W = _of_second_order(columns, form, problem, elastic)
        W /= np.linalg.norm(W.T @ (fom.E @ V), axis=1)  # so that no unit is left in the ROM's E
        shares = shares.repeat(2)
        found = Basis(V, shares, W, scaling=scaling, keeps_order=True, projection="second_order")
    return found.noting(notes_on(fom, [point.acting_inputs]), warnings)


def _eigenproblem(
    point: LinearizedPoint, form: SecondOrder | None, scaling: Scaling
) -> Eigenproblem:
    if form is None:
        return Eigenproblem.of_first_order(point.lti, scaling.states)
    return Eigenproblem.of_second_order(point.lti, form, scaling.states[form.positions])


def _wanted_modes(options: Options, request: Request, form: SecondOrder | None) -> int:
    if options.modes:
        return options.modes
    if request.order is None:
        return _USUAL_MODES
    held = request.order if form is None else (request.order + 1) // 2
    return held if options.ranking == "frequency" else max(held, _USUAL_MODES)


def _finite_poles(fom: Model) -> int:
    """Each algebraic equation takes one away, and so does each multiplier."""
    if constraints := constraints_of(fom):
        return fom.n_states - len(constraints.rows) - len(constraints.multipliers)
    return fom.n_states


def _beside(blocks: Sequence[Array], problem: Eigenproblem) -> Array:
    return np.hstack([np.zeros((len(problem.weights), 0)), *blocks])


def _leading(modes: Sequence[Mode], count: int) -> list[Mode]:
    """The first that hold so many vectors, or one more to keep a pair whole."""
    widths = np.array([mode.vectors.shape[1] for mode in modes])
    return list(modes[: int(np.sum(np.cumsum(widths) - widths < count))])


def _static_vectors(
    point: LinearizedPoint, form: SecondOrder | None, problem: Eigenproblem, rigid: Array
) -> Array:
    """Unit columns: the static response to each input and to f(x0), and the runs' starts."""
    loads = np.hstack([dense(point.lti.B), point.drift])
    shapes = point.starts
    if form is not None:
        # A load on the kinematic equations stands for a velocity, which acts through the damping.
        velocities = -factorize(form.right).solve(loads[form.kinematic])
        damping = sp.csr_array(point.lti.A)[form.forces][:, form.velocities]
        loads = loads[form.forces] + damping @ velocities
        moving = np.hstack([velocities, shapes[form.velocities]])
        shapes = np.hstack([shapes[form.positions], form.shapes_of(moving)])
    responses = problem.static_responses(loads, rigid)
    columns = np.hstack([responses, problem.weights[:, None] * shapes])
    return unit_columns(columns[:, columns.any(axis=0)])


def _ranked(modes: Sequence[Mode], rigid: Array, static: Array, ranking: str) -> list[_Group]:
    """A mode's share is the part of the static responses that it adds to the lower modes."""
    known = gram_schmidt(rigid)[0]
    shares = np.zeros(len(modes))
    for index, mode in enumerate(modes):
        size = known.shape[1]
        known = extended(known, mode.vectors)
        shares[index] = np.linalg.norm(known[:, size:].T @ static)
    if ranking == "frequency":  # a mode then counts for as much as any above it
        shares = np.maximum.accumulate(shares[::-1])[::-1]
    shares = np.clip(shares, _LEAST_SHARE, 1)
    return [_Group(mode.vectors, share) for mode, share in zip(modes, shares, strict=True)]


def _variations(elsewhere: Array, known: Array, points: int) -> list[_Group]:
    """The principal directions in which the parameters change the static responses."""
    changes = orthogonal_part(elsewhere, gram_schmidt(known)[0]) / np.sqrt(points)
    U, sigma, _ = np.linalg.svd(changes, full_matrices=False)
    return [_Group(U[:, [k]], min(sigma[k], 1)) for k in np.flatnonzero(sigma > _LEAST_SHARE)]


def _nested(
    first: Array, groups: Sequence[_Group], problem: Eigenproblem, aligns_pairs: bool
) -> tuple[Array, Array]:
    """Orthonormal columns in this order, and the share of each.

    With `aligns_pairs` no even order cuts a complex pair. Where one would, the next real mode is
    moved in front of the pair or, if there is none, the next moment of the static response.
    """
    Q = gram_schmidt(first)[0]
    shares = [1.0] * Q.shape[1]
    waiting = list(groups)
    while waiting:
        share = waiting[0].share
        if aligns_pairs and Q.shape[1] % 2 and waiting[0].vectors.shape[1] == 2:
            single = next((group for group in waiting if group.vectors.shape[1] == 1), None)
            if single is None:
                Q = extended(Q, problem.inverted(first[:, -1:]))
            else:
                waiting.remove(single)
                Q = extended(Q, single.vectors)
        Q = extended(Q, waiting.pop(0).vectors)
        shares += [share] * (Q.shape[1] - len(shares))
    return Q, np.array(shares)


def _with_moments(Q: Array, static: Array, problem: Eigenproblem, count: int) -> Array:
    """Static corrections of higher order, by Arnoldi's method."""
    most = Q.shape[1] + count
    block = static
    while block.size and (size := Q.shape[1]) < most:
        Q = extended(Q, problem.inverted(block))
        block = Q[:, size:]
    return Q


def _of_second_order(
    columns: Array, form: SecondOrder, problem: Eigenproblem, modes: Sequence[Mode]
) -> tuple[Array, Array]:
    """V and W, with a velocity and a position for each shape.

    The shapes test the forces too, unless K is unsymmetric, as it is once M has been divided out.
    """
    frequency = float(np.sqrt(abs(modes[0].eigenvalue))) if modes else 1.0
    V, W = form.bases(columns / problem.weights[:, None], frequency)
    if form.stiffness is None:
        W[form.forces, 0::2] = np.linalg.qr(problem.test_vectors(columns))[0]
    return V, W
