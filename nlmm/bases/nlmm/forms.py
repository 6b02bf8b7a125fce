"""Three ways to evaluate the intermediate ROM's W^T f(x0 + V q), and which is the cheapest."""

import enum

import numpy as np

from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.roms import deim

# Interpolation takes a point for each sample. It repays its set-up, and the extra round that its
# error may cost, only if the terms have several times as many.
_POINTS_A_SAMPLE = 4
_PYTHON_ITERATION = 5e5  # takes as long as a product with so many entries of a dense matrix


class Form(enum.Enum):
    COMPOSED = "V and W are multiplied into the matrices of the terms"
    INTERPOLATED = "likewise, but the terms are evaluated at a few points only"
    LIFTED = "the full model's sparse f is called, at the full state"


def cheapest_form(fom: Model, order: int, n_samples: float = np.inf) -> Form:
    """By the entries of dense matrices that one evaluation reads."""
    if fom.is_linear:
        return Form.COMPOSED
    if not isinstance(fom, MatrixModel):
        interpolates = deim.is_possible(fom) and fom.n_states > _POINTS_A_SAMPLE * n_samples
        return Form.INTERPOLATED if interpolates else Form.LIFTED
    quadratic = 0 if fom.products is None else order**3 / 2
    entries = {
        Form.COMPOSED: quadratic + order * arguments(fom),
        Form.INTERPOLATED: quadratic + _POINTS_A_SAMPLE * order * arguments(fom, n_samples),
        Form.LIFTED: 2 * order * fom.n_states + _PYTHON_ITERATION,
    }
    return min(entries, key=entries.__getitem__)


def arguments(model: Model, most_points: float = np.inf) -> float:
    """How many values the nonlinear terms read. A function is taken to read each state once."""
    if not isinstance(model, MatrixModel):
        return min(model.n_states if model.lift is None else len(model.lift.V), most_points)
    terms = model.expression_terms
    return sum(min(term.n_points, most_points) * len(term.arguments) for term in terms)
