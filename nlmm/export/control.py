"""`to_control`: a model as a system of python-control."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nlmm.arrays import Array, dense
from nlmm.errors import UnsupportedError, notify
from nlmm.export.extras import import_extra
from nlmm.linalg.mass import is_singular, solve_mass
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model, check_model

_MAX_DENSE_STATES = 10_000  # python-control's matrices are dense, and this one takes 800 MB


class _Default(float):
    """A parameter's value as its own system holds it, and not as a caller gives it."""


def to_control(model: Model) -> Any:
    """Convert a model for python-control.

    It needs an extra: run `pip install ".[control]"` in the checkout.

    python-control's systems hold no initial state, so pass `model.x0` when you simulate.

    Parameters
    ----------
    model : Model
        Any model with a regular E, usually a ROM.

    Returns
    -------
    control.StateSpace or control.NonlinearIOSystem
        A `StateSpace`, at the present `mu`, if the model is linear with no constant in its
        equations or outputs. Otherwise a `NonlinearIOSystem` whose `params` are `mu`. Inputs and
        outputs keep their names. Connected systems keep their own parameters, but a value in
        the `params` of a call goes to all that have this name.

    Raises
    ------
    InputError
        If E is singular, or a linear model is too large for dense matrices.

    Examples
    --------
    >>> import nlmm
    >>> lag = nlmm.MatrixModel(A=[[-2]], B=[[1]], C=[[6]])
    >>> float(nlmm.to_control(lag).dcgain())
    3.0
    """
    check_model(model)
    control = import_extra("control", extra="control")
    if is_singular(model.E):
        raise UnsupportedError("E is singular, and python-control needs x' explicitly")
    names = {"inputs": _legal(model.input_names), "outputs": _legal(model.output_names)}
    if isinstance(model, MatrixModel) and _is_state_space(model):
        if model.n_states > _MAX_DENSE_STATES:
            raise UnsupportedError(
                f"python-control's matrices are dense, and this model has {model.n_states:,} "
                "states; reduce it first"
            )
        A, B = (solve_mass(model.E, dense(matrix)) for matrix in (model.A, model.B))
        return control.ss(A, B, dense(model.C), dense(model.D), dt=0, **names)

    @functools.lru_cache(maxsize=1)
    def model_at(values: tuple[float, ...]) -> Model:
        return model.at(dict(zip(model.mu, values, strict=True)))

    def present(params: Mapping[str, float]) -> Model:
        # An interconnection merges the `params` of its systems by name, and the last one wins.
        given = {name: value for name, value in params.items() if not isinstance(value, _Default)}
        values = {**model.mu, **system.params, **given}
        return model_at(tuple(float(values[name]) for name in model.mu))

    def rate(t: float, x: Array, u: Array, params: Mapping[str, float]) -> Array:
        now = present(params)
        return solve_mass(now.E, now.rhs(np.asarray(x, float), np.asarray(u, float)))

    def output(t: float, x: Array, u: Array, params: Mapping[str, float]) -> Array:
        return present(params).output(np.asarray(x, float), np.asarray(u, float))

    defaults = {name: _Default(value) for name, value in model.mu.items()}
    system = control.nlsys(rate, output, states=model.n_states, params=defaults, dt=0, **names)
    return system


def _is_state_space(model: MatrixModel) -> bool:
    has_constants = model.constant.any() or model.output_offset.any()
    return model.is_linear and not model.output_terms and not has_constants


def _legal(names: Sequence[str]) -> list[str]:
    """python-control writes `system.signal`, and so refuses a point within a name."""
    legal: list[str] = []
    for given in names:
        name = given.replace(".", "_")
        while name != given and name in (*names, *legal):
            name += "_"
        if name != given:
            notify(f"in python-control, {given!r} is called {name!r}")
        legal.append(name)
    return legal
