"""The variables in .mat (v4 to v7.3), .npz and .npy files, each read only when it is asked for."""

import contextlib
import functools
import math
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, check_size
from nlmm.errors import InputError, suggestion
from nlmm.io.matrix_market import read_matrix_market
from nlmm.text import read_bytes

Variables = dict[str, Callable[[], Matrix]]


@contextlib.contextmanager
def _reading(path: Path, name: str = "") -> Iterator[None]:
    """Readers raise all sorts of errors on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        what = f"cannot read {name}: the file" if name else "the file"
        raise InputError(f"{path}: {what} is truncated or damaged ({error})") from None


def holds_variables(path: Path) -> bool:
    return path.suffix.lower() in (".mat", ".npz", ".npy")


def variables(path: Path) -> Variables:
    head = read_bytes(path, 1024)
    with _reading(path):
        if head.startswith(b"\x93NUMPY"):
            found: Variables = {
                path.stem: lambda: _npy(path.open("rb"), path.stat().st_size, str(path))
            }
        elif head.startswith(b"PK") or path.suffix.lower() != ".mat":
            found = _npz(path)
        elif b"\x89HDF\r\n" in head or head.startswith(b"MATLAB 7.3"):
            found = _hdf5(path)
        elif head.startswith(b"# Created by Octave"):
            raise InputError(f"{path}: this is Octave's text format; save it with -v7")
        else:
            found = _matlab(path)

    def read(name: str) -> Matrix:
        with _reading(path, name):
            matrix = found[name]()
            if sp.issparse(matrix) and matrix.format in ("csr", "csc"):
                matrix.check_format()
            return matrix

    return {name: functools.partial(read, name) for name in found}


def find_name(names: Variables, wanted: str) -> str | None:
    """That name, or else the only one that differs from it in case."""
    alike = [name for name in names if name.lower() == wanted.lower()]
    return wanted if wanted in names else alike[0] if len(alike) == 1 else None


def read_matrix(path: Path, default_name: str = "") -> Matrix:
    """The matrix in a file, or in `file:variable`."""
    file, colon, name = path.name.rpartition(":")
    if colon and holds_variables(Path(file)):
        path = path.with_name(file)
    elif holds_variables(path):
        name = ""
    else:
        return read_matrix_market(path)
    found = variables(path)
    only = next(iter(found)) if len(found) == 1 and not name else None
    if chosen := only or find_name(found, name or default_name):
        return found[chosen]()
    if name:
        raise InputError(f"{path} has no variable '{name}': {suggestion(name, found)}")
    raise InputError(f"{path} holds {', '.join(found) or 'nothing'}: write {path.name}:VARIABLE")


def _npy(stream: IO[bytes], size: int, name: str) -> Array:
    with stream:
        layout = np.lib.format
        new = layout.read_magic(stream) > (1, 0)
        shape, _, dtype = (layout.read_array_header_2_0 if new else layout.read_array_header_1_0)(
            stream
        )
        if dtype.hasobject:
            raise InputError(
                f"{name} is a pickled object, which is never loaded. Save a sparse matrix with "
                "scipy.sparse.save_npz or scipy.io.savemat"
            )
        check_size(name, shape if len(shape) > 1 else (), math.prod(shape))
        if math.prod(shape) * dtype.itemsize > size:
            raise InputError(f"{name} is truncated: it declares the shape {shape}")
        stream.seek(0)
        return layout.read_array(stream, allow_pickle=False)


def _npz(path: Path) -> Variables:
    def read(name: str) -> Array:
        with zipfile.ZipFile(path) as archive:
            member = archive.getinfo(f"{name}.npy")
            return _npy(archive.open(member), member.file_size, f"{path}: {name}")

    def read_sparse() -> Matrix:
        sizes = [read(name).size for name in names]  # reading checks each part's header
        check_size(str(path), tuple(read("shape").tolist()), max(sizes))
        return sp.load_npz(path)

    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if {"format", "shape", "data"} <= set(names):
        return {path.stem: read_sparse}
    return {name: functools.partial(read, name) for name in names}


def _matlab(path: Path) -> Variables:
    import scipy.io

    def read(name: str, shape: tuple[int, ...], kind: str) -> Matrix:
        if kind in ("cell", "struct", "object", "opaque", "function"):
            raise InputError(f"{path}: {name} is a MATLAB {kind}; save the matrices themselves")
        entries = 0 if kind in ("sparse", "logical") else math.prod(shape)
        check_size(f"{path}: {name}", shape, entries)
        with path.open("rb") as file:
            return scipy.io.loadmat(file, variable_names=[name])[name]

    with path.open("rb") as file:
        listed = scipy.io.whosmat(file)
    _check_complete(path, listed[-1][0] if listed else "")
    return {name: functools.partial(read, name, shape, kind) for name, shape, kind in listed}


def _check_complete(path: Path, last: str) -> None:
    """A cut file lists only its first variables, and a lost E or C would pass for a missing one."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(128)
        if 0 in head[:4]:  # v4 has no lengths to follow, so read the last variable
            import scipy.io

            for name, shape, kind in scipy.io.whosmat(file)[-1:]:
                check_size(f"{path}: {name}", shape, math.prod(shape) * (kind != "sparse"))
                scipy.io.loadmat(file, variable_names=[name])
            return
        while file.tell() < size and len(tag := file.read(8)) == 8:
            file.seek(int.from_bytes(tag[4:], "little" if head[126:] == b"IM" else "big"), 1)
        if file.tell() != size or len(head) < 128:
            raise InputError(f"{path}: the file is truncated within {last or 'its header'}")


def _hdf5(path: Path) -> Variables:
    import h5py

    def values(dataset: Any, name: str, is_vector: bool = False) -> Array:
        check_size(name, () if is_vector else dataset.shape, math.prod(dataset.shape))
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{name} points into another file")
        if dataset.size and not dataset.id.get_storage_size():
            raise InputError(f"{name} declares the shape {dataset.shape[::-1]}, but holds no data")
        data = dataset[()]
        return data["real"] + 1j * data["imag"] if data.dtype.names else data

    def read(key: str) -> Matrix:
        with h5py.File(path, "r") as file:
            name = f"{path}: {key}"
            if not isinstance(file.get(key, getlink=True), h5py.HardLink):
                raise InputError(f"{name} points into another file")
            item = file[key]
            if "MATLAB_sparse" in item.attrs:
                parts = [
                    values(item[k], name, True).ravel() if k in item else np.zeros(0)
                    for k in ("data", "ir", "jc")
                ]
                shape = int(item.attrs["MATLAB_sparse"]), len(parts[2]) - 1
                check_size(name, shape, len(parts[0]))
                return sp.csc_array(
                    (parts[0], *(p.astype(np.int64) for p in parts[1:])), shape=shape
                )
            kind = np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode()
            if not isinstance(item, h5py.Dataset) or not kind.startswith(_NUMERIC):
                raise InputError(f"{name} is a MATLAB {kind}; save the matrices themselves")
            # MATLAB stores by columns, and an empty matrix as its dimensions.
            return np.zeros((0, 0)) if item.attrs.get("MATLAB_empty") else values(item, name).T

    with h5py.File(path, "r") as file:
        return {key: functools.partial(read, key) for key in file if not key.startswith("#")}


_NUMERIC = ("double", "single", "int", "uint", "logical")
