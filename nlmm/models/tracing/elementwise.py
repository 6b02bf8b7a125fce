"""NumPy's ufuncs, and its other functions that act entry by entry."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.expressions import formulas
from nlmm.expressions.formulas import formula
from nlmm.models.tracing import frames, nonlinear, session, whole_fields
from nlmm.models.tracing.forms import Form
from nlmm.models.tracing.refusals import Refusal, refuse_function
from nlmm.models.tracing.scaled_matrix import ScaledMatrix
from nlmm.models.tracing.traced import (
    FUNCTIONS,
    UFUNC_METHODS,
    Traced,
    as_traced,
    follows,
    joined,
    plain,
)

# For each ufunc's name, the operator or function of the expression language that it is.
_COMPARISONS = {
    **{"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="},
    **{"equal": "==", "not_equal": "!="},
}
_FUNCTIONS = {
    **{name: name for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt")},
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc")},
    **{name: name for name in ("sign", "floor", "ceil", "hypot")},
    **{"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"},
    **{"arcsinh": "asinh", "arccosh": "acosh", "arctanh": "atanh"},
    **{"absolute": "abs", "fabs": "abs", "minimum": "min", "maximum": "max", "remainder": "mod"},
}
# Below this the quotients (exp(a) - 1) / a and sin(a) / a are taken from their series, which
# are exact to rounding there and also have the right slope at zero.
_NEAR_ZERO = 1e-5
_LARGEST_FULL = 1000  # rows of a full matrix in an output, which keeps it linear


def _forms(*operands: Any) -> tuple[list[Form], tuple[int, ...]]:
    given = [as_traced(operand) for operand in operands]
    size = math.prod(np.broadcast_shapes(*(array.shape for array in given)))
    arrays = np.broadcast_arrays(*(_for_broadcasting(array, size) for array in given))
    return [as_traced(array).form() for array in arrays], arrays[0].shape


def _with_sums_collapsed(operand: Any) -> Traced:
    """Long sums as scalars, before they are spread over the other operands' entries."""
    array = as_traced(operand)
    if array.size <= whole_fields.FEW and whole_fields.is_wide(form := array.form()):
        return Traced.of(whole_fields.collapsed(form), array.shape)
    return array


def _for_broadcasting(array: Traced, size: int) -> Any:
    """An output's sums as scalars, if they are broadcast to many entries, as in x - x.mean()."""
    if whole_fields.in_output() and array.size <= whole_fields.FEW < size:
        form = array.form()
        if whole_fields.is_wide(form, counts_linear=size > _LARGEST_FULL):
            return Traced.of(whole_fields.collapsed(form), array.shape)
    return array


def pointwise(rule: nonlinear.Rule, *operands: Any, is_boolean: bool = False) -> Traced:
    forms, shape = _forms(*map(_with_sums_collapsed, operands))
    return Traced.of(nonlinear.apply(rule, *forms), shape, is_boolean)


def _add(a: Traced, b: Traced) -> Any:
    if a.is_boolean and b.is_boolean:
        return a | b
    (first, second), shape = _forms(a, b)
    return Traced.of(first + second, shape)


def _product(operation: Callable[[Form, Form], Form], a: Traced, b: Traced) -> Traced:
    b = _for_broadcasting(b, a.size)
    if b.size == 1:
        shape = np.broadcast_shapes(a.shape, b.shape)
        return Traced.of(nonlinear.with_scalar(operation, a.form(), b.form()), shape)
    forms, shape = _forms(a, b)
    return Traced.of(operation(*forms), shape)


def _multiply(a: Traced, b: Traced) -> Any:
    if a.is_boolean and b.is_boolean:
        return a & b
    if a.size == 1 and b.size != 1:
        a, b = b, a
    return _product(nonlinear.multiply, a, b)


def _power(base: Traced, exponent: Traced) -> Any:
    value = exponent.values() if exponent.ndim == 0 else None
    if value is None:
        return pointwise(functools.partial(formula, "**"), base, exponent)
    if value == 1:
        return base * 1.0
    if value == 0.5:
        return np.sqrt(base)
    return pointwise(lambda a: formula("**", a, formulas.number(float(value))), base)


