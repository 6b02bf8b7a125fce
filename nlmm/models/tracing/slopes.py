"""Comparing a traced model's slopes with differences of the function that it came from.

Equal values do not prove equal slopes: where(x == 0, 1, x / expm1(x)) has the slope -1/2 at 0,
which neither of its branches gives. Runs often start at such a point.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nlmm.arrays import Array
from nlmm.expressions.ties import direction
from nlmm.models.matrix_model import MatrixModel
from nlmm.precision import EPS

_LONGEST_STEP = 1e-2  # of the largest variable's size
_SHORTEST_STEP = 1e-12  # of the smallest one's
_STEP_RATIO = 100
_AGREEMENT = 1e-3  # relative
_MARGIN = 20  # a gap counts if it is so many times the uncertainty of the difference


@dataclass(frozen=True)
class Mismatch:
    row: int
    by_differences: float
    traced: float


def along(size: int) -> Array:
    """The direction that decides ties. Along it, central differences hold at true kinks too."""
    return direction(size) / direction(size).max()


def state_slopes(model: MatrixModel, name: str, x: Array, u: Array) -> Array:
    """The slope of "f" or "output" along the states' direction, with no Jacobian assembled."""
    matrix, terms = (model.A, model.terms) if name == "f" else (model.C, model.terms_of_output)
    v = along(len(x))
    total = matrix @ v
    for term in terms:
        if term.reduces:
            total = total + term.add_jacobian(0 * matrix, x, u) @ v
            continue
        for G, slope in zip(term.state_arguments.values(), term.slopes(x, u), strict=True):
            total = total + term.into @ (slope * (G @ v))
    return total


def input_slopes(model: MatrixModel, name: str, x: Array, u: Array) -> Array:
    """The same along the inputs' direction."""
    matrix, terms = (model.B, model.terms) if name == "f" else (model.D, model.terms_of_output)
    w = along(len(u))
    return matrix @ w + sum(term.into @ (term.input_slopes(x, u) @ w) for term in terms)


def mismatch(
    function: Callable[[Array], Array], point: Array, sizes: Array, slopes: Array
) -> Mismatch | None:
    """An entry whose differences settle on another slope, as the step shrinks.

    No one step suits all entries. Rounding spoils the short ones, and a long one may span a
    narrow feature, so that a shorter one overrules it.
    """
    v = along(len(point))

    def difference(step: float, towards: Array) -> Array:
        return (function(point + step * towards) - function(point - step * towards)) / (2 * step)

    rounding = EPS * np.abs(function(point))
    found = slopes.copy()
    found_at = np.zeros(len(slopes))  # the step, for entries with a gap
    is_confirmed = np.zeros(len(slopes), bool)
    before = np.full(len(slopes), np.nan)
    step = _LONGEST_STEP * sizes.max()
    while step >= _SHORTEST_STEP * sizes.min() and not is_confirmed.all():
        central = difference(step, v)
        gap = np.abs(central - slopes)
        agrees = gap <= _AGREEMENT * np.abs(slopes)
        is_confirmed |= agrees & (central != 0)
        is_overruled = agrees & (_MARGIN * rounding / step < np.abs(found - slopes))
        is_settled = (central != 0) & (_MARGIN * (np.abs(central - before) + rounding / step) < gap)
        is_settled &= found_at == 0  # the longest such step has the least rounding
        found[is_settled] = central[is_settled]
        found_at[is_settled] = step
        found_at[is_confirmed | is_overruled] = 0
        before = central
        step /= _STEP_RATIO

    # A slope limiter has a slope along each direction, but no derivative: they do not add up.
    other = np.random.default_rng(1).uniform(-1, 1, len(point))
    for step in np.unique(found_at[found_at > 0]):
        defect = difference(step, v + other) - difference(step, other) - found
        is_wrong = (found_at == step) & (np.abs(defect) < _AGREEMENT * np.abs(found - slopes))
        if is_wrong.any():
            row = int(is_wrong.argmax())
            return Mismatch(row, found[row], slopes[row])
    return None
