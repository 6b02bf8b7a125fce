"""Finding C compilers, and running them."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from nlmm.export.extras import how_to_install

INSTALL_ZIG = how_to_install("cross")
_USUAL_NAMES = ("cc", "gcc", "clang")
_COMPLAINT_LENGTH = 500

Command = list[str]  # empty if there is no such compiler


class BuildError(Exception):
    """Its message is a clause that names the cause."""


def named_compiler() -> Command:
    """The command in $CC, whether or not it exists."""
    return shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")


def system_compiler() -> Command:
    return next(([name] for name in _USUAL_NAMES if shutil.which(name)), [])


def zig_compiler() -> Command:
    return [sys.executable, "-m", "ziglang", "cc"] if importlib.util.find_spec("ziglang") else []


def find_compiler() -> Command:
    """The command in $CC, or else the first C compiler on the path, or else that of `ziglang`."""
    if named := named_compiler():
        return named if shutil.which(named[0]) else []
    return system_compiler() or zig_compiler()


def build(
    compiler: Command, flags: Sequence[str], sources: Mapping[str, str], product: Path
) -> None:
    """Write the sources beside `product`, and compile the .c files among them into it."""
    folder = product.parent
    for name, text in sources.items():
        (folder / name).write_text(text, encoding="utf-8")
    product.unlink(missing_ok=True)
    units = [str(folder / name) for name in sources if name.endswith(".c")]
    command = [*compiler, "-std=c99", *flags, *units, "-o", str(product), "-lm"]
    try:
        run = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(f"{compiler[0]} cannot be run ({error.strerror})") from None
    if run.returncode or not product.exists():
        complaint = run.stderr.strip()[:_COMPLAINT_LENGTH] or "silently"
        raise BuildError(f"{shlex.join(compiler)} failed ({complaint})")
