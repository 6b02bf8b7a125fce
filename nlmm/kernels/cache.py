"""Compilation, cached on disk."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


@functools.cache
def cache_folder() -> str:
    """A writable folder outside the installation, named after the source of all kernels.

    numba would not notice that a kernel which another one calls has changed.
    """
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = hashlib.sha256(source).hexdigest()[:16]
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


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result wherever there is a writable cache.

    Call a kernel with one set of argument types only. Then parallel jobs that compile at once
    write the same files, each by an atomic rename, and cannot mix up numba's index.
    """
    folder, configured = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        # Reassociation lets sums vectorise. NaN and infinity keep their meaning.
        flags = {"reassoc", "contract"}
        return numba.njit(cache=bool(folder), error_model="numpy", fastmath=flags)(function)
    finally:
        numba.config.CACHE_DIR = configured
