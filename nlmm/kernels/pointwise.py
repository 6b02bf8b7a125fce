"""A small vector machine that evaluates a model's nonlinear terms.

An expression becomes a table of instructions, not source code: nothing is compiled for each
model, and no text of the user's is ever executed.
"""

import numpy as np
from numpy.typing import NDArray

from nlmm.kernels.cache import kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Csr = tuple[NDArray[np.uint32], NDArray[np.uint32], Floats]

OPERATIONS = (
    *("add", "sub", "mul", "div", "copy", "fill", "exp", "pow", "expm1", "log", "log1p", "sqrt"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("abs", "sign", "heaviside", "floor", "min", "max"),
)
ADD, SUB, MUL, DIV, COPY, FILL, EXP, POW, EXPM1, LOG, LOG1P, SQRT = range(12)
SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH = range(12, 21)
ABS, SIGN, HEAVISIDE, FLOOR, MIN, MAX = range(21, 27)


@kernel
def _apply(operation: int, a: float, b: float) -> float:
    # fmt: off
    if operation == EXP: return np.exp(a)
    if operation == POW: return a**b
    if operation == EXPM1: return np.expm1(a)
    if operation == LOG: return np.log(a)
    if operation == LOG1P: return np.log1p(a)
    if operation == SQRT: return np.sqrt(a)
    if operation == SIN: return np.sin(a)
    if operation == COS: return np.cos(a)
    if operation == TAN: return np.tan(a)
    if operation == ASIN: return np.arcsin(a)
    if operation == ACOS: return np.arccos(a)
    if operation == ATAN: return np.arctan(a)
    if operation == SINH: return np.sinh(a)
    if operation == COSH: return np.cosh(a)
    if operation == TANH: return np.tanh(a)
    if operation == ABS: return abs(a)
    if operation == SIGN: return np.sign(a)
    if operation == HEAVISIDE: return np.sign(np.sign(a) + 1.0)
    if operation == FLOOR: return np.floor(a)
    if operation == MIN: return np.minimum(a, b)
    # fmt: on
    return np.maximum(a, b)


@kernel
def run(program: NDArray[np.uint64], work: Floats) -> None:
    """Carry out rows (operation, result, a, b, length), whose operands are places in `work`."""
    for row in range(len(program)):
        operation, length = int(program[row, 0]), program[row, 4]
        out, a, b = program[row, 1], program[row, 2], program[row, 3]
        if operation == MUL:
            for i in range(length):
                work[out + i] = work[a + i] * work[b + i]
        elif operation == ADD:
            for i in range(length):
                work[out + i] = work[a + i] + work[b + i]
        elif operation == SUB:
            for i in range(length):
                work[out + i] = work[a + i] - work[b + i]
        elif operation == DIV:
            for i in range(length):
                work[out + i] = work[a + i] / work[b + i]
        elif operation == COPY:
            for i in range(length):
                work[out + i] = work[a + i]
        elif operation == FILL:
            for i in range(length):
                work[out + i] = work[a]
        else:
            for i in range(length):
                work[out + i] = _apply(operation, work[a + i], work[b + i])


@kernel
def multiply(matrix: Csr, x: Floats, out: Floats) -> None:
    """out = matrix @ x, without the 10 microseconds that scipy spends on each call."""
    starts, columns, values = matrix
    for row in range(len(starts) - 1):
        total, k, end = 0.0, np.uint64(starts[row]), np.uint64(starts[row + 1])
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
    multiply(gather, work, work[len(work) - (len(gather[0]) - 1) :])
    run(program, work)
    f = np.empty(n)
    multiply(scatter, work, f)
    return f
