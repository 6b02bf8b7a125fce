"""What a traced function gets in place of np.zeros, np.array, math.exp, max and their like.

NumPy's protocols do not reach these. Each stand-in does what the original does, unless it is
given something traced.
"""

import builtins
import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from nlmm.expressions.operations import OPERATIONS
from nlmm.models.tracing import frames, interpolants, session
from nlmm.models.tracing.selection import Selection
from nlmm.models.tracing.traced import FUNCTIONS, Traced, as_traced, is_traced, joined

_PACKAGES = ("numpy", "scipy", "math")
_MAKE_ARRAYS = (
    *(np.zeros, np.ones, np.empty, np.full, np.eye, np.identity, np.linspace),
    *(np.zeros_like, np.ones_like, np.empty_like, np.full_like),
    *(np.array, np.copy, np.diag, np.tile, np.concatenate),
)
# To these a list is several arrays, or no array. To all others that are followed it is one.
_TAKE_LISTS = (
    *(np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack, np.block),
    *(np.select, np.piecewise),
)


class Fillable(np.ndarray):
    """Plain numbers that know where they were made, in case they are later filled."""

    origin: frames.Place = ()

    def __array_finalize__(self, source: Any) -> None:
        self.origin = getattr(source, "origin", ())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else super().__array_wrap__(array, context, False)

    def __getitem__(self, key: Any) -> Any:
        if is_traced(key):
            raise session.Filled(self.origin)
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.dtype != object and is_traced((key, value)):
            raise session.Filled(self.origin)
        super().__setitem__(key, value)

    def fill(self, value: Any) -> None:
        self[...] = value


def _fillable(array: Any, is_empty: bool) -> Any:
    """A new array. It stays plain, for any code to use, unless an earlier call has filled it."""
    state = session.current()
    if (
        state is None
        or type(array) not in (np.ndarray, Fillable)
        or array.dtype not in (float, bool)
    ):
        return array
    origin = frames.place()
    if origin in state.filled:
        # An entry that is never assigned stays NaN, and is refused in the end.
        return as_traced(
            np.full(array.shape, np.nan) if is_empty and array.dtype == float else array
        )
    fillable = array.view(Fillable)
    fillable.origin = origin
    return fillable


def _array(
    is_copy: bool, object: Any, dtype: Any = None, *, copy: Any = None, ndmin: int = 0, **_: Any
) -> Any:
    array = as_traced(object)
    if dtype is not None and np.dtype(dtype) != np.dtype("O"):
        array = array.astype(dtype, copy=False)
    if copy or (is_copy and copy is None):
        array = array.copy()
    return array.reshape((1,) * (ndmin - array.ndim) + array.shape)


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return FUNCTIONS[np.full_like](as_traced(0.0), fill_value, dtype, shape=shape)


def _extreme(ufunc: np.ufunc, original: Callable[..., Any], *values: Any, **options: Any) -> Any:
    """Python's max and min."""
    if options:
        return original(*values, **options)
    return (
        ufunc.reduce(as_traced(values[0])) if len(values) == 1 else functools.reduce(ufunc, values)
    )


def _sum(values: Any, start: Any = 0) -> Any:
    return start + values.sum(axis=0) if isinstance(values, Traced) else sum(values, start)


_SAME_NAMES = (
    *("exp", "exp2", "expm1", "log1p", "log2", "log10", "sqrt", "cbrt", "fabs", "copysign", "fmod"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "atan2"),
    *("asinh", "acosh", "atanh", "floor", "ceil", "trunc", "pow", "degrees", "radians"),
    *("isnan", "isinf", "isfinite"),
)
# What is called in place of each, if an argument is traced.
_ON_TRACED: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): getattr(np, name) for name in _SAME_NAMES},
    math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    math.hypot: lambda *sides: functools.reduce(np.hypot, sides, 0.0),
    math.dist: lambda p, q: np.linalg.norm(as_traced(p) - as_traced(q)),
    math.fsum: lambda values: as_traced(values).sum(),
    math.erf: OPERATIONS["erf"].numpy,
    math.erfc: OPERATIONS["erfc"].numpy,
    np.array: functools.partial(_array, True),
    np.asarray: functools.partial(_array, False),
    np.asanyarray: functools.partial(_array, False),
    np.ascontiguousarray: functools.partial(_array, False, ndmin=1),
    np.full: _full,
    np.fromiter: lambda values, dtype, count=-1: _array(True, list(values), dtype),
    np.isscalar: lambda value: isinstance(value, Traced) and value.ndim == 0,
    max: functools.partial(_extreme, np.maximum, max),
    min: functools.partial(_extreme, np.minimum, min),
    sum: _sum,
}
_TAKE_ITERATORS = (max, min, math.fsum, np.fromiter)


