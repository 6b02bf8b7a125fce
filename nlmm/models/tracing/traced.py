"""The array that stands in for x, u and mu while a function is traced."""

import contextlib
import contextvars
import functools
import itertools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib.mixins import NDArrayOperatorsMixin

from nlmm.arrays import Array
from nlmm.models.tracing import frames, session
from nlmm.models.tracing.forms import Form, assembled
from nlmm.models.tracing.refusals import NeedsNumbers, Refusal, refuse_function
from nlmm.models.tracing.selection import Selection, refuse_selection, under

# How each NumPy function, and each method of a ufunc, is followed. The sibling modules fill these.
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}
UFUNC_METHODS: dict[str, Callable[..., Any]] = {}

_ROW_BITS = 32  # an entry's id is the serial number of a form, followed by a row of that form
_SMALL_WRITE = 1 / 16  # of an array; after a larger one it pays to look for overwritten forms
_LIKE_FUNCTIONS = (
    *("sum", "mean", "prod", "max", "min", "cumsum", "dot", "clip", "any", "all", "var", "std"),
    *("ravel", "squeeze", "swapaxes", "take", "repeat", "diagonal", "trace", "copy", "round"),
)
_NO_INTEGER = (
    "This needs a whole number, but the value depends on a state, an input or a parameter. "
    "np.floor rounds down, and np.interp looks values up in a table."
)
_serials = itertools.count()
_factors: contextvars.ContextVar[Callable[[int], Array]] = contextvars.ContextVar("factors")


@contextlib.contextmanager
def perturbed(factors: Callable[[int], Array]) -> Iterator[None]:
    """Multiply each intermediate result by `factors(its size)`, as coarse rounding would."""
    token = _factors.set(factors)
    try:
        yield
    finally:
        _factors.reset(token)


