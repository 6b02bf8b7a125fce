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
from nlmm.kernels.compiling import kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Csr = tuple[NDArray[np.uint32], NDArray[np.uint32], Floats]

# An instruction's code is its position here. The names are sorted so that the codes change only
# when an operation is added, which changes this file too, and with it the cache of compiled code.
OPERATIONS = tuple(sorted([*TABLE, "fill", "skip"]))
_Codes = collections.namedtuple("_Codes", OPERATIONS)  # type: ignore[misc]
CODE: Any = _Codes(*range(len(OPERATIONS)))
_ONE = np.uint64(1)


@kernel
def _apply(operation: int, a: float, b: float) -> float:
    """The operations that have no loop of their own in `run`."""
    # fmt: off
    if operation == CODE.exp: return math.exp(a)
    if operation == CODE.pow: return a**b
    if operation == CODE.expm1: return math.expm1(a)
    if operation == CODE.log: return math.log(a)
    if operation == CODE.log1p: return math.log1p(a)
    if operation == CODE.sqrt: return math.sqrt(a)
    if operation == CODE.sin: return math.sin(a)
    if operation == CODE.cos: return math.cos(a)
    if operation == CODE.tan: return math.tan(a)
    if operation == CODE.asin: return math.asin(a)
    if operation == CODE.acos: return math.acos(a)
    if operation == CODE.atan: return math.atan(a)
    if operation == CODE.sinh: return math.sinh(a)
    if operation == CODE.cosh: return math.cosh(a)
    if operation == CODE.tanh: return math.tanh(a)
    if operation == CODE.asinh: return math.asinh(a)
    if operation == CODE.acosh: return math.acosh(a)
    if operation == CODE.atanh: return math.atanh(a)
    if operation == CODE.erf: return math.erf(a)
    if operation == CODE.erfc: return math.erfc(a)
    if operation == CODE.cbrt: return np.cbrt(a)
    if operation == CODE.hypot: return math.hypot(a, b)
    if operation == CODE.atan2: return math.atan2(a, b)
    if operation == CODE.abs: return abs(a)
    if operation == CODE.sign: return 1.0 if a > 0 else -1.0 if a < 0 else a
    if operation == CODE.heaviside: return 1.0 if a >= 0 else 0.0 if a < 0 else a
    if operation == CODE.floor: return np.floor(a)
    if operation == CODE.min: return a if a <= b or math.isnan(a) else b
    if operation == CODE.max: return a if a >= b or math.isnan(a) else b
    if operation == CODE.less: return 1.0 if a < b else 0.0
    if operation == CODE.at_most: return 1.0 if a <= b else 0.0
    if operation == CODE.equal: return 1.0 if a == b else 0.0
    if operation == CODE.gate: return 0.0 if a == 0 or b == 0 else a * b
    # fmt: on
    return np.nan


@kernel
def run(program: NDArray[np.uint64], work: Floats) -> None:
    """Carry out rows (operation, result, a, b, length), whose operands are places in `work`.

    Each loop adds to the time to compile, so only the operations that most formulas consist of
    have their own. Places are unsigned, since numba tests a signed index for being negative.
    """
    row = 0
    while row < len(program):
        operation = int(program[row, 0])
        out = program[row, 1]
        a = program[row, 2]
        b = program[row, 3]
        length = program[row, 4]
        row += 1
        if operation == CODE.mul:
            for i in range(length):
                work[out + i] = work[a + i] * work[b + i]
        elif operation == CODE.add or operation == CODE.sub:
            sign = 1.0 if operation == CODE.add else -1.0
            for i in range(length):
                work[out + i] = work[a + i] + sign * work[b + i]
        elif operation == CODE.div:
            for i in range(length):
                work[out + i] = work[a + i] / work[b + i]
        elif operation == CODE.fill:
            value = work[a]
            for i in range(length):
                work[out + i] = value
        elif operation == CODE.where:  # overwrites the result where the condition a holds
            for i in range(length):
                work[out + i] = work[b + i] if work[a + i] != 0 else work[out + i]
        elif operation == CODE.finite_product:
            for i in range(length):
                product = work[a + i] * work[b + i]
                work[out + i] = product if abs(product) < np.inf else 0.0
        elif operation == CODE.entry:  # the table at b holds its length and then its entries
            for i in range(length):
                k = work[a + i]
                work[out + i] = work[b + _ONE + np.uint64(np.int64(k))] if k >= 0 else k
        elif operation == CODE.piece:
            for i in range(length):
                x = work[a + i]
                low = b + _ONE
                count = np.uint64(work[b])
                while count > _ONE:  # a bisection with no branch that is hard to predict
                    half = count >> _ONE
                    low += half * np.uint64(work[low + half] <= x)
                    count -= half
                work[out + i] = x if math.isnan(x) else np.int64(low - b - _ONE)
        elif operation == CODE.skip:  # over `out` rows, unless an entry of a is zero or NaN
            for i in range(length):
                if not abs(work[a + i]) > 0:
                    break
            else:
                row += int(np.int64(out))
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
            k += _ONE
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