class _Function:
    """A function or a ufunc. In a list of traced arrays, NumPy itself would not see them."""

    def __init__(self, original: Callable[..., Any]) -> None:
        self.__wrapped__ = original

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        original = self.__wrapped__
        if session.current() is None:
            return original(*arguments, **options)
        if original in _TAKE_ITERATORS and arguments and hasattr(arguments[0], "__next__"):
            arguments = (list(arguments[0]), *arguments[1:])
        if not is_traced([*arguments, *options.values()]):
            result = original(*arguments, **options)
            is_new = original in _MAKE_ARRAYS and not any(result is given for given in arguments)
            return _fillable(result, original in (np.empty, np.empty_like)) if is_new else result
        instead = _ON_TRACED.get(original) or interpolants.function_for(original)
        if instead is not None:
            return instead(*arguments, **options)
        if original in _TAKE_LISTS:
            return FUNCTIONS[original](*arguments, **options)
        lifted = [_lifted(argument) for argument in arguments]
        if original in FUNCTIONS and not any(isinstance(each, Selection) for each in lifted):
            return FUNCTIONS[original](*lifted, **options)
        return original(*lifted, **options)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.__wrapped__, name)
        return _Function(value) if name in ("reduce", "accumulate", "outer") else value


def _lifted(value: Any) -> Any:
    return value if isinstance(value, Selection) or not is_traced(value) else as_traced(value)


class _Joiner:
    """np.r_ or np.c_, which joins the ids."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, key: Any) -> Any:
        if not is_traced(key):
            return _fillable(self._original[key], is_empty=False)
        items = key if isinstance(key, tuple) else (key,)
        directives = [item for item in items if isinstance(item, str)]
        parts = [
            np.r_[item] if isinstance(item, slice) else item
            for item in items
            if not isinstance(item, str)
        ]
        return joined(lambda ids: self._original[*directives, *ids], parts)


class _FloatType(type):
    """For `float` and np.float64, which are also types to test for, and dtypes."""

    dtype = np.dtype(float)
    original: type

    def __call__(cls, *arguments: Any) -> Any:
        if arguments and isinstance(arguments[0], Traced):
            value = arguments[0].astype(float)
            return value.item() if cls.original is float else value
        return cls.original(*arguments)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.original)

    def __subclasscheck__(cls, other: type) -> bool:
        return issubclass(other, cls.original)

    def __eq__(cls, other: object) -> bool:
        return other is cls or bool(other == cls.original)

    def __hash__(cls) -> int:
        return hash(cls.original)

    def __getattr__(cls, name: str) -> Any:
        return getattr(cls.original, name)


class _Module(ModuleType):
    """A module whose members are stand-ins, in the thread that traces."""

    def __init__(self, original: ModuleType) -> None:
        super().__init__(original.__name__)
        self._original = original

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._original, name)
        return value if session.current() is None else stand_in(value)


def stand_in(value: Any) -> Any:
    """The stand-in for a module or one of its members, or else the value itself."""
    kind = type(value)
    if kind is ModuleType:
        return _Module(value) if value.__name__.partition(".")[0] in _PACKAGES else value
    if value is np.r_ or value is np.c_:
        return _Joiner(value)
    if value is float or value is np.float64:
        return _FloatType(value.__name__, (), {"original": value})
    if kind is np.ufunc or (kind in _FUNCTION_TYPES and _has_stand_in(value)):
        return _Function(value)
    return value


def _has_stand_in(function: Any) -> bool:
    is_known = function in _ON_TRACED or function in FUNCTIONS or function in _MAKE_ARRAYS
    return is_known or interpolants.function_for(function) is not None


_FUNCTION_TYPES = {type(function) for function in (*_MAKE_ARRAYS, *_ON_TRACED)}
BUILTINS = {name: stand_in(getattr(builtins, name)) for name in ("float", "max", "min", "sum")}
