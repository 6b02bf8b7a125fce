"""The arrays in .npy and .npz files, and scipy's sparse .npz. Nothing is unpickled."""

import functools
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, check_size
from nlmm.errors import InputError
from nlmm.io.contents import Variables, check_sparse_size

_SPARSE_PARTS = {"format", "shape", "data"}  # scipy.sparse.save_npz writes these, and indices


def npy_variables(path: Path) -> Variables:
    return {path.stem: lambda: _read_array(path.open("rb"), path.stat().st_size, str(path))}


def npz_variables(path: Path) -> Variables:
    def read(name: str) -> Array:
        with zipfile.ZipFile(path) as archive:
            member = archive.getinfo(f"{name}.npy")
            return _read_array(archive.open(member), member.file_size, f"{path}: {name}")

    def read_sparse() -> Matrix:
        sizes = [read(name).size for name in names]  # reading checks each part's header
        check_sparse_size(str(path), tuple(read("shape").tolist()), max(sizes))
        matrix = sp.load_npz(path)
        if matrix.format in ("csr", "csc", "bsr"):
            matrix.check_format()
        return matrix

    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
    if _SPARSE_PARTS.issubset(names):
        return {path.stem: read_sparse}
    return {name: functools.partial(read, name) for name in names}


def _read_array(stream: IO[bytes], size: int, name: str) -> Array:
    npy = np.lib.format
    with stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(
                f"{name} is a pickled object, which is never loaded. Save a sparse matrix with "
                "scipy.sparse.save_npz or scipy.io.savemat"
            )
        # A vector may hold all the entries of a sparse matrix, so only their number is limited.
        check_size(name, shape if len(shape) > 1 else (), math.prod(shape))
        if math.prod(shape) * dtype.itemsize > size:
            raise InputError(f"{name} is truncated: it declares the shape {shape}")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
