"""Running a `.py` file that the user has named: the only way that outside code runs."""

import hashlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nlmm.errors import InputError, suggestion


def split_reference(reference: str) -> tuple[Path, str] | None:
    """`file.py:function` as a path and a name ("" if left out); None for any other text."""
    file, _, name = reference.rpartition(":")
    if file.lower().endswith(".py"):
        return Path(file), name
    return (Path(reference), "") if reference.lower().endswith(".py") else None


def load_function(path: Path, name: str) -> Callable[..., Any]:
    """Run the file, with its folder on the import path, and return its function `name`."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    path = path.resolve()
    module_name = f"_nlmm_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(module_name, path)
    assert spec is not None
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    # Python's cached bytecode goes by size and whole seconds, and so can miss a quick edit.
    written, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))  # noqa: S102
    except Exception as error:
        raise blame(path, error) from error
    finally:
        sys.dont_write_bytecode = written
    functions = [key for key, value in vars(module).items() if inspect.isfunction(value)]
    if not callable(getattr(module, name, None)):
        raise InputError(f"{path} has no function '{name}': {suggestion(name, functions)}")
    return getattr(module, name)


def blame(path: Path, error: Exception) -> Exception:
    """An error raised by the user's file, as a message that names the line."""
    if isinstance(error, MemoryError):
        return error
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename) == path.resolve()]
    where = f"{path}, line {lines[-1]}" if lines else str(path)
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return InputError(f"{where}: {kind}{error}")
