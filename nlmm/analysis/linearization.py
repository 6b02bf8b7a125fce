"""The linear model that stands for a nonlinear one near a state and an input."""

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix
from nlmm.errors import InputError, NumericalError
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model, check_model
from nlmm.precision import AT_REST


def linearize(model: Model, x: Array | None = None, u: Array | None = None) -> MatrixModel:
    """The first-order expansion about x (x0) and u (0), as a model of the deviations from both."""
    check_model(model)
    state = model.x0 if x is None else x
    inputs = np.zeros(model.n_inputs) if u is None else u
    with np.errstate(all="ignore"):
        parts = vars(model.linearize(state, inputs)) | {
            "constant": model.rhs(state, inputs),
            "output_offset": model.output(state, inputs),
        }
    for part in parts.values():
        if not np.isfinite(part.data if sp.issparse(part) else part).all():
            where = "its initial state with u = 0" if x is None and u is None else "this state"
            raise NumericalError(
                f"the model cannot be linearised at {where}: its values or slopes are not finite"
            )
    return MatrixModel(**parts, E=model.E, fields=model.fields)


def probed_jacobian(model: Model, x: Array, u: Array | None = None) -> Matrix:
    """A sparse df/dx at a state and an input (0) of our own choosing, to learn a structure from.

    The model need not be defined there. What it cannot give is zero, and so shows no structure.
    """
    try:
        with np.errstate(all="ignore"):
            J = sp.csr_array(model.jacobian(x, np.zeros(model.n_inputs) if u is None else u))
    except (InputError, MemoryError):
        raise
    except Exception:
        return sp.csr_array((model.n_states, model.n_states))
    J.data = np.nan_to_num(J.data, posinf=0, neginf=0)
    return J


def rounding_of_rhs(J: Matrix, x: Array) -> Array:
    """For each equation, how far from zero rounding alone can leave f at a state of rest."""
    return AT_REST * (abs(J) @ np.abs(x))
