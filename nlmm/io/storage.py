"""Zarr stores that are whole or absent: written aside, sealed with a checksum, then renamed."""

import contextlib
import errno
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nlmm.errors import InputError

FORMAT_VERSION = 3
PARTIAL = ".partial"
_CHUNK_ENTRIES = 2**21  # 16 MB: few files, and a part is read without the whole
_LITTER = ("thumbs.db", "desktop.ini", "__macosx", "@eadir")  # besides all hidden names


class StoreError(InputError):
    """A store that cannot be read or written. It is a fault to mend, never a result."""


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write under, which becomes `path` only once the block has ended well."""
    partial = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        if path.is_dir() and partial.is_dir():
            old = path.rename(partial.with_suffix(f".old{PARTIAL}"))
            partial.rename(path)
            shutil.rmtree(old)
        else:
            partial.replace(path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space (see `nlmm clean`)" if full else "Mend that"
        raise StoreError(
            f"cannot write {path}: {error.strerror or error}. {remedy} and run again"
        ) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def _open(path: Path, mode: Literal["r", "w"]) -> Any:
    import zarr  # slow to import, and of no use in planning

    return zarr.open_group(path, mode=mode)


class Writer:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._group = _open(path, "w")
        self.attrs: dict[str, Any] = {}

    def create(
        self, name: str, dims: Sequence[str], shape: tuple[int, ...], dtype: Any, chunks: Any
    ) -> Any:
        return self._group.create_array(
            name,
            shape=shape,
            dtype=dtype,
            chunks=tuple(max(1, min(pair)) for pair in zip(chunks, shape, strict=True)),
            dimension_names=dims,
            compressors=None,  # floating-point data hardly shrinks
            config={"write_empty_chunks": True},
        )

    def put(self, name: str, dims: Sequence[str], values: NDArray[Any]) -> None:
        is_text = values.dtype.kind in "UOT"
        rows = _CHUNK_ENTRIES // max(1, int(np.prod(values.shape[1:])))
        chunks = (rows, *values.shape[1:])[: values.ndim]
        array = self.create(name, dims, values.shape, str if is_text else values.dtype, chunks)
        array[...] = values.astype(object) if is_text else values

    def reserve(self, name: str) -> None:
        """Make a hidden name an empty group, so that no file of that name makes zarr warn."""
        self._group.create_group(name)

    def seal(self) -> None:
        attrs = _as_json(self.attrs)
        attrs["format_version"] = FORMAT_VERSION
        self._group.attrs.update(attrs | {"checksum": _checksum(self._path, attrs)})


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Writer]:
    with replacing(path) as partial:
        writer = Writer(partial)
        yield writer
        writer.seal()


def _as_json(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(attrs), parse_constant=lambda _: None)  # JSON has no NaN


def _checksum(path: Path, attrs: Mapping[str, Any]) -> str:
    """Of the attributes and every array's files. zarr itself reads a lost chunk as zeros."""
    digest = hashlib.sha256(json.dumps(attrs, sort_keys=True).encode())
    files = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    for name in sorted(file.relative_to(path).as_posix() for file in files if file.parent != path):
        if not _is_litter(name):
            with (path / name).open("rb") as file:
                digest.update(name.encode() + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _is_litter(name: str) -> bool:
    """Whether a file in a store was left there by a file manager, an editor or an archiver."""
    return any(part.startswith(".") or part.lower() in _LITTER for part in name.split("/"))


def read_attributes(path: Path) -> dict[str, Any]:
    """A store's attributes, unchecked and without its arrays. Empty if they cannot be read."""
    try:
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


class Store:
    """A store whose checksum has been verified. `store[name]` reads an array whole."""

    def __init__(self, path: Path, remedy: str = "Delete it and run again") -> None:
        try:
            self.attrs = read_attributes(path)
            check_version(path, self.attrs["format_version"])
            intact = self.attrs.pop("checksum") == _checksum(path, self.attrs)
        except StoreError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            intact = False
        if not path.exists():
            raise StoreError(f"the store {path} is missing. Run snakemake again")
        if not intact:
            raise StoreError(f"the store {path} is damaged: a part is missing or altered. {remedy}")
        self._group = _open(path, "r")
        folders = (file.parent.name for file in path.glob("*/zarr.json"))
        self.names = sorted(name for name in folders if not _is_litter(name))

    def lazy(self, name: str) -> Any:
        return self._group[name]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._group[name][...]


def update_attributes(path: Path, changes: Mapping[str, Any]) -> None:
    """In one step, so that a reader finds the store whole before and after."""
    attrs = _as_json(Store(path).attrs | dict(changes))
    header = json.loads((path / "zarr.json").read_bytes())
    header["attributes"] = attrs | {"checksum": _checksum(path, attrs)}
    write_text(path / "zarr.json", json.dumps(header, indent=2))


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise StoreError(f"{path} has format version {version}; upgrade nlmm to read it")
