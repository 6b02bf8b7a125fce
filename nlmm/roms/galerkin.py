"""Projection: W^T E V q' = W^T f(x0 + V q, u). Exact, but each step still costs O(n)."""

from typing import Literal

from nlmm.errors import UnsupportedError
from nlmm.linalg.mass import is_singular
from nlmm.models.model import Model
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Builder, Traits


class Options(interface.Options):
    projection: Literal[
        "auto", "descriptor", "explicit", "resolvent", "second_order", "lyapunov"
    ] = "auto"
    """The test basis W. `auto` chooses by trial runs, and any other is never replaced. `descriptor`
    is V^T E V q' = V^T f, and `explicit` the paper's q' = V^T E^-1 f."""

    def check(self, fom: Model) -> None:
        if self.projection == "explicit" and is_singular(fom.E):
            raise UnsupportedError("projection: explicit needs E^-1, but E is singular")


TRAITS = Traits(takes_singular_mass=True, is_nested=True)


def rom(fom: Model, basis: Basis, options: Options) -> Builder:
    """The basis comes with the W of the projection that is being tried."""
    return lambda order: fom.projected(*basis.sides(order))