def follows(*functions: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register the decorated function as the traced version of these NumPy functions."""

    def register(implementation: Callable[..., Any]) -> Callable[..., Any]:
        FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


class Traced(NDArrayOperatorsMixin):
    """An array whose entries are rows of forms.

    It is a plain array of ids, so NumPy itself does all slicing, reshaping and assignment, and a
    view of the ids is a view of the entries. Views share the dict that keeps the forms alive.
    """

    dtype = np.dtype(float)

    def __init__(self, ids: Array, forms: dict[int, Form], is_boolean: bool = False) -> None:
        self.ids = ids
        self.forms = forms
        self.is_boolean = is_boolean

    @classmethod
    def of(cls, form: Form, shape: tuple[int, ...], is_boolean: bool = False) -> "Traced":
        factors = _factors.get(None)
        if factors and not is_boolean and not form.is_parametric:
            form = form.scaled(factors(form.size))
        serial = next(_serials)
        ids = (serial << _ROW_BITS) + np.arange(form.size, dtype=np.int64)
        return cls(ids.reshape(shape), {serial: form}, is_boolean)

    def form(self) -> Form:
        """The entries, flattened."""
        serials, rows = np.divmod(self.ids.ravel(), 1 << _ROW_BITS)
        if self.size == 0:
            return Form(0, {})
        if (serials == serials[0]).all():
            return self.forms[serials[0]].take(rows)
        order = np.argsort(serials, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(serials[order])) + 1)
        parts = [(group, self.forms[serials[group[0]]].take(rows[group])) for group in groups]
        return assembled(self.size, parts)

    def values(self) -> Array | None:
        """The entries as plain numbers, if they depend on nothing."""
        values = self.form().values()
        if values is None:
            return None
        return values.reshape(self.shape).astype(bool if self.is_boolean else float)

    def rearranged(self, ids: Any) -> "Traced":
        """The array of these ids, which NumPy has made from this array's."""
        ids = np.asarray(ids)
        is_view = np.may_share_memory(ids, self.ids)
        return Traced(ids, self.forms if is_view else _in_use(ids, self.forms), self.is_boolean)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ids.shape

    @property
    def ndim(self) -> int:
        return self.ids.ndim

    @property
    def size(self) -> int:
        return self.ids.size

    @property
    def T(self) -> "Traced":
        return self.transpose()

    @property
    def mT(self) -> "Traced":
        return self.rearranged(self.ids.mT)

    @property
    def real(self) -> "Traced":
        return self

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<traced array of shape {self.shape}>"

    def __format__(self, _: str) -> str:
        return repr(self)

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, _: Any) -> Any:
        return self.copy()

    def __getitem__(self, key: Any) -> Any:
        if self._is_varying_mask(key):
            return Selection(self.copy(), key.copy())
        return self.rearranged(self.ids[plain_index(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        if self._is_varying_mask(key):
            value = FUNCTIONS[np.where](key, under(key, value), self)
            key = ...
        value = as_traced(value)
        self.ids[plain_index(key)] = value.ids
        self.forms.update(value.forms)
        whole = self.ids if self.ids.base is None else self.ids.base
        if value.size > _SMALL_WRITE * whole.size:
            for serial in self.forms.keys() - _in_use(whole, self.forms).keys():
                del self.forms[serial]

    def _is_varying_mask(self, key: Any) -> bool:
        is_mask = isinstance(key, Traced) and key.is_boolean and key.shape == self.shape
        return is_mask and key.values() is None

    def is_same(self, other: "Traced") -> bool:
        """Whether the entries are equal whatever the state."""
        return not (self.form() + other.form().scaled(np.full(self.size, -1.0))).blocks

    def reshape(self, *shape: Any, **options: Any) -> "Traced":
        return self.rearranged(self.ids.reshape(*shape, **options))

    def transpose(self, *axes: Any) -> "Traced":
        return self.rearranged(self.ids.transpose(*axes))

    def flatten(self, order: Any = "C") -> "Traced":
        return self.rearranged(self.ids.flatten(order))

    def fill(self, value: Any) -> None:
        self[...] = value

    def item(self) -> "Traced":
        return self.rearranged(self.ids.item())

    def tolist(self) -> Any:
        return [entry.tolist() for entry in self] if self.ndim else self

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype) == bool:
            return self != 0
        if np.dtype(dtype) != float and not self.is_boolean:
            raise Refusal(
                f"A traced array cannot be converted to {np.dtype(dtype)}. Keep it in double "
                "precision: np.floor rounds down, and np.interp looks values up in a table."
            )
        if not copy and not self.is_boolean:
            return self
        return Traced(self.ids.copy(), dict(self.forms))

    def __getattr__(self, name: str) -> Any:
        """Methods that are functions too. On an array of objects, np.exp calls each one's `exp`."""
        function = None if name.startswith("_") else vars(np).get(name)
        if name in _LIKE_FUNCTIONS or isinstance(function, np.ufunc):
            return functools.partial(vars(np)[name], self)
        raise AttributeError(f"a traced array has no attribute '{name}'")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if any(isinstance(operand, Selection) for operand in operands):
            return NotImplemented
        if method not in UFUNC_METHODS:
            refuse_function(f"{ufunc.__name__}.{method}")
        return UFUNC_METHODS[method](ufunc, *operands, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if Selection in types:
            return NotImplemented
        if function not in FUNCTIONS:
            refuse_function(f"{function.__module__}.{function.__name__}")
        return FUNCTIONS[function](*arguments, **options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """An array of single traced entries, for code that has no stand-in. It is slow."""
        takes_objects = dtype is None or dtype == np.dtype(object)
        if takes_objects and (self.ndim == 0 or _is_asked_by_scipy_sparse()):
            return _boxed(self)
        values = self.values()
        if values is not None:
            return values.astype(dtype or values.dtype)
        if not takes_objects or session.current() is None:  # np.array's stand-in is far quicker
            raise NeedsNumbers
        if "SUBSCR" in frames.instruction_now():
            raise Refusal(
                "This indexes a plain array by a state, an input or a parameter. In place of "
                "y[mask] = a[mask], write y = np.where(mask, a, y). For a table, write np.interp."
            )
        entries = np.fromiter(self.flatten(), dtype=object, count=self.size)
        return entries.reshape(self.shape)

    def _plain(self, reason: str = "") -> Array:
        values = self.values()
        if values is None:
            raise NeedsNumbers(reason)
        return values

    def __bool__(self) -> bool:
        state = session.current()
        if state is None or self.values() is not None:
            return bool(self._plain())
        if self.size != 1:
            raise Refusal(
                "This branches on a whole array. Write np.where(condition, a, b) in place of `if`, "
                "and & | ~ in place of and, or, not."
            )
        return state.decide((self if self.is_boolean else self != 0).form())

    def __float__(self) -> float:
        return float(self._plain())

    def __int__(self) -> int:
        return int(self._plain(_NO_INTEGER))

    def __round__(self, ndigits: int | None = None) -> Any:
        return np.round(self, ndigits or 0)


def _is_asked_by_scipy_sparse() -> bool:
    """Whether the `__array__` that calls this was called from scipy.sparse.

    Its operators convert the other operand first, and defer to it only if that gives one object.
    """
    caller = sys._getframe(2)  # noqa: SLF001
    return bool(caller.f_globals.get("__name__", "").startswith("scipy.sparse._"))


def _boxed(content: object) -> Array:
    """An array without dimensions that holds one object."""
    box = np.empty(1, dtype=object)
    box[0] = content
    return box.reshape(())


def _in_use(ids: Array, forms: dict[int, Form]) -> dict[int, Form]:
    """A new dict of the forms that these ids refer to."""
    if len(forms) == 1:
        return dict(forms)
    serials = ids.ravel() >> _ROW_BITS
    changes = serials[np.flatnonzero(np.diff(serials, prepend=-1))]
    return {serial: forms[serial] for serial in np.unique(changes).tolist()}


def plain_index(key: Any) -> Any:
    """An index in which nothing is traced."""
    if isinstance(key, tuple):
        return tuple(plain_index(part) for part in key)
    if not isinstance(key, Traced):
        return key
    values = key.values()
    if values is None:
        refuse_selection()
    return values


def is_traced(value: Any) -> bool:
    """Whether it is traced, or is a list or an array of objects that holds something traced."""
    if isinstance(value, list | tuple):
        return any(map(is_traced, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_traced, value.flat))
    return isinstance(value, Traced | Selection)


def plain(value: Any) -> Array | None:
    """The value as an array of plain numbers, or None if it depends on something."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return np.asarray(value)
    return as_traced(value).values()


def as_traced(value: Any) -> Traced:
    """A traced array from one, from numbers, or from a list or an array of either."""
    if isinstance(value, Traced):
        return value
    if isinstance(value, np.ndarray) and value.dtype == object:
        entries = [as_traced(entry) for entry in value.flat]
        return joined(lambda ids: np.reshape(ids, value.shape), entries)
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        return joined(np.array, value)
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise Refusal("Models are real. Write the real and imaginary parts as separate arrays.")
    if sp.issparse(value):
        raise Refusal(
            "A sparse matrix can be multiplied with a traced array by @, or be scaled by a traced "
            "scalar. To scale its rows by a traced vector k, write k * (A @ x)."
        )
    if array.dtype.kind not in "biuf":
        raise Refusal(f"Expected an array of numbers, but got {value!r:.60}.")
    return Traced.of(Form.constant(array.astype(float).ravel()), array.shape, array.dtype == bool)


def joined(join: Callable[[list[Array]], Any], parts: Any) -> Traced:
    """A new array, whose ids are made by `join` from those of the parts."""
    arrays = [as_traced(part) for part in parts]
    forms: dict[int, Form] = {}
    for array in arrays:
        forms.update(array.forms)
    ids = np.array(join([array.ids for array in arrays]), dtype=np.int64)
    return Traced(ids, _in_use(ids, forms), all(array.is_boolean for array in arrays))
