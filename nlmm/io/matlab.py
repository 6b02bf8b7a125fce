"""MATLAB's .mat files up to v7.

scipy's reader cannot list a file that holds an object, and reads a struct whole before any size
in it can be checked. So we walk the records of v5 to v7 ourselves, and leave only v4 to scipy.
"""

import functools
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, check_size
from nlmm.errors import InputError
from nlmm.io.contents import Variables, check_sparse_size

_FILE_HEADER_BYTES = 128
_TAG_BYTES = 8  # a record starts with its type and its length, and is padded to a multiple of this
_ARRAY_HEADER_BYTES = 1024  # enough for an array's flags, dimensions and name
_MAX_PARTS = 100_000  # of a struct or a cell array
# The numbers that the format gives to the types of records, and to the classes of arrays.
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_DTYPES |= {13: "u8", 17: "u2", 18: "u4"}
_INT8 = 1
_MATRIX = 14
_COMPRESSED = 15
_UTF8 = 16
_CELL, _STRUCT, _OLD_OBJECT, _CHAR, _SPARSE = range(1, 6)
_NUMERIC = range(6, 16)
_OPAQUE = 17
_COMPLEX_FLAG = 0x800


def object_error(name: str, kind: str) -> InputError:
    remedy = "save the matrices themselves"
    if kind in ("ss", "sparss"):
        remedy += ", which dssdata or sparssdata gives"
    return InputError(f"{name} is a MATLAB {kind} object, which only MATLAB can read; {remedy}")


def mat_variables(path: Path) -> Variables:
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_FILE_HEADER_BYTES)
        if 0 in head[:4]:
            return _version_4(path)
        order = "<" if head[-2:] == b"IM" else ">"
        found: Variables = {}
        start = _FILE_HEADER_BYTES
        name = "its header"
        while start < size:
            file.seek(start)
            length = _TAG_BYTES + struct.unpack(f"{order}II", file.read(_TAG_BYTES))[1]
            name = _stored_array(path, start, order, _ARRAY_HEADER_BYTES).name
            if name:  # the one without a name holds the insides of objects
                found[name] = functools.partial(_read_variable, path, start, order)
            start += length
    # A cut file lists only its first variables, and a lost E or C would pass for a missing one.
    if start != size:
        raise InputError(f"{path}: the file is truncated within {name}")
    return found


@dataclass(frozen=True)
class _Record:
    kind: int
    data: memoryview
    order: str  # of the bytes

    def numbers(self) -> Array:
        dtype = _DTYPES[self.kind]
        return np.frombuffer(self.data, self.order + dtype).astype(dtype)

    def text(self) -> str:
        if self.kind == _UTF8:
            return bytes(self.data).decode()
        return "".join(map(chr, self.numbers().tolist()))

    def parts(self) -> Iterator["_Record"]:
        at = 0
        while at < len(self.data):
            kind, length = struct.unpack_from(f"{self.order}II", self.data, at)
            if kind >> 16:  # up to four bytes of data share the tag
                length, kind = divmod(kind, 2**16)
                yield _Record(kind, self.data[at + 4 : at + 4 + length], self.order)
                at += _TAG_BYTES
            else:
                at += _TAG_BYTES
                yield _Record(kind, self.data[at : at + length], self.order)
                at += length + -length % _TAG_BYTES


class _Array:
    """An array's header, and the records behind it."""

    def __init__(self, record: _Record) -> None:
        if record.kind != _MATRIX:
            raise ValueError(f"expected an array, but found a record of type {record.kind}")
        self.rest = record.parts()
        flags = int(next(self.rest).numbers()[0])
        self.kind = flags & 0xFF
        self.is_complex = bool(flags & _COMPLEX_FLAG)
        self.shape = () if self.kind == _OPAQUE else tuple(next(self.rest).numbers().tolist())
        self.name = next(self.rest).text()

    def values(self) -> Array:
        real = next(self.rest).numbers()
        return real + 1j * next(self.rest).numbers() if self.is_complex else real


