"""IRKA: shifts and directions that meet the first-order conditions of the least H2 error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg
from pydantic import Field

from nlmm.analysis.spectrum import frequency_range
from nlmm.analysis.transfer import Resolvent
from nlmm.arrays import Array, Matrix, dense, scaled
from nlmm.bases import interpolation
from nlmm.bases import operating_points as points
from nlmm.bases.interpolation import Interpolation, optimal_shifts
from nlmm.errors import InputError
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Complex, Count, Many, Positive
from nlmm.precision import CANCELLED
from nlmm.roms.interface import Basis, Traits, always
from nlmm.simulation.runs import Case

_GAIN_SAMPLES = 8  # shifts across the spectrum at which the gains are measured
_BALANCING_PASSES = 50
# The H2 norm judges an impulse, but the drift is a step, whose errors add up over time.
_DRIFT_WEIGHT = 10.0
_OTHER_UNITS = 1e3  # inputs or outputs whose gains differ by more are taken to be in other units


class Options(points.LinearizingOptions):
    order: Count
    """The ROM's order."""
    shifts: Many[Complex] | None = None
    """Starting shifts, a complex one counting twice. By default the best of four starts is kept."""
    shift_tolerance: Positive = interpolation.SHIFT_TOLERANCE
    """The relative change of the shifts at which IRKA has converged."""
    max_iterations: Count = Field(interpolation.MAX_ITERATIONS, le=100_000)
    """Iterations for each start."""

    def check(self, fom: Model) -> None:
        super().check(fom)
        if self.order > fom.n_states:
            raise InputError(f"order: {self.order} exceeds the model's {fom.n_states} states")
        given = interpolation.upper_half(self.shifts or [])
        if self.shifts and interpolation.count_with_conjugates(given) != self.order:
            raise InputError(f"shifts: with their conjugates they must number {self.order}")


TRAITS = Traits(own_order=always)


def basis(fom: Model, options: Options, cases: Sequence[Case], stabilize: bool) -> Basis:
    """IRKA runs at each parameter point. What several ROMs have in common is found by balancing."""
    # Declared fields say that the quantities have different units.
    spread = _OTHER_UNITS if len(fom.fields) == 1 else 1.0
    results: list[Interpolation] = []
    gramians, acting = [], []
    remarks: dict[str, None] = {}  # an ordered set
    for point in points.operating_points(fom, options, cases, options.operating_input):
        lti, is_weighted = _weighted(point, spread if stabilize else np.inf)
        if is_weighted:
            remarks["its inputs and outputs were weighted to one size"] = None
        if point.hidden_inputs.size:
            remarks["the initial state counts as a further input"] = None
        found = _at_point(lti, options, results[-1] if results else None)
        if len(options.mu or cases) > 1:
            gramians.append(_gramian_factors(lti, found))
        acting.append(point.acting_inputs)
        results.append(found)
    worst = min(results, key=lambda found: (found.stable, found.converged))
    notes = (*remarks, *points.notes_on(fom, acting))
    is_sound = worst.converged and worst.stable
    single = Basis(worst.V, np.ones(options.order), worst.W).noting(
        notes=(worst.verdict, *notes) if is_sound else notes,
        warnings=() if is_sound else (worst.verdict,),
    )
    if len(results) > 1:
        V, W = _common_spaces(fom.E, gramians, options.order)
        return replace(single, V=V, W=W)
    extra = {"shifts": worst.shifts, "right_directions": worst.right, "left_directions": worst.left}
    return replace(single, extra=extra)


def _at_point(lti: MatrixModel, options: Options, last: Interpolation | None) -> Interpolation:
    """The last point's shifts are a good start, and save trying four."""
    limits = options.shift_tolerance, options.max_iterations
    if last is not None:
        start = interpolation.with_any_directions(lti, last.shifts - last.discount)
        found = optimal_shifts(lti, options.order, start, *limits)
        if found.converged and found.stable:
            return found
    if not options.shifts:
        return optimal_shifts(lti, options.order, None, *limits)
    start = interpolation.with_any_directions(lti, interpolation.upper_half(options.shifts))
    return optimal_shifts(lti, options.order, start, *limits)


