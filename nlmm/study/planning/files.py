"""The files that a study names. Jobs know them by their content, and not by where they lie."""

import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from nlmm.errors import InputError
from nlmm.study.plan import digest
from nlmm.study.reads import file_digest


class StudyFiles:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._digest = functools.cache(file_digest)

    def path(self, name: str) -> str:
        return str(self.folder / Path(name.replace("\\", "/")).expanduser())

    def located(self, value: Any) -> Any:
        """With every `file` starting at the study's folder."""
        if isinstance(value, list):
            return [self.located(part) for part in value]
        if not isinstance(value, Mapping):
            return value
        result = {key: self.located(part) for key, part in value.items()}
        if isinstance(value.get("file"), str):
            result["file"] = self.path(value["file"])
        return result

    def by_content(self, value: Any, files: dict[str, str]) -> Any:
        """With every `file` replaced by its digest, which also goes into `files`."""
        if "file" not in repr(value):  # a short cut, since a large sweep asks this very often
            return value
        if isinstance(value, list):
            return [self.by_content(part, files) for part in value]
        if not isinstance(value, Mapping):
            return value
        result = {key: self.by_content(part, files) for key, part in value.items()}
        if isinstance(name := value.get("file"), str):
            file, variable = name, ""
            if not Path(name).exists():
                file, _, variable = name.rpartition(":")
            if not Path(file).is_file():
                raise InputError(f"{name}: no such file")
            files[file] = self._digest(Path(file))
            result["file"] = files[file] + variable
        return result

    def declared(self, names: Iterable[str]) -> dict[str, str]:
        """The digests of the files that `depends_on` lists, and of those in its folders."""
        files = {}
        for name in names:
            path = Path(self.path(name))
            if not path.exists():
                raise InputError(f"depends_on: {path}: no such file or folder")
            for file in [path, *sorted(path.rglob("*"))]:
                parts = file.relative_to(path).parts
                is_litter = any(part.startswith((".", "__pycache__")) for part in parts)
                if file.is_file() and not is_litter:
                    files[str(file)] = self._digest(file)
        return files

    def code_key(self, source: str, files: Mapping[str, str]) -> str:
        """What tells one user's function from another: its place, and which file holds what.

        Two equal files in different folders may later read different data from beside them.
        """
        place = Path(source)
        if place.is_relative_to(self.folder):
            place = place.relative_to(self.folder)
        return digest(place.as_posix(), contents(files))


def contents(files: Mapping[str, str]) -> list[tuple[str, str]]:
    """Names and digests, in a form that stays the same when the files are moved together."""
    return [(Path(file).name, files[file]) for file in sorted(files)]
