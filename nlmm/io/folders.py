"""A model whose matrices are files of their own: A.mtx, B.npy, ..., or rail.A, rail.B, ..."""

import functools
import re
from pathlib import Path
from typing import Any

from nlmm.errors import InputError
from nlmm.io.contents import Contents, Variables
from nlmm.io.matrix_files import variables

_NAME = r"[A-HMK]|C[pv]|[xqv]0|N_?[0-9]*|Ts|constant|quadratic|output_offset"
_MARKET_SUFFIX = r"(?:\.mtx|\.mm|\.txt)?(?:\.gz)?"
_OTHER_SUFFIX = r"\.(?:npy|npz|mat|csv|tsv|dat|hb|rb|[rpi][suzr]a)(?:\.gz)?"
_PART = re.compile(
    rf"(?P<prefix>|.*[._ -])(?P<name>{_NAME})(?:(?P<market>{_MARKET_SUFFIX})|{_OTHER_SUFFIX})",
    re.IGNORECASE,
)
_DATA_FILE = re.compile(rf".*(\.mtx|\.mm|\.txt|\.gz|{_OTHER_SUFFIX})", re.IGNORECASE)


def is_part(path: Path) -> bool:
    """Whether its name says which matrix of a model it is."""
    return bool(_PART.fullmatch(path.name))


def folder_contents(path: Path) -> Contents:
    """A folder's matrices, or those of the files beside this one that start as it does."""
    given = None if path.is_dir() else _PART.fullmatch(path.name)
    folder = path.parent if given else path
    parts: dict[str, list[re.Match[str]]] = {}
    others = []
    for file in sorted(folder.iterdir()):
        if file.name.startswith(".") or file.is_dir():
            continue
        part = _PART.fullmatch(file.name)
        if part and (not given or part["prefix"] == given["prefix"]):
            parts.setdefault(part["name"], []).append(part)
        elif given and given["prefix"]:
            if file.name.startswith(given["prefix"]):
                others.append(file.name)
        elif _DATA_FILE.fullmatch(file.name):
            others.append(file.name)
    found: Variables = {}
    for name, rivals in parts.items():
        chosen = _preferred(rivals, given)
        found[name] = functools.partial(_read, folder, name, chosen)
        others += [rival.string for rival in rivals if rival.string not in chosen]
    # Sparse matrices need a file each, while the dense B and C are often saved together.
    lacks_inputs = bool(parts) and not {"B", "b"} & set(parts)
    for name in others:
        bundle = variables(folder / name) if lacks_inputs and name.endswith(".npz") else {}
        if "B" in bundle and not set(bundle) & set(found):
            found |= bundle
        else:
            found[name] = functools.partial(variables, folder / name)
    return Contents(path, found, is_folder=True)


def _preferred(rivals: list[re.Match[str]], given: re.Match[str] | None) -> list[str]:
    """Of several files for one matrix, those in the given file's format, or in Matrix Market."""

    def suffix(part: re.Match[str]) -> str:
        return part.string[part.end("name") :]

    alike = [part for part in rivals if given and suffix(part) == suffix(given)]
    market = [part for part in rivals if part["market"] is not None]
    return [part.string for part in alike or market or rivals]


def _read(folder: Path, name: str, files: list[str]) -> Any:
    if len(files) > 1:
        raise InputError(f"{folder} holds several files for {name}: {', '.join(files)}")
    return variables(folder / files[0])
