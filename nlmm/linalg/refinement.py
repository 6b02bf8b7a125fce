"""Iterative refinement, which makes up for pivots that were not the best."""

import numpy as np

from nlmm.arrays import Array, Matrix
from nlmm.linalg.solver import Solve
from nlmm.precision import EPS

# Backward errors, as the relative change of the entries of M and b for which a solution is exact.
ATTAINABLE = 64 * EPS  # what summing a row of the residual leaves anyway
ACCEPTABLE = 1e-10

_MOST_STEPS = 8
_UNDERFLOW = 1e-250  # rows whose terms are smaller than this have no digits to refine
# Where the exact terms of a row are zero, the computed ones are noise that shrinks with each
# step. Keeping this part of their first size lets such a row count as solved.
_REMEMBERED = 1e-3


def refined(
    matrix: Matrix, sizes: Matrix, solve: Solve, b: Array, transpose: bool, goal: float
) -> tuple[Array, list[float]]:
    """A solution, and its backward error after each step. `sizes` is |matrix|.

    Each equation is judged beside its own terms, so the error has no units.
    """
    if transpose:
        matrix = matrix.T
        sizes = sizes.T
    x = solve(b, transpose, None)
    terms = sizes @ np.abs(x)
    floor = _REMEMBERED * terms + np.abs(b) + _UNDERFLOW
    errors = [np.inf]
    while True:
        residual = b - matrix @ x
        errors.append(float(np.max(np.abs(residual) / (terms + floor))))
        if not goal < errors[-1] < errors[-2] / 2 or len(errors) > _MOST_STEPS:  # NaN stops it too
            return x, errors[1:]
        x = x + solve(residual, transpose, None)
        terms = sizes @ np.abs(x)
