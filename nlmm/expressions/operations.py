"""The one table of operations: how each is computed in NumPy and in C, and its derivatives.

To add one, give it a row here and a line in `nlmm.kernels.pointwise`.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.expressions.syntax import TABLE_FORMS


@dataclass(frozen=True)
class Table:
    """A list of numbers. It is held as bytes, which are quick to hash and to compare."""

    content: bytes

    @classmethod
    def of(cls, values: Any) -> "Table":
        return cls(np.asarray(values, dtype=float).tobytes())

    @property
    def values(self) -> Array:
        return np.frombuffer(self.content)

    @property
    def stored(self) -> Array:
        """Its length and then its values, as the kernels and exported C hold it."""
        return np.append(len(self.values), self.values)


@dataclass(frozen=True)
class Operation:
    """A function of the operands `a`, `b` and `c`, or of the first one or two."""

    numpy: Callable[..., Any]
    derivatives: tuple[str, ...]  # by each operand; `y` is the operation's own value
    c: str  # C99, with the operands as plain names or as literals in brackets
    is_analytic: bool = True  # whether it extends to complex operands


def _special(name: str) -> Callable[[Any], Any]:
    """A function of scipy.special, which is slow to import and rarely needed."""
    return lambda a: getattr(importlib.import_module("scipy.special"), name)(a)


def _gate(a: Any, b: Any) -> Any:
    """A product in which zero wins over infinity and NaN."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)[()]


def _finite_product(a: Any, b: Any) -> Any:
    """A product that is zero where it would be infinite or NaN."""
    product = a * b
    return np.where(np.isfinite(product), product, 0.0)[()]


def _where(a: Any, b: Any, c: Any) -> Any:
    return np.where(a != 0, b, c)[()]


def _piece(a: Any, starts: Table) -> Any:
    """The position of the last start up to `a`, or else of the first. It is NaN where `a` is."""
    return np.where(np.isnan(a), np.nan, np.searchsorted(starts.values[1:], a, side="right"))[()]


def _entry(position: Any, table: Table) -> Any:
    entries = table.values.take(np.rint(position).astype(np.intp), mode="clip")
    return np.where(np.isnan(position), np.nan, entries)[()]


def _real_only(numpy: Callable[..., Any], derivatives: tuple[str, ...], c: str) -> Operation:
    return Operation(numpy, derivatives, c, is_analytic=False)


def _comparison(test: Callable[..., Any], symbol: str) -> Operation:
    """One where the test holds, and else zero."""
    return _real_only(lambda a, b: test(a, b) * 1.0, ("0", "0"), f"(double)({{a}} {symbol} {{b}})")


