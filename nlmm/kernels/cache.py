"""Compiled code on disk, in a store that parallel jobs and a full disk cannot damage."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import compiler, serialize

_NAME_LENGTH = 16  # hexadecimal digits of a hash


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_NAME_LENGTH]


@functools.cache
def cache_folder() -> str:
    """A writable folder outside the installation, named after the kernels' source and the CPU.

    All kernels count, since each holds copies of those that it calls.
    """
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = _digest(source + _target().encode())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for root in (numba.config.CACHE_DIR, user_cache):
        if root:
            folder = Path(root, "nlmm", name)
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return str(folder)
    return ""


def _target() -> str:
    """All that the machine code of a kernel depends on, beside its source and its types."""
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on every platform
            features = ""
    triple = llvmlite.binding.get_process_triple()
    versions = f"{sys.implementation.cache_tag} {numba.__version__} {llvmlite.__version__}"
    return f"{versions} {triple} {cpu} {features} {numba.config.ENABLE_AVX}"


@functools.cache
def _say_once(message: str) -> None:
    with contextlib.suppress(OSError):  # the log may be on the disk that is full
        print(f"nlmm: {message}", file=sys.stderr, flush=True)


class KernelCache:
    """One file for each set of argument types, named after them and written by an atomic rename.

    It stands in for numba's own cache, which numbers its files through an index without a lock.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"

    @property
    def cache_path(self) -> str:
        return cache_folder()

    def _path(self, signature: Any) -> Path:
        return Path(self.cache_path, f"{self._name}-{_digest(str(signature).encode())}")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None if there is no whole file, and then numba compiles."""
        context.refresh()
        stored = b""
        if self.cache_path:
            with contextlib.suppress(OSError):
                stored = self._path(signature).read_bytes()
        checksum, code = stored[:_NAME_LENGTH], stored[_NAME_LENGTH:]
        if checksum != _digest(code).encode():
            _say_once("compiling numerical kernels, which later runs on this machine will reuse")
            return None
        parts = pickle.loads(code)  # noqa: S301 - machine code from the user's own cache
        return compiler.CompileResult._rebuild(context, *parts)  # noqa: SLF001

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self.cache_path:
            _say_once("no cache folder is writable, so each run compiles. Set NUMBA_CACHE_DIR")
            return
        code = serialize.dumps(compiled._reduce())  # noqa: SLF001
        path = self._path(signature)
        unfinished = path.with_name(f"{path.name}.{os.urandom(8).hex()}")
        try:
            unfinished.write_bytes(_digest(code).encode() + code)
            unfinished.replace(path)
        except OSError as error:
            _say_once(f"the kernels could not be kept in {self.cache_path}: {error.strerror}")
            with contextlib.suppress(OSError):
                unfinished.unlink()
