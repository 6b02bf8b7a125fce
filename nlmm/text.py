"""Users' text: reading it however it was saved, and keeping it text."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from nlmm.errors import InputError

MAX_YAML_BYTES = 1_000_000
MAX_YAML_VALUES = 200_000  # after aliases are expanded
MAX_YAML_DEPTH = 30
_CHARACTERS_A_VALUE = 100  # long text counts as several values, since an alias repeats it

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})")
_FLOAT = re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)")


def read_bytes(path: Path, limit: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def decode(data: bytes, path: Path, only_numbers: bool = False) -> str:
    """Text with \\n line ends. If `only_numbers` matter, any 8-bit code page will do."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:  # UTF-16 without its byte-order mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not (only_numbers and encoding == "utf-8"):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: not {encoding} text; save it as UTF-8"
            ) from None
        text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def read_yaml(path: Path) -> Any:
    """Plain data only. Numbers are as in YAML 1.2: 1e-3 is one, while 010 and 1:30 stay text."""
    data = read_bytes(path, MAX_YAML_BYTES + 1)
    if len(data) > MAX_YAML_BYTES:
        raise InputError(f"{path}: a YAML file may have at most {MAX_YAML_BYTES:,} bytes")
    return parse_yaml(decode(data, path), str(path))


def parse_yaml(text: str, where: str) -> Any:
    """As `read_yaml`, for text that messages call `where`."""
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        return _Builder(yaml.parse(text, loader), where).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = " (indent with spaces, not tabs)" if re.search(r"(?m)^ *\t", text) else ""
        raise InputError(f"{where}, line {line}: not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{where}: not valid YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    """Builds data from parser events, so that every limit is met before anything is expanded."""

    def __init__(self, events: Iterator[Any], where: str) -> None:
        self._events = events
        self._where = where
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, height
        self._size = 0  # values so far, with aliases expanded
        self._deepest = 0  # the deepest level within the value that is being built

    def _error(self, event: Any, reason: str) -> InputError:
        return InputError(f"{self._where}, line {event.start_mark.line + 1}: {reason}")

    def document(self) -> Any:
        result = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 0)) is not None:
                if result is not None:
                    raise self._error(event, "a second YAML document; the file must hold one")
                result = value
        return result

    def _grow(self, event: Any, size: int, depth: int) -> None:
        self._size += size
        self._deepest = max(self._deepest, depth)
        if self._size > MAX_YAML_VALUES:
            raise self._error(event, f"over {MAX_YAML_VALUES:,} values, with aliases expanded")
        if depth > MAX_YAML_DEPTH:
            raise self._error(event, f"nested deeper than {MAX_YAML_DEPTH} levels")

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} is not defined before its use")
            value, size, height = self._anchors[event.anchor]
            self._grow(event, size, depth + height)
            return value
        if event.tag not in (None, "!", "tag:yaml.org,2002:str", "tag:yaml.org,2002:float"):
            raise self._error(event, f"the YAML tag {event.tag} is not allowed")
        size_before = self._size
        deepest_before = self._deepest
        self._deepest = depth
        self._grow(event, 1 + len(getattr(event, "value", "")) // _CHARACTERS_A_VALUE, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event.value) if event.implicit[0] else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._until_the_end()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - size_before, self._deepest - depth
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _until_the_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key in self._until_the_end():
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "a key must be plain text")
            if key.value in own:
                raise self._error(key, f"duplicate key '{key.value}'")
            own[key.value] = self._value(next(self._events), depth)
        merged = own.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise self._error(key, "only keys with values can be merged with <<")
            own = base | own
        return own


def _scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)
