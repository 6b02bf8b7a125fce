"""Compilation, cached on disk."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


@functools.cache
def cache_folder() -> str:
    """A writable folder outside the installation, named after the kernels' source and the CPU.

    numba would not notice that a kernel which another one calls has changed. And it numbers the
    files for different CPUs without a lock, so two nodes could load each other's machine code.
    """
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = hashlib.sha256(source + _target().encode()).hexdigest()[:16]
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
    """All that numba tells its compiled versions of one kernel apart by, beside their types."""
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on every platform
            features = ""
    triple = llvmlite.binding.get_process_triple()
    return f"{numba.__version__} {triple} {cpu} {features} {numba.config.ENABLE_AVX}"


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result wherever there is a writable cache.

    Call a kernel with one set of argument types only. Then parallel jobs that compile at once
    write the same files, each by an atomic rename, and cannot mix up numba's index.
    """
    folder = cache_folder()
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        # Reassociation lets sums vectorise. NaN and infinity keep their meaning.
        flags = {"reassoc", "contract"}
        compiler = numba.njit(cache=bool(folder), error_model="numpy", fastmath=flags, nogil=True)
        return compiler(function)
    finally:
        numba.config.CACHE_DIR = configured