OPERATIONS: dict[str, Operation] = {
    "add": Operation(np.add, ("1", "1"), "{a} + {b}"),
    "sub": Operation(np.subtract, ("1", "-1"), "{a} - {b}"),
    "mul": Operation(np.multiply, ("b", "a"), "{a} * {b}"),
    "div": Operation(np.divide, ("1 / b", "-y / b"), "{a} / {b}"),
    "pow": Operation(np.power, ("b * a**(b - 1)", "gate(y, log(a))"), "pow({a}, {b})"),
    "exp": Operation(np.exp, ("y",), "exp({a})"),
    "expm1": Operation(np.expm1, ("y + 1",), "expm1({a})"),
    "log": Operation(np.log, ("1 / a",), "log({a})"),
    "log1p": Operation(np.log1p, ("1 / (1 + a)",), "log1p({a})"),
    "sqrt": Operation(np.sqrt, ("0.5 / y",), "sqrt({a})"),
    "sin": Operation(np.sin, ("cos(a)",), "sin({a})"),
    "cos": Operation(np.cos, ("-sin(a)",), "cos({a})"),
    "tan": Operation(np.tan, ("1 + y**2",), "tan({a})"),
    "asin": Operation(np.arcsin, ("1 / sqrt(1 - a**2)",), "asin({a})"),
    "acos": Operation(np.arccos, ("-1 / sqrt(1 - a**2)",), "acos({a})"),
    "atan": Operation(np.arctan, ("1 / (1 + a**2)",), "atan({a})"),
    "sinh": Operation(np.sinh, ("cosh(a)",), "sinh({a})"),
    "cosh": Operation(np.cosh, ("sinh(a)",), "cosh({a})"),
    "tanh": Operation(np.tanh, ("1 - y**2",), "tanh({a})"),
    "asinh": Operation(np.arcsinh, ("1 / sqrt(a**2 + 1)",), "asinh({a})"),
    "acosh": Operation(np.arccosh, ("1 / sqrt(a**2 - 1)",), "acosh({a})"),
    "atanh": Operation(np.arctanh, ("1 / (1 - a**2)",), "atanh({a})"),
    "erf": Operation(_special("erf"), ("2 / sqrt(pi) * exp(-a**2)",), "erf({a})"),
    "erfc": Operation(_special("erfc"), ("-2 / sqrt(pi) * exp(-a**2)",), "erfc({a})"),
    "cbrt": _real_only(np.cbrt, ("1 / (3 * y**2)",), "cbrt({a})"),
    "hypot": _real_only(np.hypot, ("a / y", "b / y"), "hypot({a}, {b})"),
    "atan2": _real_only(np.arctan2, ("b / (a**2 + b**2)", "-a / (a**2 + b**2)"), "atan2({a}, {b})"),
    "abs": _real_only(np.abs, ("sign(a)",), "fabs({a})"),
    "sign": _real_only(np.sign, ("0",), "({a} > 0 ? 1.0 : {a} < 0 ? -1.0 : {a})"),
    "heaviside": _real_only(
        lambda a: np.heaviside(a, 1.0), ("0",), "({a} >= 0 ? 1.0 : {a} < 0 ? 0.0 : {a})"
    ),
    "floor": _real_only(np.floor, ("0",), "floor({a})"),
    # C's own fmin and fmax would hide a NaN.
    "min": _real_only(np.minimum, ("a <= b", "a > b"), "({a} <= {b} || isnan({a}) ? {a} : {b})"),
    "max": _real_only(np.maximum, ("a >= b", "a < b"), "({a} >= {b} || isnan({a}) ? {a} : {b})"),
    "less": _comparison(np.less, "<"),
    "at_most": _comparison(np.less_equal, "<="),
    "equal": _comparison(np.equal, "=="),
    "where": _real_only(_where, ("0", "a != 0", "a == 0"), "({a} != 0 ? {b} : {c})"),
    # Splines are made of these two, whose operand b is a table. Exported C defines `find_piece`.
    "piece": _real_only(_piece, ("0", "0"), "find_piece({a}, {b})"),
    "entry": _real_only(_entry, ("0", "0"), "({a} >= 0 ? {b}[1 + (int){a}] : {a})"),
    "gate": Operation(_gate, ("b", "a"), "({a} == 0 || {b} == 0 ? 0.0 : {a} * {b})"),
    "finite_product": Operation(
        _finite_product, ("b", "a"), "(isfinite({a} * {b}) ? {a} * {b} : 0.0)"
    ),
}


@dataclass(frozen=True)
class Reducer:
    """A function of the values at all points of a term."""

    numpy: Callable[..., Any]
    slopes: Callable[[Array], Array]  # by each of the values
    operation: str  # which joins two values
    neutral: float


def _shares_of_the_largest(values: Array) -> Array:
    is_largest = values == values.max()
    return is_largest / max(is_largest.sum(), 1)


REDUCTIONS = {
    "sum_over_points": Reducer(np.sum, np.ones_like, "add", 0.0),
    "max_over_points": Reducer(np.max, _shares_of_the_largest, "max", -np.inf),
}

# Functions that are written in terms of the operations. Their operands are a and b.
SHORTHANDS: dict[str, tuple[int, str]] = {
    "ceil": (1, "-floor(-a)"),
    "log2": (1, "log(a) / log(2)"),
    "log10": (1, "log(a) / log(10)"),
    "mod": (2, "a - b * floor(a / b)"),
    "greater": (2, "b < a"),
    "at_least": (2, "b <= a"),
    "unequal": (2, "1 - (a == b)"),
}

# These are written as operators, or arise only inside derivatives and shorthands.
_NOT_CALLED_BY_NAME = {
    *("add", "sub", "mul", "div", "pow"),
    *("less", "at_most", "equal", "greater", "at_least", "unequal"),
    *("gate", "finite_product", "piece", "entry"),
}
FUNCTIONS = sorted({*OPERATIONS, *SHORTHANDS, *TABLE_FORMS} - _NOT_CALLED_BY_NAME)


def operand_count(name: str) -> int:
    """How many operands an operation or a shorthand takes."""
    if name in SHORTHANDS:
        return SHORTHANDS[name][0]
    return len(OPERATIONS[name].derivatives)