def _truth(a: Traced) -> Any:
    return a if a.is_boolean else a != 0


def _logical(function: str, a: Traced, b: Traced) -> Traced:
    return pointwise(functools.partial(formula, function), _truth(a), _truth(b), is_boolean=True)


def _logaddexp(a: Any, b: Any) -> Any:
    larger = np.maximum(a, b)
    return larger + np.log1p(np.exp(np.minimum(b, a) - larger))


def _rint(a: Any) -> Any:
    """A half goes to the even neighbour."""
    above = np.floor(a + 0.5)
    return above - (above - a == 0.5) * (above % 2)


def _heaviside(a: Any, at_zero: Any) -> Any:
    return (a > 0) * 1.0 + (a == 0) * (at_zero * 1.0)


UFUNCS: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": lambda a, b: a + b * -1.0,
    "negative": lambda a: a * -1.0,
    "positive": lambda a: a * 1.0,
    "conjugate": lambda a: a * 1.0,
    "multiply": _multiply,
    "divide": functools.partial(_product, nonlinear.divide),
    "floor_divide": lambda a, b: np.floor(a / b),
    "reciprocal": lambda a: 1.0 / a,
    "power": _power,
    "float_power": _power,
    "square": lambda a: a**2,
    "exp2": lambda a: 2.0**a,
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "trunc": lambda a: np.sign(a) * np.floor(abs(a)),
    "fmod": lambda a, b: a - b * np.trunc(a / b),
    "copysign": lambda a, b: np.where(b < 0, -abs(a), abs(a)),
    "fmax": lambda a, b: np.where((a >= b) | (b != b), a, b),
    "fmin": lambda a, b: np.where((a <= b) | (b != b), a, b),
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) >= np.inf,
    "rint": _rint,
    "isfinite": lambda a: abs(a) < np.inf,
    "heaviside": _heaviside,
    "logaddexp": _logaddexp,
    "expit": lambda a: 1.0 / (1.0 + np.exp(-a)),
    "exprel": lambda a: np.where(abs(a) < _NEAR_ZERO, 1 + a / 2 + a**2 / 6, np.expm1(a) / a),
    "logical_not": lambda a: a == 0,
    "invert": lambda a: a == 0,
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
}
for _name, _function in _FUNCTIONS.items():
    UFUNCS[_name] = functools.partial(pointwise, functools.partial(formula, _function))
for _name, _symbol in _COMPARISONS.items():
    _rule = functools.partial(formula, _symbol)
    UFUNCS[_name] = functools.partial(pointwise, _rule, is_boolean=True)
for _name, _function in {"and": "min", "or": "max", "xor": "!="}.items():
    UFUNCS[f"logical_{_name}"] = functools.partial(_logical, _function)
    UFUNCS[f"bitwise_{_name}"] = functools.partial(_logical, _function)


def _call(
    ufunc: np.ufunc, *operands: Any, out: Any = None, where: Any = True, dtype: Any = None
) -> Any:
    if ufunc is np.matmul:
        result = FUNCTIONS[np.matmul](*operands)
    elif ufunc is np.multiply and any(map(sp.issparse, operands)):
        result = ScaledMatrix.product(*operands)
    elif ufunc is np.divide and sp.issparse(operands[0]):
        result = ScaledMatrix.product(operands[0], 1.0 / operands[1])
    elif ufunc.__name__ in UFUNCS:
        result = UFUNCS[ufunc.__name__](*map(as_traced, operands))
    else:
        package = "numpy" if hasattr(np, ufunc.__name__) else "scipy.special"
        refuse_function(f"{package}.{ufunc.__name__}")
    if out is None:
        return result
    (target,) = out
    if isinstance(target, Traced) and target.ndim == 0:
        return result  # like a Python number, a scalar is replaced by `s += ...`, not changed
    if type(target) is np.ndarray and target.dtype != object and _is_in_place_operator():
        return result  # `a += x` binds the name anew. The check sees if another name needed it.
    target[...] = result if where is True else np.where(where, result, target)
    return target


