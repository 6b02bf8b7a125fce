"""Projection: W^T E V q' = W^T f(x0 + V q, u). Exact, but each step still costs O(n)."""

from typing import Literal

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import UnsupportedError
from nlmm.linalg.mass import is_singular, solve_mass
from nlmm.models.model import Model
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Builder, Traits


class Options(interface.Options):
    projection: Literal["descriptor", "explicit"] = "descriptor"
    """`descriptor` gives V^T E V q' = V^T f; `explicit` is the paper's q' = V^T E^-1 f."""

    def check(self, fom: Model) -> None:
        if self.projection == "explicit" and is_singular(fom.E):
            raise UnsupportedError("projection: explicit needs E^-1, but E is singular")


TRAITS = Traits(takes_singular_mass=True)


def rom(fom: Model, basis: Basis, options: Options) -> Builder:
    return lambda order: fom.projected(*sides(fom, basis, order, options))


def sides(fom: Model, basis: Basis, order: int, options: Options) -> tuple[Array, Array]:
    """V and W of that order. A basis with a W of its own has already chosen the projection."""
    V = np.ascontiguousarray(basis.V[:, :order])
    if basis.W is not None:
        return V, basis.W[:, :order]
    if options.projection == "explicit":
        weighted = V if basis.units is None else basis.units.states[:, None] ** 2 * V
        return V, solve_mass(fom.E, weighted, transpose=True)
    return V, V if basis.units is None else basis.units.test_basis(V)
