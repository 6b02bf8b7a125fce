"""`to_casadi`: a model as a function of CasADi, for its optimisers and integrators."""

from typing import Any

from nlmm.errors import UnsupportedError
from nlmm.export.extras import import_extra
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model, check_model


def to_casadi(model: Model) -> Any:
    """Convert a model for CasADi.

    It needs an extra: run `pip install ".[casadi]"` in the checkout.

    Parameters
    ----------
    model : MatrixModel
        Usually a ROM, of `rom: deim`, `galerkin` or `opinf`.

    Returns
    -------
    casadi.Function
        From `x`, `u` and `p` to `ode`, which is x', and `y`. It takes numbers, SX and MX. `p` has
        the values of `model.mu` in their order, and x starts at `model.x0`. With a singular E it
        goes from `x`, `z`, `u` and `p` to `ode`, `alg` and `y`, where z has the states whose
        columns of E are zero, and x the others.

    Raises
    ------
    InputError
        If the model is not a `MatrixModel`.

    Warns
    -----
    Notice
        If E is singular but has too few zero columns, so that x must be a combination of states.

    Examples
    --------
    >>> import nlmm
    >>> f = nlmm.to_casadi(nlmm.MatrixModel({"-k": [[1]]}, [[1]], E=[[4]], mu={"k": 2}))
    >>> float(f(x=3, u=10, p=2)["ode"])
    1.0
    """
    check_model(model)
    if not isinstance(model, MatrixModel):
        raise UnsupportedError(
            f"a {type(model).__name__} cannot be written in CasADi. That needs a MatrixModel, as "
            "`trace` makes one, or its ROM of `rom: deim`, `galerkin` or `opinf`"
        )
    import_extra("casadi", extra="casadi")
    from nlmm.export.casadi_equations import function_of

    return function_of(model)
