"""A small vector machine that evaluates a model's nonlinear terms.

An expression becomes a table of instructions, not source code: nothing is compiled for each
model, and no text of the user's is ever executed.
"""

import collections
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nlmm.expressions.operations import OPERATIONS as TABLE
from nlmm.kernels.cache import kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Csr = tuple[NDArray[np.uint32], NDArray[np.uint32], Floats]

# An instruction's code is its position here. The names are sorted so that the codes change only
# when an operation is added, which changes this file too, and with it the cache of compiled code.
OPERATIONS = tuple(sorted([*TABLE, "copy", "fill"]))
_Codes = collections.namedtuple("_Codes", OPERATIONS)  # type: ignore[misc]
CODE: Any = _Codes(*range(len(OPERATIONS)))


@kernel
def _apply(operation: int, a: float, b: float) -> float:
    """The operations that have no loop of their own in `run`."""
    # fmt: off
    if operation == CODE.exp: return np.exp(a)
    if operation == CODE.pow: return a**b
    if operation == CODE.expm1: return np.expm1(a)
    if operation == CODE.log: return np.log(a)
    if operation == CODE.log1p: return np.log1p(a)
    if operation == CODE.sqrt: return np.sqrt(a)
    if operation == CODE.sin: return np.sin(a)
    if operation == CODE.cos: return np.cos(a)
    if operation == CODE.tan: return np.tan(a)
    if operation == CODE.asin: return np.arcsin(a)
    if operation == CODE.acos: return np.arccos(a)
    if operation == CODE.atan: return np.arctan(a)
    if operation == CODE.sinh: return np.sinh(a)
    if operation == CODE.cosh: return np.cosh(a)
    if operation == CODE.tanh: return np.tanh(a)
    if operation == CODE.asinh: return np.arcsinh(a)
    if operation == CODE.acosh: return np.arccosh(a)
    if operation == CODE.atanh: return np.arctanh(a)
    if operation == CODE.erf: return math.erf(a)
    if operation == CODE.erfc: return math.erfc(a)
    if operation == CODE.cbrt: return np.cbrt(a)
    if operation == CODE.hypot: return np.hypot(a, b)
    if operation == CODE.atan2: return np.arctan2(a, b)
    if operation == CODE.abs: return abs(a)
    if operation == CODE.sign: return np.sign(a)
    if operation == CODE.heaviside: return np.sign(np.sign(a) + 1.0)
    if operation == CODE.floor: return np.floor(a)
    if operation == CODE.min: return np.minimum(a, b)
    if operation == CODE.max: return np.maximum(a, b)
    if operation == CODE.less: return 1.0 if a < b else 0.0
    if operation == CODE.at_most: return 1.0 if a <= b else 0.0
    if operation == CODE.equal: return 1.0 if a == b else 0.0
    if operation == CODE.gate: return 0.0 if a == 0 or b == 0 else a * b
    # fmt: on
    return np.nan


@kernel
def _look_up(table: Floats, a: float, wants_slope: bool) -> float:
    """Linear interpolation in a table: its length, its knots and then its values."""
    length = int(table[0])
    knots = table[1 : 1 + length]
    values = table[1 + length : 1 + 2 * length]
    if not knots[0] <= a < knots[-1]:
        if wants_slope:
            return 0.0
        if np.isnan(a):
            return a
        return values[0] if a < knots[0] else values[-1]
    left, right = 0, length - 1
    while right - left > 1:
        middle = (left + right) // 2
        if knots[middle] <= a:
            left = middle
        else:
            right = middle
    slope = (values[right] - values[left]) / (knots[right] - knots[left])
    return slope if wants_slope else values[left] + slope * (a - knots[left])


@kernel
def run(program: NDArray[np.uint64], work: Floats) -> None:
    """Carry out rows (operation, result, a, b, length), whose operands are places in `work`."""
    for row in range(len(program)):
        operation = int(program[row, 0])
        out = program[row, 1]
        a = program[row, 2]
        b = program[row, 3]
        length = program[row, 4]
        if operation == CODE.mul:
            for i in range(length):
                work[out + i] = work[a + i] * work[b + i]
        elif operation == CODE.add:
            for i in range(length):
                work[out + i] = work[a + i] + work[b + i]
        elif operation == CODE.sub:
            for i in range(length):
                work[out + i] = work[a + i] - work[b + i]
        elif operation == CODE.div:
            for i in range(length):
                work[out + i] = work[a + i] / work[b + i]
        elif operation == CODE.copy:
            for i in range(length):
                work[out + i] = work[a + i]
        elif operation == CODE.fill:
            for i in range(length):
                work[out + i] = work[a]
        elif operation == CODE.finite_product:
            for i in range(length):
                product = work[a + i] * work[b + i]
                work[out + i] = product if abs(product) < np.inf else 0.0
        elif operation == CODE.interp or operation == CODE.interp_slope:
            table = work[b:]
            for i in range(length):
                work[out + i] = _look_up(table, work[a + i], operation == CODE.interp_slope)
        else:
            for i in range(length):
                work[out + i] = _apply(operation, work[a + i], work[b + i])


@kernel
def multiply(matrix: Csr, x: Floats, out: Floats) -> None:
    """out = matrix @ x, without the 10 microseconds that scipy spends on each call."""
    starts, columns, values = matrix
    for row in range(len(starts) - 1):
        total = 0.0
        k = np.uint64(starts[row])  # unsigned, so that numba does not test for negative indices
        end = np.uint64(starts[row + 1])
        while k < end:
            total += values[k] * x[columns[k]]
            k += np.uint64(1)
        out[row] = total


@kernel
def sparse_rhs(
    gather: Csr, scatter: Csr, program: NDArray[np.uint64], work: Floats, x: Floats, u: Floats
) -> Floats:
    """f(x, u) of a sparse model laid out as in `nlmm.kernels.layout`."""
    n, m = len(x), len(u)
    for i in range(n):
        work[i] = x[i]
    for i in range(m):
        work[n + i] = u[i]
    n_arguments = len(gather[0]) - 1
    multiply(gather, work, work[len(work) - n_arguments :])
    run(program, work)
    f = np.empty(n)
    multiply(scatter, work, f)
    return f