def _stored_array(path: Path, start: int, order: str, limit: int | None = None) -> _Array:
    """The variable that starts there, or its first `limit` bytes."""
    with path.open("rb") as file:
        file.seek(start)
        kind, length = struct.unpack(f"{order}II", file.read(_TAG_BYTES))
        data = file.read(min(length, limit or length))
    if kind == _COMPRESSED:
        stream = zlib.decompressobj()
        kind, length = struct.unpack(f"{order}II", stream.decompress(data, _TAG_BYTES))
        data = stream.decompress(stream.unconsumed_tail, limit or length + 1)
        if not limit and len(data) != length:
            raise ValueError("a compressed variable has the wrong length")
    return _Array(_Record(kind, memoryview(data), order))


def _read_variable(path: Path, start: int, order: str) -> Any:
    header = _stored_array(path, start, order, _ARRAY_HEADER_BYTES)
    label = f"{path}: {header.name}"
    _check_declared(label, header.shape, header.kind == _SPARSE)  # before anything is unpacked
    return _value(_stored_array(path, start, order), label)


def _read_part(record: _Record, label: str) -> Any:
    if not len(record.data):
        return np.zeros((0, 0))
    array = _Array(record)
    _check_declared(label, array.shape, array.kind == _SPARSE)
    return _value(array, label)


def _check_declared(label: str, shape: tuple[int, ...], is_sparse: bool) -> None:
    if is_sparse:
        check_sparse_size(label, shape, 0)
    else:
        check_size(label, shape, math.prod(shape))


def _value(array: _Array, label: str) -> Any:
    if array.kind in _NUMERIC:
        return array.values().reshape(array.shape, order="F")
    if array.kind == _SPARSE:
        return _sparse(array)
    if array.kind == _CHAR:
        text = next(array.rest).text()
        rows = min(array.shape[0], len(text))
        return np.array([text[row::rows].rstrip() for row in range(rows)], dtype=str)
    if array.kind in (_CELL, _STRUCT, _OLD_OBJECT):
        return _parts(array, label)
    if array.kind == _OPAQUE:
        next(array.rest)  # names the type system
        raise object_error(label, next(array.rest).text())
    raise object_error(label, "function")


def _sparse(array: _Array) -> Matrix:
    rows = next(array.rest).numbers().astype(np.int64)
    starts = next(array.rest).numbers().astype(np.int64)
    count = starts[-1]
    if array.is_complex:
        values = array.values()
    elif len((record := next(array.rest)).data) == count:  # logical, whichever type it declares
        values = np.frombuffer(record.data, np.int8 if record.kind == _INT8 else np.uint8).copy()
    else:
        values = record.numbers()
    matrix = sp.csc_array((values[:count], rows[:count], starts), shape=array.shape)
    matrix.check_format()
    return matrix


def _parts(array: _Array, label: str) -> Variables:
    """The fields of one struct, or else the numbered cells or structs."""

    def read(names: list[str]) -> Variables:
        return {
            name: functools.partial(_read_part, next(array.rest), f"{label}.{name}")
            for name in names
        }

    count = math.prod(array.shape)
    if count > _MAX_PARTS:
        raise InputError(f"{label} declares {count:,} parts; the limit is {_MAX_PARTS:,}")
    numbers = [str(index + 1) for index in range(count)]
    if array.kind == _CELL:
        return read(numbers)
    if array.kind == _OLD_OBJECT:
        next(array.rest)  # names the class; the rest is a struct
    width = int(next(array.rest).numbers()[0])
    padded = next(array.rest).text()
    fields = [padded[at : at + width].partition("\0")[0] for at in range(0, len(padded), width)]
    if count == 1:
        return read(fields)
    return {number: read(fields).copy for number in numbers}


def _version_4(path: Path) -> Variables:
    import scipy.io

    def read(name: str, shape: tuple[int, ...], kind: str) -> Matrix:
        _check_declared(f"{path}: {name}", shape, kind == "sparse")
        with path.open("rb") as file:
            return scipy.io.loadmat(file, variable_names=[name])[name]

    with path.open("rb") as file:
        listed = scipy.io.whosmat(file)
    if listed:
        read(*listed[-1])  # v4 has no lengths to follow, so only this shows that the file is whole
    return {name: functools.partial(read, name, shape, kind) for name, shape, kind in listed}
