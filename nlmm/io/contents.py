"""What a file, a folder or a struct holds, and which of that has been used.

Every reader of models goes through `Contents`, so that nothing is dropped without a word.
"""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from nlmm.arrays import check_size
from nlmm.errors import InputError, listed, notify, suggestion

# Each is read only when it is called. A struct or a cell array gives Variables again, where the
# cells are named 1, 2, ...
Variables = dict[str, Callable[[], Any]]
MAIN = "matrix"  # the variable that is meant where a file with several is given for one matrix


class Contents:
    def __init__(
        self, path: Path, found: Variables, prefix: str = "", is_folder: bool = False
    ) -> None:
        self.path = path
        self.is_folder = is_folder  # each of its variables is a file
        self.names = list(found)
        self._found = found
        self._prefix = prefix  # the way from the file to this struct, such as "sys."
        self._values: dict[str, Any] = {}
        self._used: set[str] = set()

    def label(self, name: str = "") -> str:
        """As messages name this, or one of its variables."""
        inner = f"{self._prefix}{name}".rstrip(".")
        return f"{self.path}: {inner}" if inner else str(self.path)

    def find(self, wanted: str) -> str | None:
        """That name, or else the only one that differs from it in case."""
        if wanted in self._found:
            return wanted
        alike = [name for name in self.names if name.lower() == wanted.lower()]
        return alike[0] if len(alike) == 1 else None

    def peek(self, name: str) -> Any:
        """A variable's value, which does not count as used yet."""
        if name not in self._values:
            with reading(self.path, f"{self._prefix}{name}"):
                value = self._found[name]()
            if isinstance(value, dict):
                value = Contents(self.path, value, f"{self._prefix}{name}.")
            self._values[name] = value
        return self._values[name]

    def take(self, name: str) -> Any:
        self._used.add(name)
        return self.peek(name)

    def follow(self, reference: str) -> Any:
        """The value of `A`, `sys.A` or `N{2}`. An empty reference gives these contents."""
        value: Any = self
        for step in [reference] if self.find(reference) else re.findall(r"[^.(){}]+", reference):
            if not isinstance(value, Contents):
                raise InputError(f"{self.label(reference)}: only a struct or a cell has parts")
            name = value.find(step)
            if name is None:
                hint = suggestion(step, value.names)
                raise InputError(f"{value.label()} has no variable '{step}': {hint}")
            value = value.take(name)
        return value

    def untaken(self) -> list[str]:
        return [name for name in self.names if name not in self._used]

    def unused(self) -> list[str]:
        names = []
        for name in self.names:
            if name not in self._used:
                names.append(f"{self._prefix}{name}")
            elif isinstance(inner := self._values.get(name), Contents):
                names += inner.unused()
        return names

    def report_unused(self) -> None:
        if names := self.unused():
            notify(f"{self.path}: not used in the model: {listed(names)}")


def one_matrix(value: Any, default_name: str) -> Any:
    """The value itself, or the matrix that is meant among several."""
    if not isinstance(value, Contents):
        return value
    only = value.names[0] if len(value.names) == 1 else None
    if name := only or value.find(default_name) or value.find(MAIN):
        return one_matrix(value.take(name), default_name)
    raise InputError(
        f"{value.label()} holds {listed(value.names)}: name one, "
        f"as in {value.path.name}:VARIABLE or {value.path.name}:STRUCT.FIELD"
    )


@contextlib.contextmanager
def reading(path: Path, name: str = "") -> Iterator[None]:
    """Readers raise all sorts of errors on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        what = f"cannot read {name}: the file" if name else "the file"
        raise InputError(f"{path}: {what} is truncated or damaged ({error})") from None


def check_sparse_size(name: str, shape: tuple[int, ...], entries: int) -> None:
    """The limits of any matrix, except that the tensor of a quadratic term has n^2 columns."""
    is_tensor = len(shape) == 2 and shape[1] == shape[0] ** 2
    check_size(name, shape[:1] if is_tensor else shape, entries)