def _weighted(point: points.LinearizedPoint, spread: float) -> tuple[MatrixModel, bool]:
    """The model with its hidden inputs, and whether its own inputs and outputs were weighted.

    The H2 norm adds up all inputs and outputs, so the one with the largest numbers would decide
    everything. They are brought to one size if their gains differ by more than `spread`.
    """
    lti, m = point.lti, point.lti.n_inputs
    B = np.hstack([dense(lti.B), point.hidden_inputs])
    outputs, inputs = np.ones(lti.n_outputs), np.ones(B.shape[1])
    is_weighted = False
    if len(inputs) > 1 or len(outputs) > 1:
        squares = _squared_gains(lti, B)
        for _ in range(_BALANCING_PASSES):
            outputs = _reciprocal_root(squares @ inputs**2)
            inputs = _reciprocal_root(outputs**2 @ squares)
        is_weighted = max(_spread(outputs), _spread(inputs[:m])) > spread
        if not is_weighted:
            outputs = np.ones(lti.n_outputs)
            gains = np.sqrt(squares.sum(axis=0))
            inputs = (gains[:m].max(initial=0) or 1.0) * _reciprocal_root(gains**2)
            inputs[:m] = 1
        inputs[m : m + point.drift.shape[1]] *= _DRIFT_WEIGHT
    return MatrixModel(lti.A, B * inputs, scaled(lti.C, outputs, None), E=lti.E), is_weighted


def _squared_gains(lti: MatrixModel, B: Array) -> Array:
    """About the squared H2 norm from each input to each output, shape (p, inputs)."""
    resolvent = Resolvent(lti)
    low, high = frequency_range(lti)
    squares = np.zeros((lti.n_outputs, B.shape[1]))
    for rate in np.geomspace(low, high, _GAIN_SAMPLES):
        X = resolvent.near(rate * (1 + 1j))[1].solve(B)
        gains = np.abs(lti.C @ X)
        gains[gains < CANCELLED * (abs(lti.C) @ np.abs(X))] = 0
        squares += rate * gains**2
    return squares


def _reciprocal_root(squares: Array) -> Array:
    """An input or output without any gain gets no weight."""
    return np.divide(1, np.sqrt(squares), out=np.zeros(len(squares)), where=squares > 0)


def _spread(weights: Array) -> float:
    present = weights[weights > 0]
    return float(present.max() / present.min()) if present.size else 1.0


def _gramian_factors(lti: MatrixModel, found: Interpolation) -> tuple[Array, Array]:
    """X and Y whose X X^T and Y Y^T are the ROM's Gramians in the full states, at unit norm."""
    V, W = found.V, found.W
    W = np.linalg.solve(W.T @ (lti.E @ V), W.T).T  # so that the ROM's E is the identity
    A = W.T @ (lti.A @ V) - found.discount * np.eye(V.shape[1])
    factors = []
    for columns, matrix, block in ((V, A, W.T @ lti.B), (W, A.T, dense(lti.C @ V).T)):
        gramian = scipy.linalg.solve_sylvester(matrix, matrix.T, -block @ block.T)
        values, vectors = np.linalg.eigh(gramian)
        factor = columns @ (vectors * np.sqrt(np.abs(values)))
        factors.append(factor / np.linalg.norm(factor))
    return factors[0], factors[1]


def _common_spaces(
    E: Matrix, gramians: Sequence[tuple[Array, Array]], order: int
) -> tuple[Array, Array]:
    """Balanced truncation with the sums of the Gramians over the parameter points."""
    X = np.hstack([reached for reached, _ in gramians])
    Y = np.hstack([seen for _, seen in gramians])
    left, _, right = np.linalg.svd(Y.T @ (E @ X))
    return np.linalg.qr(X @ right[:order].T)[0], np.linalg.qr(Y @ left[:, :order])[0]
