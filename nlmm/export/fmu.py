"""A ROM as an FMI 2.0 unit: the C code, its wrapper, their description and a binary."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from pathlib import Path

from nlmm.errors import notify
from nlmm.export.c_code import c_code, render
from nlmm.export.c_text import identifier
from nlmm.export.model_description import model_description, nominal_sizes
from nlmm.io.storage import replacing
from nlmm.models.model import Model

_COMPILERS = ("cc", "gcc", "clang")
_FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden")
# The standard's folder for each system, before the number of bits, and its libraries' suffix.
_PLATFORMS = {"win32": ("win", ".dll"), "darwin": ("darwin", ".dylib")}
_LINUX = ("linux", ".so")
_COMPLAINT_LENGTH = 500


def save_fmu(model: Model, path: Path) -> None:
    # The suffixes keep our files apart from system headers, and from other units' in one build.
    name = identifier(path.stem)
    header = f"{name}_model.h"
    code = c_code(model, name, header)
    if code.index:
        notify(
            f"{path} offers no model exchange, since E is singular and that interface needs "
            "x' explicitly; use co-simulation"
        )
    digest = hashlib.sha256((code.header + code.source).encode()).digest()
    guid = f"{{{uuid.UUID(bytes=digest[:16])}}}"
    context = {
        "header": header,
        "p": name,
        "P": name.upper(),
        "guid": guid,
        "index": code.index,
        "nominals": nominal_sizes(code.model),
    }
    units = {f"{name}_model.c": code.source, f"{name}_fmi.c": render("fmu.c", context)}
    sources = units | {header: code.header}
    members = {"modelDescription.xml": model_description(code, guid, list(units))}
    members |= {f"sources/{file}": text.encode() for file, text in sources.items()}
    members |= _binary(path, name, sources)
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for member, data in members.items():
            info = zipfile.ZipInfo(member)  # with no date, so that equal models give equal files
            info.external_attr = 0o644 << 16
            archive.writestr(info, data, zipfile.ZIP_DEFLATED)


def find_compiler() -> list[str]:
    """The command in $CC, or else the first C compiler on the path. Empty if there is none."""
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    commands = [chosen] if chosen else [[name] for name in _COMPILERS]
    return next((command for command in commands if shutil.which(command[0])), [])


def _binary(path: Path, name: str, sources: dict[str, str]) -> dict[str, bytes]:
    """The library under its name in the archive, or nothing and a notice."""
    system, suffix = _PLATFORMS.get(sys.platform, _LINUX)
    bits = 64 if sys.maxsize > 2**32 else 32
    compiler = find_compiler()
    cause = "no C compiler was found (name one in the environment variable CC)"
    if compiler:
        with tempfile.TemporaryDirectory() as folder:
            for file, text in sources.items():
                Path(folder, file).write_text(text, encoding="utf-8")
            units = [str(Path(folder, file)) for file in sources if file.endswith(".c")]
            library = Path(folder, f"{name}{suffix}")
            command = [*compiler, *_FLAGS, *units, "-o", str(library), "-lm"]
            run = subprocess.run(command, capture_output=True, text=True, errors="replace")
            if run.returncode == 0 and library.exists():
                return {f"binaries/{system}{bits}/{library.name}": library.read_bytes()}
        cause = f"{compiler[0]} failed ({run.stderr.strip()[:_COMPLAINT_LENGTH] or 'silently'})"
    notify(f"{path} has sources only, since {cause}. The importer must compile them")
    return {}
