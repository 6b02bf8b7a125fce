"""What a store's name depends on: options, files' contents, and the source that computes it."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import json
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[2]


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _file_of(module: str) -> Path:
    return _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")


@functools.cache
def _imports(module: str) -> set[str]:
    names: set[str] = set()
    for node in ast.walk(ast.parse(_file_of(module).read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.module:
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return {name for name in names if name.startswith("nlmm.") and _file_of(name).is_file()}


@functools.cache
def source_digest(*modules: str) -> str:
    """Of those modules of this package, and of all that they import from it."""
    reached, frontier = set(), {module for module in modules if module.startswith("nlmm.")}
    while frontier:
        reached |= frontier
        frontier = set().union(*map(_imports, frontier)) - reached
    return digest({module: file_digest(_file_of(module)) for module in reached})


_opened: list[set[str]] = []


def _listen(event: str, arguments: tuple[Any, ...]) -> None:
    reads = event == "open" and _opened and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if reads and isinstance(arguments[0], str | bytes | os.PathLike):
        _opened[-1].add(os.path.abspath(os.fsdecode(arguments[0])))  # noqa: PTH100


@functools.cache
def _start_listening() -> tuple[Path, ...]:
    """Returns the folders whose files are not the user's."""
    from nlmm.kernels.cache import cache_folder

    sys.addaudithook(_listen)
    installed = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
    system = ("/proc", "/sys", "/dev", "/etc", "/usr/share", cache_folder() or "/dev")
    return tuple(Path(folder).resolve() for folder in (str(_PACKAGE), *installed, *system))


@contextlib.contextmanager
def files_read() -> Iterator[set[Path]]:
    """The user's files that a block opens or imports. The set is filled when the block ends."""
    not_the_users, modules = _start_listening(), set(sys.modules)
    found: set[Path] = set()
    _opened.append(set())
    try:
        yield found
    finally:
        names = _opened.pop()
    for name in names:
        with contextlib.suppress(ValueError):
            name = importlib.util.source_from_cache(name)
        path = Path(name).resolve()
        if path.is_file() and not any(map(path.is_relative_to, not_the_users)):
            found.add(path)
    # Forget the user's modules, or the next file that imports one would not be seen to read it.
    for name in set(sys.modules) - modules:
        file = vars(sys.modules[name]).get("__file__")
        if file and Path(file).resolve() in found and not name.startswith("_nlmm_user"):
            del sys.modules[name]
