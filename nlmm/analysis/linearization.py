"""The linear model that stands for a nonlinear one near a state and an input."""

import numpy as np

from nlmm.arrays import Array
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model, check_model


def linearize(model: Model, x: Array | None = None, u: Array | None = None) -> MatrixModel:
    """The first-order expansion about x (x0) and u (0), as a model of the deviations from both."""
    check_model(model)
    x = model.x0 if x is None else x
    u = np.zeros(model.n_inputs) if u is None else u
    slopes = model.linearize(x, u)
    return MatrixModel(
        slopes.A,
        slopes.B,
        slopes.C,
        slopes.D,
        model.E,
        constant=model.rhs(x, u),
        output_offset=model.output(x, u),
    )
