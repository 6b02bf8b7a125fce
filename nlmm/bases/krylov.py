"""Linear moment matching by rational Krylov spaces. A nonlinear model is linearised for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nlmm.analysis.transfer import Resolvent
from nlmm.arrays import Array, Matrix, dense
from nlmm.bases import operating_points as points
from nlmm.bases.deflation import deflate
from nlmm.errors import InputError, NumericalError
from nlmm.linalg.pencil import Factorization
from nlmm.linalg.subspaces import (
    gram_schmidt,
    krylov_vectors,
    numerical_rank,
    real_parts,
    unit_columns,
)
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Complex, Count, Many
from nlmm.precision import ROUNDING
from nlmm.roms.interface import Basis, Traits
from nlmm.simulation.runs import Case

# Dropping a column loses a matched moment, so only what is rounding is dropped. Gram-Schmidt
# judges each column by itself, which leaves more rounding than a singular value has.
_DEPENDENT_BY_GRAM_SCHMIDT = 1e-13


@dataclass(frozen=True)
class Condition:
    """Match this many moments at a shift, along a tangential direction or for the whole block."""

    shift: complex
    direction: Array | None
    moments: int


class Options(points.LinearizingOptions):
    shifts: Many[Complex]
    """Expansion points. A complex one brings its conjugate along."""
    moments: Many[Count] = Field([1])
    """Moments at each shift: one number, or one a shift."""
    directions: Many[Many[Complex]] | None = None
    """A right tangential direction for each shift. The default is block interpolation."""
    sides: Literal[1, 2] = 1
    """2 adds the output Krylov space as W (Petrov-Galerkin), which doubles the matched moments."""
    output_shifts: Many[Complex] | None = None
    """The shifts of W. The default is `shifts`."""
    output_moments: Many[Count] | None = None
    """Moments at each output shift. The default is `moments`."""
    left_directions: Many[Many[Complex]] | None = None
    """A left tangential direction for each output shift."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sides == 1 and (self.output_shifts or self.output_moments or self.left_directions):
            raise ValueError("output_shifts, output_moments and left_directions need sides: 2")
        self.conditions()
        return self

    def conditions(self) -> list[list[Condition]]:
        """Those of the input side and, with two sides, those of the output side."""
        sides = [_conditions(self.shifts, self.directions, self.moments)]
        if self.sides == 2:
            shifts = self.output_shifts or self.shifts
            moments = self.output_moments or self.moments
            sides.append(_conditions(shifts, self.left_directions, moments))
        return sides

    def check(self, fom: Model) -> None:
        super().check(fom)
        for key, size in (("directions", fom.n_inputs), ("left_directions", fom.n_outputs)):
            if any(len(direction) != size for direction in getattr(self, key) or []):
                raise InputError(f"{key}: each needs {size} entries")


def _conditions(
    shifts: list[complex], directions: list[list[complex]] | None, moments: list[int]
) -> list[Condition]:
    if {len(moments), len(directions or shifts)} - {1, len(shifts)}:
        raise ValueError("moments and directions need one entry, or one for each shift")
    conditions = []
    for index, shift in enumerate(shifts):
        direction = np.array(directions[index % len(directions)]) if directions else None
        conditions.append(Condition(shift, direction, moments[index % len(moments)]))
    return conditions


TRAITS = Traits(own_order=lambda options: options.sides == 2, takes_singular_mass=True)


def basis(fom: Model, options: Options, cases: Sequence[Case]) -> Basis:
    """The spaces of all parameter points are joined, so the moments match at each of them."""
    inputs, outputs, acting = [], [], []
    has_hidden_inputs = False
    for point in points.operating_points(fom, options, cases, options.operating_input):
        hidden = point.hidden_inputs
        has_hidden_inputs |= bool(hidden.size)
        spaces = rational_krylov(point.lti, Resolvent(point.lti), options.conditions(), hidden)
        inputs.append(np.hstack([spaces[0], point.starts]))
        outputs += spaces[1:]
        acting.append(point.acting_inputs)
    notes = points.notes_on(fom, acting)
    if not any(columns.any() for columns in inputs):
        raise NumericalError("the Krylov space is empty: no input acts along these directions")
    if options.sides == 1:
        V, sigma = deflate(np.hstack(inputs))
        return Basis(V[:, : numerical_rank(sigma, ROUNDING)], sigma).noting(notes)
    V = gram_schmidt(np.hstack(inputs), _DEPENDENT_BY_GRAM_SCHMIDT)[0]
    W = gram_schmidt(np.hstack(outputs), _DEPENDENT_BY_GRAM_SCHMIDT)[0]
    if V.shape != W.shape:
        if len(inputs) == 1 and not has_hidden_inputs:  # then the options alone decide the sizes
            raise NumericalError(
                f"the input Krylov space has {V.shape[1]} independent columns and the output one "
                f"{W.shape[1]}, but two sides need as many of each: give tangential directions, "
                "or other output_moments"
            )
        V, W = _filled(V, W, fom.E.T), _filled(W, V, fom.E)
    if has_hidden_inputs:
        notes += ("the response to the initial state is matched too",)
    return Basis(V, np.ones(V.shape[1]), W).noting(notes)


def _filled(short: Array, long: Array, E: Matrix) -> Array:
    """The smaller basis, with those directions of the larger one that it does not test.

    Further columns spoil no matched moment. A basis that is not the smaller is returned as it is.
    """
    if short.shape[1] >= long.shape[1]:
        return short
    right = np.linalg.svd(short.T @ (E @ long))[2]
    return np.linalg.qr(np.hstack([short, long @ right[short.shape[1] :].T]))[0]


def rational_krylov(
    lti: MatrixModel,
    resolvent: Callable[[complex], Factorization],
    sides: Sequence[Sequence[Condition]],
    hidden_inputs: Array | None = None,
) -> list[Array]:
    """Real unit columns that span the input Krylov space and, if given, the output one.

    A shift and its conjugate share one factorisation, and so do the two sides.
    """
    blocks = dense(lti.B), dense(lti.C).T
    by_shift: dict[complex, list[tuple[int, Condition]]] = {}
    for side, conditions in enumerate(sides):
        for condition in _merged(conditions):
            upper = complex(condition.shift.real, abs(condition.shift.imag))
            by_shift.setdefault(upper, []).append((side, condition))
    spaces: list[list[Array]] = [[] for _ in sides]
    for shift, conditions_here in by_shift.items():
        factor = resolvent(shift)
        for side, condition in conditions_here:
            is_output = side == 1
            block = blocks[side]
            if condition.direction is not None:
                block = block @ condition.direction[:, None]
            if condition.shift.imag < 0:
                block = block.conj()
            if hidden_inputs is not None and not is_output:
                block = np.hstack([block, hidden_inputs])
            first = factor.solve(block, transpose=is_output)
            vectors = krylov_vectors(factor, lti.E, first, condition.moments, is_output)
            spaces[side].append(real_parts(vectors))
    return [unit_columns(np.hstack(space)) for space in spaces]


def _merged(conditions: Sequence[Condition]) -> list[Condition]:
    """A shift that is repeated, with the same direction, asks for higher moments."""
    merged: dict[tuple[complex, bytes], Condition] = {}
    for condition in conditions:
        key = condition.shift, b"" if condition.direction is None else condition.direction.tobytes()
        earlier = merged[key].moments if key in merged else 0
        merged[key] = replace(condition, moments=earlier + condition.moments)
    return list(merged.values())
