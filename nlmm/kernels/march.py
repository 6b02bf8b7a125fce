"""The whole time loop of a dense MatrixModel, which is what Galerkin and DEIM ROMs are."""

import numpy as np
from numpy.typing import NDArray

from nlmm.kernels.cache import kernel
from nlmm.kernels.iteration import has_converged, largest, record, step_equation
from nlmm.kernels.pointwise import Floats, Indices, run

Program = NDArray[np.uint64]
# gather, scatter, the programs for g and dg/dz, blocks and work: see nlmm.kernels.layout
DenseLayout = tuple[Floats, Floats, Program, Program, Indices, Floats]

_KEEP = 0.02  # a factorisation is kept while each update is at most this part of the last


@kernel
def _multiply(matrix: Floats, x: Floats, out: Floats) -> None:
    """out = matrix @ x[:columns]. Four rows share each load of x; BLAS is slower at this size."""
    rows, columns = matrix.shape
    for i in range(0, rows - 3, 4):
        a = b = c = d = 0.0
        for j in range(columns):
            a += matrix[i, j] * x[j]
            b += matrix[i + 1, j] * x[j]
            c += matrix[i + 2, j] * x[j]
            d += matrix[i + 3, j] * x[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d
    for i in range(rows - rows % 4, rows):
        a = 0.0
        for j in range(columns):
            a += matrix[i, j] * x[j]
        out[i] = a


@kernel
def _inverse(layout: DenseLayout, E: Floats, shift: float) -> Floats:
    """(shift E - J)^-1 at the state in `work`, or NaN. Only Newton's rate depends on it."""
    gather, scatter, _, slopes, blocks, work = layout
    n, slopes_at = scatter.shape
    run(slopes, work)
    matrix = np.empty((n, n))
    weighted = np.empty((n, len(gather)))
    for i in range(n):
        for block in range(len(blocks)):
            column, row, points = blocks[block, 0], blocks[block, 1], blocks[block, 2]
            F, slope, out = scatter[i, column:], work[slopes_at + row :], weighted[i, row:]
            for k in range(points):
                out[k] = F[k] * slope[k]
    nonlinear = np.dot(weighted, gather)
    for i in range(n):
        for j in range(n):
            matrix[i, j] = shift * E[i, j] - scatter[i, j] - nonlinear[i, j]
    try:
        return np.ascontiguousarray(np.linalg.inv(matrix))
    except Exception:
        return matrix * np.nan


@kernel
def march(
    layout: DenseLayout,
    E: Floats,
    inputs: Floats,
    states: Floats,
    history: Floats,
    guess: Floats,
    first: int,
    dt: float,
    bdf2: bool,
    rtol: float,
    scale: float,
) -> tuple[int, int]:
    """Fill `states` with the steps from number `first` on, until plain Newton fails at one.

    Returns the number of steps taken, and of factorisations.
    """
    gather, scatter, values, _, _, work = layout
    n, factorizations, factored_shift = len(E), 0, 0.0
    x, z = work[:n], work[len(work) - len(gather) :]
    inverse = np.empty((n, n))
    anchor, residual, inertia, update = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for k in range(len(states)):
        shift = step_equation(history, first + k, dt, bdf2, anchor)
        for i in range(n):
            x[i] = guess[i]
        for i in range(inputs.shape[1]):
            work[n + i] = inputs[k, i]
        previous, converged = np.inf, False
        for _ in range(25):
            _multiply(gather, work, z)
            run(values, work)
            _multiply(scatter, work, residual)
            for i in range(n):
                update[i] = x[i] - anchor[i]
            _multiply(E, update, inertia)
            for i in range(n):
                residual[i] -= shift * inertia[i]
            fresh, size = shift != factored_shift, np.nan
            if not fresh:
                _multiply(inverse, residual, update)
                size = largest(update)
                fresh = not size <= max(_KEEP * previous, rtol * (largest(x) + scale))
            if fresh:
                inverse, factored_shift = _inverse(layout, E, shift), shift
                factorizations += 1
                _multiply(inverse, residual, update)
                size = largest(update)
            for i in range(n):
                x[i] += update[i]
            converged = has_converged(size, previous, fresh, largest(x) + scale, rtol)
            if converged or not np.isfinite(size):
                break
            previous = size
        if not converged:
            return k, factorizations
        for i in range(n):
            states[k, i] = x[i]
        record(history, x, first + k, guess)
    return len(states), factorizations
