"""Derivatives by finite differences."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix

_STEP = float(np.finfo(float).eps) ** 0.5
_DENSE_UP_TO = 200


def colour_columns(pattern: Matrix) -> Array:
    """Greedy colours such that no two columns of one colour share a row."""
    pattern = sp.csc_array(pattern)
    starts, rows = pattern.indptr.tolist(), pattern.indices.tolist()
    taken = [0] * pattern.shape[0]  # for each row, its columns' colours as bits
    colours = np.empty(pattern.shape[1], dtype=np.int64)
    for column in range(len(colours)):
        own, used = rows[starts[column] : starts[column + 1]], 0
        for row in own:
            used |= taken[row]
        lowest_free = ~used & (used + 1)
        for row in own:
            taken[row] |= lowest_free
        colours[column] = lowest_free.bit_length() - 1
    return colours


def _steps(x: Array) -> Array:
    """Steps on the scale of the whole vector, exactly representable beside x."""
    scale = min(max(float(np.abs(x).max(initial=0)), 1e-3), 1.0) if x.any() else 1.0
    return (x + _STEP * np.maximum(np.abs(x), scale)) - x


def differences(f: Callable[[Array], Array], x: Array) -> Matrix:
    """df/dx by one evaluation a column. A large square result keeps only its nonzeros."""
    base, steps, columns = np.array(f(x)), _steps(x), []
    sparse = min(len(x), len(base)) > _DENSE_UP_TO
    for j, step in enumerate(steps):
        moved = x.copy()
        moved[j] += step
        column = (f(moved) - base) / step
        rows = np.flatnonzero(column) if sparse else slice(None)
        columns.append((rows, column[rows]))
    if not sparse:
        return np.reshape([values for _, values in columns], (len(x), len(base))).T
    indices, values = map(np.concatenate, zip(*columns, strict=True))
    starts = np.cumsum([0, *(len(part) for _, part in columns)])
    return sp.csc_array((values, indices, starts), shape=(len(base), len(x))).tocsr()


class ColouredDifferences:
    """df/dx of known sparsity, by one evaluation a colour."""

    def __init__(self, pattern: Matrix) -> None:
        self._pattern = sp.csr_array(sp.csr_array(pattern) != 0, dtype=float)
        self._rows = self._pattern.tocoo().row
        self._colours = colour_columns(self._pattern)

    def __call__(self, f: Callable[[Array], Array], x: Array) -> Matrix:
        base, steps, J = np.array(f(x)), _steps(x), self._pattern.copy()
        colours = range(self._colours.max() + 1)
        changes = np.array([f(x + steps * (self._colours == c)) - base for c in colours])
        J.data = changes[self._colours[J.indices], self._rows] / steps[J.indices]
        return J


def central_differences(f: Callable[[Array], Array], u: Array) -> Array:
    """df/du for a short vector u, to second order."""
    if not len(u):
        return np.zeros((len(f(u)), 0))
    steps = np.diag(1e-5 * np.maximum(np.abs(u), 1))
    return np.transpose([(f(u + step) - f(u - step)) / (2 * step.sum()) for step in steps])
