"""Harwell-Boeing and Rutherford-Boeing files. scipy reads no symmetric one and no load vector."""

import re
from pathlib import Path

import numpy as np

from nlmm.arrays import Array, check_size
from nlmm.errors import InputError
from nlmm.io.contents import MAIN, Variables, check_sparse_size
from nlmm.io.entries import Symmetry, from_entries
from nlmm.io.packed_text import read_declared

# Behind the title: the lines of each section, the type and the sizes, and the Fortran formats.
_HEADER = re.compile(
    r"^(?P<cards>(?:[ \t]*[0-9]{1,30}\b){4,5})[ \t]*\n\s*"
    r"(?P<field>[RIPC])(?P<symmetry>[SUHZR])(?P<assembly>[AE])"
    r"(?P<sizes>(?:[ \t]+[0-9]{1,30}){3,4})[ \t]*\n\s*(?P<formats>\([^\n]*)\n",
    re.IGNORECASE | re.MULTILINE,
)
_HEADER_CHARACTERS = 2000
_FORMAT = re.compile(r"\((?:([-+]?[0-9]{1,2})P,?)?[0-9]*\(?(?:I|E[SN]?|D|F|G)([1-9][0-9]?)[^)]*\)")
_REAL = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:E([-+]?[0-9]+)|([-+][0-9]+))?")
_SYMMETRIES = {"S": Symmetry.SYMMETRIC, "H": Symmetry.SYMMETRIC, "Z": Symmetry.SKEW}


def is_harwell_boeing(head: str) -> bool:
    return bool(_HEADER.search(head[:_HEADER_CHARACTERS]))


def harwell_boeing_variables(path: Path, head: str) -> Variables:
    """The matrix, and its right-hand sides as `rhs` if it has any."""
    header = _HEADER.search(head[:_HEADER_CHARACTERS])
    assert header is not None
    field = header["field"].upper()
    if field == "C":
        raise InputError(f"{path} has complex entries; models must be real")
    if header["assembly"].upper() == "E":
        raise InputError(f"{path} holds the matrices of single elements; export the assembled one")
    rows, columns, count = map(int, header["sizes"].split()[:3])
    check_sparse_size(str(path), (rows, columns), count)
    cards = [int(word) for word in header["cards"].split()[1:]]
    has_loads = len(cards) > 3 and cards[3] > 0
    text = read_declared(path, columns + 2 * count + (rows if has_loads else 0))
    body = _Body(path, text, header)
    load_header = body.next_line() if has_loads else ""

    starts = body.section(0, cards[0], columns + 1, "column pointers")
    lengths = np.diff(starts).astype(np.int64)
    if starts[0] != 1 or (lengths < 0).any() or lengths.sum() != count:
        raise InputError(f"{path}: the column pointers must rise from 1 to {count + 1}")
    positions = np.column_stack(
        [body.section(1, cards[1], count, "rows"), np.arange(1, columns + 1).repeat(lengths)]
    )
    values = np.ones(count) if field == "P" else body.section(2, cards[2], count, "values")
    symmetry = _SYMMETRIES.get(header["symmetry"].upper(), Symmetry.GENERAL)
    matrix = from_entries(path, positions, values, (rows, columns), symmetry)

    def read_loads() -> Array:
        declared = re.match(r"\s*F[N ]{0,2}\s+([0-9]{1,9})", load_header.upper())
        if not declared:
            raise InputError(f"{path}: only full right-hand sides without solutions are read")
        loads = int(declared[1])
        check_size(f"{path}: rhs", (rows, loads), rows * loads)
        return body.section(3, cards[3], rows * loads, "right-hand sides").reshape(loads, rows).T

    if has_loads:
        return {MAIN: lambda: matrix, "rhs": read_loads}
    body.check_end()
    return {MAIN: lambda: matrix}


class _Body:
    """The lines behind the header, which are read section by section."""

    def __init__(self, path: Path, text: str, header: re.Match[str]) -> None:
        self._path = path
        self._formats = _FORMAT.findall(re.sub(r"\s", "", header["formats"]).upper())
        first = text.count("\n", 0, header.end()) + 1
        lines = text[header.end() :].upper().replace("D", "E").replace("\N{MINUS SIGN}", "-")
        numbered = enumerate(lines.split("\n"), first)
        self._lines = [(number, line) for number, line in numbered if line.strip()]
        self._next = 0

    def next_line(self) -> str:
        self._next += 1
        return "".join(line for _, line in self._lines[self._next - 1 : self._next])

    def check_end(self) -> None:
        if self._next < len(self._lines):
            number, _ = self._lines[self._next]
            raise InputError(f"{self._path}, line {number}: more lines than the header declares")

    def section(self, index: int, cards: int, count: int, what: str) -> Array:
        lines = self._lines[self._next : self._next + cards]
        self._next += cards
        if index >= len(self._formats):
            raise InputError(f"{self._path}: cannot read the Fortran format of the {what}")
        scale, width = (int(part or 0) for part in self._formats[index])
        # Many programs do not keep to the widths that they declare, so blanks are tried first.
        words = [word for _, line in lines for word in line.split()]
        if len(words) == count and all(scale == 0 or "E" in word for word in words):
            try:
                return np.array([float(word.replace("_", "?")) for word in words])
            except ValueError:
                pass
        numbers = [value for line in lines for value in self._fields(*line, width, scale)]
        if len(numbers) != count:
            cause = "truncated" if len(numbers) < count else "too long"
            raise InputError(
                f"{self._path}: {cause}, with {len(numbers)} {what} where {count} are declared"
            )
        return np.array(numbers)

    def _fields(self, number: int, line: str, width: int, scale: int) -> list[float]:
        """As Fortran reads: fields may touch, and an exponent of three digits loses its letter."""
        values = []
        for at in range(0, len(line.rstrip()), width):
            field = line[at : at + width].strip()
            real = _REAL.fullmatch(field.replace("E ", "E+"))
            if not real:
                raise InputError(f"{self._path}, line {number}: cannot read {field!r}")
            exponent = real[2] or real[3] or -scale
            values.append(float(f"{real[1]}E{exponent}"))
        return values
