"""How the orthonormal vectors of a growing space, its shapes, become the V and W of a projection.

The choice decides whether the intermediate ROM is stable, so it follows the model's structure.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from nlmm.analysis.second_order import SecondOrder
from nlmm.analysis.units import Units
from nlmm.arrays import Array


class Structure(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]  # so that `replace` can give it other units

    @property
    def units(self) -> Units | None:
        """The weights of states and equations, if the model needs any."""

    @property
    def columns_a_shape(self) -> int:
        """How many columns of V each shape gives."""

    @property
    def fixed_columns(self) -> int:
        """How many columns of V come before those of the shapes."""

    def measures(self, n: int, adjoint: bool) -> Array:
        """The weight of each state, or each adjoint state, in an error."""

    def shapes(self, states: Array) -> Array:
        """Shapes whose V spans these columns."""

    def adjoint_shapes(self, adjoints: Array) -> Array:
        """Shapes whose W spans these columns."""

    def states(self, shapes: Array) -> Array:
        """One column of V for each shape."""

    def cleaned(self, shapes: Array) -> Array:
        """The shapes without the rounding errors that would break the structure."""

    def sides(self, shapes: Array) -> tuple[Array, Array]:
        """V and W. More shapes must only append columns to them."""


def weighted(columns: Array, units: Units | None) -> Array:
    """Columns of states, with all fields of one size."""
    return columns if units is None else units.states[:, None] * columns


@dataclass(frozen=True)
class Plain:
    """A Galerkin projection of the model in its units."""

    units: Units | None
    columns_a_shape = 1

    @property
    def fixed_columns(self) -> int:
        return 0

    def measures(self, n: int, adjoint: bool) -> Array:
        if self.units is None:
            return np.ones(n)
        return 1 / np.abs(self.units.equations) if adjoint else self.units.states

    def shapes(self, states: Array) -> Array:
        return weighted(states, self.units)

    def adjoint_shapes(self, adjoints: Array) -> Array:
        return adjoints if self.units is None else adjoints / self.units.equations[:, None]

    def states(self, shapes: Array) -> Array:
        return shapes if self.units is None else shapes / self.units.states[:, None]

    def cleaned(self, shapes: Array) -> Array:
        return shapes

    def sides(self, shapes: Array) -> tuple[Array, Array]:
        V = self.states(shapes)
        return V, V if self.units is None else self.units.test_basis(V)


@dataclass(frozen=True)
class Stabilized(Plain):
    """For a stable model whose Galerkin projections are not."""

    test_basis: Callable[[Array], Array]

    def sides(self, shapes: Array) -> tuple[Array, Array]:
        V = self.states(shapes)
        return V, self.test_basis(V)


@dataclass(frozen=True)
class Mechanical:
    """Positions and velocities share their shapes, so that the ROM is of second order too."""

    units: Units | None
    form: SecondOrder
    rate: float  # a typical frequency, which brings the velocities to the size of the positions
    columns_a_shape = 2
    fixed_columns = 0

    def measures(self, n: int, adjoint: bool) -> Array:
        weights = Plain(self.units).measures(n, adjoint).copy()
        if adjoint:
            weights[self.form.kinematic] = 0  # the shapes span the other half only
        return weights

    def shapes(self, states: Array) -> Array:
        form = self.form
        parts = [form.shapes_of(states[form.velocities]), states[form.positions]]
        return self._weights * np.hstack(parts)

    def adjoint_shapes(self, adjoints: Array) -> Array:
        return self._weights * adjoints[self.form.forces]

    def states(self, shapes: Array) -> Array:
        return self.sides(shapes)[0][:, ::2]

    def cleaned(self, shapes: Array) -> Array:
        return shapes

    def sides(self, shapes: Array) -> tuple[Array, Array]:
        return self.form.bases(shapes / self._weights, self.rate)

    @property
    def _weights(self) -> Array | float:
        return 1.0 if self.units is None else self.units.states[self.form.positions, None]
