"""Which reader a file needs, and references to one matrix, such as `file.mat:sys.A`."""

from pathlib import Path
from typing import Any

import numpy as np

from nlmm.arrays import Matrix
from nlmm.errors import InputError
from nlmm.io.contents import MAIN, Contents, Variables, one_matrix, reading
from nlmm.io.dofs import NodalEntries
from nlmm.io.foreign import refuse_foreign
from nlmm.io.harwell_boeing import harwell_boeing_variables, is_harwell_boeing
from nlmm.io.matlab import mat_variables
from nlmm.io.matrix_market import banner_error, is_matrix_market, read_matrix_market
from nlmm.io.numpy_files import npy_variables, npz_variables
from nlmm.io.packed_text import is_packed, read_head
from nlmm.io.shapes import Slot, fit_shapes
from nlmm.io.triplets import Triplets, read_matrix_table
from nlmm.text import read_bytes

_BINARY_SUFFIXES = (".mat", ".npz", ".npy")
_MARKET_SUFFIXES = (".mtx", ".mm")
_MARK_BYTES = 1024  # in a v7.3 file, HDF5's mark follows 512 bytes of text


def holds_variables(path: Path) -> bool:
    return path.suffix.lower() in _BINARY_SUFFIXES


def split_variable(path: Path) -> tuple[Path, str]:
    """`file:variable` as its two parts. The variable is "" if none is named."""
    file, colon, variable = path.name.rpartition(":")
    if colon and file and not path.exists():
        return path.with_name(file), variable
    return path, ""


def variables(path: Path) -> Variables:
    """All that a file holds. Its content decides how it is read."""
    with reading(path):
        return _binary_variables(path) if holds_variables(path) else _text_variables(path)


def read_matrix(path: Path, default_name: str = "") -> Matrix:
    """The matrix in a file, or in `file:variable`."""
    file, variable = split_variable(path)
    contents = Contents(file, variables(file))
    found = {"": one_matrix(contents.follow(variable), default_name)}
    if isinstance(found[""], NodalEntries):
        raise InputError(f"{path}: Abaqus's five columns are read only as a matrix of a model")
    fit_shapes([Slot(found, "", str(path), "rows", "columns")])
    return found[""]


def _binary_variables(path: Path) -> Variables:
    head = read_bytes(path, _MARK_BYTES)
    if head.startswith(b"\x93NUMPY"):
        return npy_variables(path)
    if head.startswith(b"PK") or path.suffix.lower() != ".mat":
        return npz_variables(path)
    if b"\x89HDF\r\n" in head or head.startswith(b"MATLAB 7.3"):
        from nlmm.io.matlab_hdf5 import hdf5_variables  # h5py is slow to import

        return hdf5_variables(path)
    if head.startswith(b"# Created by Octave"):
        raise InputError(f"{path}: this is Octave's text format; save it with -v7")
    return mat_variables(path)


def _text_variables(path: Path) -> Variables:
    head = read_head(path)
    if is_matrix_market(head):
        return {MAIN: lambda: read_matrix_market(path, head)}
    if is_harwell_boeing(head):
        return harwell_boeing_variables(path, head)
    refuse_foreign(path, head)
    if is_packed(path):
        raise InputError(f"{path}: only Matrix Market and Harwell-Boeing files may be gzipped")
    return {MAIN: lambda: _table(path)}


def _table(path: Path) -> Any:
    table = read_matrix_table(path)
    # Finite-element programs give this suffix to plain triplets too, but never to a dense table.
    if path.suffix.lower() in _MARKET_SUFFIXES:
        if isinstance(table, Triplets):
            return Triplets(path, table.table, is_declared=True)
        if entries := NodalEntries.of(table, str(path)):
            return entries
        if isinstance(table, np.ndarray):
            raise banner_error(path)
    return table
