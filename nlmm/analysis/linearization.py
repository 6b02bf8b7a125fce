"""The linear model that stands for a nonlinear one near a state and an input."""

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model, check_model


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
