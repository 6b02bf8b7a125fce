"""NumPy's functions that only move entries about. NumPy itself does that, on the ids."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.models.tracing.refusals import Refusal
from nlmm.models.tracing.traced import FUNCTIONS, Traced, as_traced, follows, joined, plain_index

_OF_ONE_ARRAY = (
    *(np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims),
    *(np.broadcast_to, np.copy, np.roll, np.flip, np.fliplr, np.flipud, np.rot90, np.tile),
    *(np.repeat, np.take, np.take_along_axis, np.delete, np.diagonal),
    *(np.split, np.array_split, np.hsplit, np.vsplit, np.dsplit),
    np.lib.stride_tricks.sliding_window_view,
)
_OF_A_SEQUENCE = (np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack)
_OF_EACH_ARRAY = (np.atleast_1d, np.atleast_2d, np.atleast_3d, np.broadcast_arrays, np.meshgrid)
_WITH_ZEROS = (np.diag, np.tril, np.triu)


def _of_one_array(function: Callable[..., Any], array: Any, *arguments: Any, **options: Any) -> Any:
    array = as_traced(array)
    ids = function(array.ids, *plain_index(arguments), **options)
    return list(map(array.rearranged, ids)) if isinstance(ids, list) else array.rearranged(ids)


def _of_a_sequence(
    function: Callable[..., Any], arrays: Any, *arguments: Any, dtype: Any = None, **options: Any
) -> Traced:
    return joined(lambda ids: function(ids, *arguments, **options), arrays)


def _of_each_array(function: Callable[..., Any], *given: Any, **options: Any) -> Any:
    arrays = [as_traced(array) for array in given]
    results = function(*(array.ids for array in arrays), **options)
    if isinstance(results, np.ndarray):
        return arrays[0].rearranged(results)
    return tuple(array.rearranged(ids) for array, ids in zip(arrays, results, strict=True))


def _with_zeros(function: Callable[..., Any], array: Any, *arguments: Any, **options: Any) -> Any:
    def join(ids: list[Array]) -> Array:
        entries, zero = ids
        return function(entries - zero, *arguments, **options) + zero

    return joined(join, [array, 0.0])


def _of_the_shape(function: Callable[..., Any], array: Traced, *arguments: Any) -> Any:
    return function(array.ids, *arguments)


for _functions, _implementation in (
    (_OF_ONE_ARRAY, _of_one_array),
    (_OF_A_SEQUENCE, _of_a_sequence),
    (_OF_EACH_ARRAY, _of_each_array),
    (_WITH_ZEROS, _with_zeros),
    ((np.shape, np.ndim, np.size, np.iscomplexobj, np.isrealobj), _of_the_shape),
):
    FUNCTIONS.update({each: functools.partial(_implementation, each) for each in _functions})


@follows(np.real)
def _real(array: Traced) -> Traced:
    return array


@follows(np.result_type)
def _result_type(*given: Any) -> Any:
    return np.result_type(*(part.dtype if isinstance(part, Traced) else part for part in given))


@follows(np.append)
def _append(arr: Any, values: Any, axis: int | None = None) -> Traced:
    return joined(lambda ids: np.append(ids[0], ids[1], axis), [arr, values])


@follows(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Traced:
    return joined(lambda ids: np.insert(ids[0], obj, ids[1], axis), [arr, values])


@follows(np.block)
def _block(arrays: Any) -> Traced:
    def flattened(part: Any) -> list[Any]:
        if isinstance(part, list):
            return [leaf for inner in part for leaf in flattened(inner)]
        return [part]

    def nested(part: Any, ids: list[Array]) -> Any:
        return [nested(inner, ids) for inner in part] if isinstance(part, list) else ids.pop(0)

    return joined(lambda ids: np.block(nested(arrays, ids)), flattened(arrays))


@follows(np.pad)
def _pad(
    array: Traced,
    pad_width: Any,
    mode: str = "constant",
    constant_values: Any = 0.0,
    reflect_type: str = "even",
) -> Any:
    if mode == "constant":
        parts = [array, constant_values]
        return joined(lambda ids: np.pad(ids[0], pad_width, constant_values=ids[1]), parts)
    if mode not in ("edge", "wrap", "reflect", "symmetric") or reflect_type != "even":
        raise Refusal(
            "Tracing follows np.pad in the modes constant, edge, wrap, reflect and symmetric, with "
            "even reflection. Compute other boundary values yourself, and use np.concatenate."
        )
    return array.rearranged(np.pad(array.ids, pad_width, mode))  # type: ignore[call-overload]


@follows(np.copyto)
def _copyto(dst: Any, src: Any, casting: Any = None, where: Any = True) -> None:
    dst[...] = np.where(where, src, dst)


@follows(np.fill_diagonal)
def _fill_diagonal(a: Any, val: Any) -> None:
    a[(np.arange(min(a.shape)),) * a.ndim] = val


@follows(np.full_like)
def _full_like(a: Traced, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    shape = a.shape if shape is None else shape
    if dtype is None and a.is_boolean:
        return np.copy(np.broadcast_to(as_traced(fill_value) != 0, shape))
    if dtype is not None and np.dtype(dtype) != float:
        return np.full(shape, fill_value, dtype)
    return np.broadcast_to(as_traced(fill_value), shape).astype(float)


FUNCTIONS[np.zeros_like] = lambda a, *rest, **options: _full_like(a, 0.0, *rest, **options)
FUNCTIONS[np.ones_like] = lambda a, *rest, **options: _full_like(a, 1.0, *rest, **options)
FUNCTIONS[np.zeros] = lambda shape, dtype=None: _full_like(as_traced(0.0), 0.0, dtype, shape=shape)
# An entry that is never assigned stays NaN, and is refused in the end.
FUNCTIONS[np.empty_like] = lambda a, *rest, **options: _full_like(a, np.nan, *rest, **options)
