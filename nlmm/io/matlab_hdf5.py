"""MATLAB's v7.3 files, which are HDF5. No link into another file is followed."""

import functools
import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, check_size
from nlmm.errors import InputError
from nlmm.io.contents import Variables, check_sparse_size
from nlmm.io.matlab import object_error

_NUMERIC = ("double", "single", "int", "uint", "logical")


def hdf5_variables(path: Path) -> Variables:
    with h5py.File(path, "r") as file:
        return {
            key: functools.partial(_read, path, key, f"{path}: {key}")
            for key in file
            if not key.startswith("#")  # the insides of cells and objects
        }


def _read(path: Path, where: Any, label: str) -> Any:
    """The value at a path in the file, or at one of its references."""
    with h5py.File(path, "r") as file:
        item = _member(file, where, label) if isinstance(where, str) else file[where]
        kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
        if "MATLAB_sparse" in item.attrs:
            return _sparse(item, label)
        if item.attrs.get("MATLAB_empty"):  # its data are its dimensions
            return np.zeros((0, 0))
        if isinstance(item, h5py.Group) and kind in ("struct", ""):
            return {
                key: functools.partial(_read, path, f"{item.name}/{key}", f"{label}.{key}")
                for key in item
            }
        if kind not in ("cell", "char", "") and not kind.startswith(_NUMERIC):
            raise object_error(label, kind)
        check_size(label, item.shape, math.prod(item.shape))
        values = _values(item, label).T  # MATLAB stores by columns
    if values.dtype.hasobject:
        return {
            str(number): functools.partial(_read, path, reference, f"{label}.{number}")
            for number, reference in enumerate(values.ravel(order="F"), 1)
        }
    if kind == "char":
        return np.array(["".join(map(chr, row)).rstrip() for row in values.tolist()])
    return values


def _member(group: Any, key: str, label: str) -> Any:
    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
        raise InputError(f"{label} points into another file")
    return group[key]


def _values(dataset: Any, label: str) -> Array:
    check_size(label, (), math.prod(dataset.shape))
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{label} points into another file")
    if dataset.size and not dataset.id.get_storage_size():
        raise InputError(f"{label} declares the shape {dataset.shape[::-1]}, but holds no data")
    data = np.asarray(dataset[()])
    return data["real"] + 1j * data["imag"] if data.dtype.names else data


def _sparse(group: Any, label: str) -> Matrix:
    def part(key: str) -> Array:  # a matrix of zeros has no entries and no rows
        return _values(_member(group, key, label), label).ravel() if key in group else np.zeros(0)

    entries = part("data")
    starts = part("jc").astype(np.int64)
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    check_sparse_size(label, shape, len(entries))
    matrix = sp.csc_array((entries, part("ir").astype(np.int64), starts), shape=shape)
    matrix.check_format()
    return matrix
