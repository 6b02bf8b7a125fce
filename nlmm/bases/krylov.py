"""Linear moment matching by rational Krylov spaces. A nonlinear model is linearised for it."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nlmm.analysis.linearization import linearize
from nlmm.analysis.transfer import Resolvent, krylov_vectors
from nlmm.arrays import Array, dense
from nlmm.bases.deflation import deflate
from nlmm.errors import InputError, NumericalError
from nlmm.linalg.subspaces import gram_schmidt, numerical_rank, real_parts, unit_columns
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Complex, Count, Many
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Traits

# A shift, a tangential direction (None: the whole block), and how many moments to match there.
Condition = tuple[complex, Array | None, int]


class Options(interface.Options):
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
        right = self.shifts, self.directions, self.moments
        left = (
            self.output_shifts or self.shifts,
            self.left_directions,
            self.output_moments or self.moments,
        )
        sides = []
        for shifts, directions, moments in (right, left)[: self.sides]:
            if {len(moments), len(directions or shifts)} - {1, len(shifts)}:
                raise ValueError("moments and directions need one entry, or one for each shift")
            sides.append(
                [
                    (
                        shift,
                        np.array(directions[i % len(directions)]) if directions else None,
                        moments[i % len(moments)],
                    )
                    for i, shift in enumerate(shifts)
                ]
            )
        return sides

    def check(self, fom: Model) -> None:
        for key, size in (("directions", fom.n_inputs), ("left_directions", fom.n_outputs)):
            if any(len(direction) != size for direction in getattr(self, key) or []):
                raise InputError(f"{key}: each needs {size} entries")


TRAITS = Traits(own_order=lambda options: options.sides == 2)


def basis(fom: Model, options: Options) -> Basis:
    spaces = rational_krylov(linearize(fom), *options.conditions())
    notes = () if fom.is_linear else ("from the linearisation at the initial state",)
    if options.sides == 1:
        V, sigma = deflate(spaces[0])
        return Basis(V[:, : numerical_rank(sigma, 1e-14)], sigma, notes=notes)
    V, W = two_sided(*spaces)
    return Basis(V, np.ones(V.shape[1]), W, notes=notes)


def rational_krylov(lti: MatrixModel, *sides: Sequence[Condition]) -> list[Array]:
    """Real unit columns that span the input Krylov space and, if given, the output one.

    A shift and its conjugate share one factorisation, and so do the two sides.
    """
    resolvent, B, C = Resolvent(lti), dense(lti.B), dense(lti.C)
    # A model that does not start at rest is driven by f(x0, 0) too, as by one more input.
    drift = lti.constant[:, None] if lti.constant.any() and len(sides) == 1 else B[:, :0]
    merged: dict[complex, list[tuple[int, Array, int]]] = {}
    for side, conditions in enumerate(sides):
        counts: dict[tuple[complex, bytes], tuple[Array, int]] = {}
        for shift, direction, moments in conditions:
            block = (B, C.T)[side]
            block = block if direction is None else (block @ direction)[:, None]
            key = shift, b"" if direction is None else direction.tobytes()
            earlier = counts.get(key, (block, 0))[1]  # a repeated shift means higher moments
            counts[key] = block, earlier + moments
        for (shift, _), (block, moments) in counts.items():
            block = np.hstack([block.conj() if shift.imag < 0 else block, drift])
            merged.setdefault(complex(shift.real, abs(shift.imag)), []).append(
                (side, block, moments)
            )
    spaces: list[list[Array]] = [[] for _ in sides]
    for shift, jobs in merged.items():
        factor = resolvent(shift)
        for side, block, moments in jobs:
            first = factor.solve(block, transpose=side == 1)
            spaces[side].append(
                real_parts(krylov_vectors(factor, lti.E, first, moments, side == 1))
            )
    return [unit_columns(np.hstack(space)) for space in spaces]


def two_sided(inputs: Array, outputs: Array) -> tuple[Array, Array]:
    """Orthonormal V and W without their dependent columns."""
    V, W = (gram_schmidt(columns, 1e-13)[0] for columns in (inputs, outputs))
    if V.shape != W.shape:
        raise NumericalError(
            f"the input Krylov space has {V.shape[1]} independent columns and the output one "
            f"{W.shape[1]}, but two sides need as many of each: give tangential directions, "
            "or other output_moments"
        )
    return V, W
