"""A small model in the form that scipy's integrators take."""

from collections.abc import Callable
from typing import Any

import scipy.linalg

from nlmm.arrays import Array, dense
from nlmm.errors import UnsupportedError
from nlmm.models.model import Model
from nlmm.simulation.signals import as_signal


def explicit_form(model: Model, u: Any) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """E^-1 f and its Jacobian, as functions of t and x."""
    if model.n_states > 2000:
        raise UnsupportedError("ode() is dense; for a large model use scheme='radau'")
    signal = as_signal(u, model.n_inputs)
    E = scipy.linalg.lu_factor(dense(model.E))

    def fun(t: float, x: Array) -> Array:
        return scipy.linalg.lu_solve(E, model.rhs(x, signal(t)), check_finite=False)

    def jac(t: float, x: Array) -> Array:
        return scipy.linalg.lu_solve(E, dense(model.jacobian(x, signal(t))))

    return fun, jac
