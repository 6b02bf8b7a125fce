"""A small model in the form that scipy's integrators take."""

from collections.abc import Callable
from typing import Any

from nlmm.arrays import Array, dense
from nlmm.errors import UnsupportedError
from nlmm.linalg.mass import is_singular, solve_mass
from nlmm.models.model import Model
from nlmm.simulation.signals import as_signal

_MOST_STATES = 2000  # beyond that, dense factorisations take far longer than `simulate`


def explicit_form(model: Model, u: Any) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """E^-1 f and its Jacobian, as functions of t and x."""
    if model.n_states > _MOST_STATES:
        raise UnsupportedError("ode() is dense; for a large model use scheme='radau'")
    if is_singular(model.E):
        raise UnsupportedError("ode() needs a regular E; for a singular one use scheme='radau'")
    signal = as_signal(u, model)

    def fun(t: float, x: Array) -> Array:
        return solve_mass(model.E, model.rhs(x, signal(t)))

    def jac(t: float, x: Array) -> Array:
        return solve_mass(model.E, dense(model.jacobian(x, signal(t))))

    return fun, jac