def _is_in_place_operator() -> bool:
    """Only with stand-ins, which make sure first that np.zeros and the like are really filled."""
    return session.current() is not None and frames.instruction_now() == "BINARY_OP"


def _outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    a, b = as_traced(a), as_traced(b)
    return ufunc(a.reshape(a.shape + (1,) * b.ndim), b)


UFUNC_METHODS.update(__call__=_call, outer=_outer)


@follows(np.where)
def _where(condition: Any, *branches: Any) -> Traced:
    mask = plain(condition)
    if not branches:
        raise Refusal(
            "Which entries np.where(condition) lists depends on a state, an input or a parameter. "
            "Write np.where(condition, a, b)."
        )
    if mask is not None:
        return joined(lambda ids: np.where(mask, *ids), branches)
    is_boolean = all(as_traced(branch).is_boolean for branch in branches)
    rule = functools.partial(formula, "where")
    return pointwise(rule, condition, *branches, is_boolean=is_boolean)


@follows(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    result = default
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        result = _where(condition, choice, result)
    return result


@follows(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    choices = [choice(x) if callable(choice) else choice for choice in funclist]
    result = choices.pop() if len(choices) > len(conditions) else np.zeros_like(x)
    for condition, choice in zip(conditions, choices, strict=True):
        result = _where(condition, choice, result)  # of several that hold, the last one wins
    return result


@follows(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **bounds: Any) -> Any:
    low, high = bounds.get("min", a_min), bounds.get("max", a_max)
    result = as_traced(a) if low is None else np.maximum(as_traced(a), low)
    if high is not None:
        result = np.minimum(result, high)
    return np.positive(result, out=out)


@follows(np.linspace)
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    return start + np.multiply.outer(np.linspace(0, 1, num, endpoint), stop - start)


@follows(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    return _rint(a * 10.0**decimals) / 10.0**decimals


@follows(np.nan_to_num)
def _nan_to_num(x: Any, copy: bool = True, nan: float = 0.0) -> Any:
    return np.where(np.isnan(x), nan, np.clip(x, -np.inf, np.inf))


@follows(np.isclose)
def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(a - b) <= atol + rtol * abs(b)


@follows(np.sinc)
def _sinc(x: Any) -> Any:
    angle = math.pi * x
    return np.where(abs(angle) < _NEAR_ZERO, 1 - angle**2 / 6, np.sin(angle) / angle)


@follows(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    result = np.zeros_like(as_traced(x))
    for coefficient in p:
        result = result * x + coefficient
    return result


@follows(np.interp)
def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    knots, values, x = plain(xp), plain(fp), as_traced(x)
    if knots is None or period is not None or not (np.diff(knots) > 0).all():
        raise Refusal(
            "The knots of np.interp must be plain numbers that increase strictly. For a jump, "
            "write np.where. In place of `period`, take x % period."
        )
    if values is None or len(knots) == 1:
        result = _between_traced_values(x, knots, as_traced(fp))
    else:
        columns = [formulas.text(str(column.astype(float).tolist())) for column in (knots, values)]
        result = pointwise(lambda a: formula("interp", a, *columns), x)
    if left is not None:
        result = np.where(x < knots[0], left, result)
    if right is not None:
        result = np.where(x > knots[-1], right, result)
    return result


def _between_traced_values(x: Any, knots: Any, values: Any) -> Any:
    """Interpolation in a field at fixed places, or in a table that holds parameters."""
    places = x.values()
    if places is not None:
        position = np.interp(places, knots, np.arange(len(knots)))
        before = np.floor(position).astype(int)
        after = np.minimum(before + 1, len(knots) - 1)
        return (1 - (position - before)) * values[before] + (position - before) * values[after]
    result = values[0] + np.zeros_like(x)
    for k in range(len(knots) - 1):
        ramp = np.interp(x, knots[k : k + 2], [0.0, 1.0])
        result = result + (values[k + 1] - values[k]) * ramp
    return result
