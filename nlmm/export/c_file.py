"""`model.save("rom.c")`: the source, and its header beside it."""

import re
from pathlib import Path

from nlmm.errors import InputError, notify
from nlmm.export import c_text
from nlmm.export.agreement import compare
from nlmm.export.c_code import MARK, c_code
from nlmm.export.settings import Settings
from nlmm.io.storage import write_text
from nlmm.models.model import Model
from nlmm.text import read_bytes


def save_c(model: Model, path: Path, settings: Settings) -> None:
    prefix = settings.name or _unused_prefix(path)
    can_be_included = re.fullmatch(r"[\w.=+ -]+", path.stem)
    header = path.with_name(f"{path.stem if can_be_included else prefix}.h")
    if header.exists() and MARK.encode() not in read_bytes(header):
        raise InputError(f"{header} is not a header that nlmm wrote, so it is not replaced")
    code = c_code(model, prefix, header.name, settings)
    agreement = compare(code, path)
    write_text(header, code.header(agreement.substeps, agreement.findings))
    write_text(path, code.source)


def _unused_prefix(path: Path) -> str:
    """`a-b.c` and `a_b.c` give the same name in C, so the later in one folder gets a checksum."""
    prefix = c_text.identifier(path.stem)
    guard = f"#ifndef {prefix.upper()}_NLMM_H\n".encode()
    for other in sorted(path.parent.glob("*.c")):
        is_itself = other.stem == path.stem or (path.exists() and other.samefile(path))
        if is_itself or c_text.identifier(other.stem).upper() != prefix.upper():
            continue
        headers = [other.with_suffix(".h"), other.with_name(f"{c_text.identifier(other.stem)}.h")]
        header = next(filter(Path.is_file, headers), None)
        if header and guard in read_bytes(header).replace(b"\r", b""):
            own = c_text.with_checksum(prefix, path.stem)
            notify(f"the names in {path} begin with {own}, since {other.name} has taken {prefix}")
            return own
    return prefix
