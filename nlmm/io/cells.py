"""Splitting a CSV file into cells, whichever delimiter and decimal mark it was saved with."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from nlmm.errors import InputError
from nlmm.io.foreign import refuse_foreign
from nlmm.text import decode, read_bytes

NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
# What a spreadsheet shows in place of a value, in any language: #DIV/0!, #WERT!, #N/A, #####.
_ERROR_VALUE = r"#[^\sa-z,;|#]{2,20}[!?]|#\w{1,2}/\w|#NV|#GETTING_DATA|#{3,}|Err:[0-9]{3}"
ERROR_VALUE = re.compile(_ERROR_VALUE)
_ROW_WITH_ERROR = re.compile(rf'(?!#+\s*$)({_ERROR_VALUE})(\s*$|[\s,;|]+"?[-+.,]?[0-9#])')
_HAS_NUMBER = re.compile(r'(^|[\t,;|])[\s"]*[-+]?[.,]?[0-9]')
_SPACED_NUMBERS = re.compile(r'[-+0-9.,eEdD"]*[0-9."] +[-+"]?\.?[0-9]')
_ARCHIVE_MARKS = (b"PK\x03", b"\xd0\xcf\x11")  # of workbooks, new and old
_COMMENT_MARKS = "#%"
SAMPLE_ROWS = 20  # the last rows show the form of a table, since a title may be anything


class Row(NamedTuple):
    line: int
    cells: list[str]


class Line(NamedTuple):
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        text = self.text.lstrip()
        return text[0] in _COMMENT_MARKS and not _ROW_WITH_ERROR.match(text)

    def uncommented(self) -> "Line":
        return Line(self.number, self.text.lstrip().lstrip(_COMMENT_MARKS))


def read_lines(path: Path) -> list[Line]:
    """The lines that are not blank."""
    data = read_bytes(path)
    if data.startswith(_ARCHIVE_MARKS):
        refuse_foreign(path)
    text = decode(data, path, only_numbers=True)
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    return [Line(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def find_delimiter(lines: Sequence[Line]) -> str:
    """The mark between the numbers. A comma is the last choice, since it may be a decimal mark."""
    last = [line.text.strip() for line in lines[-10 * SAMPLE_ROWS :]]
    sample = [text for text in last if _HAS_NUMBER.search(text)][-SAMPLE_ROWS:]
    for mark in ";\t|":
        beside_number = re.compile(rf'[{mark}][\s"]*[-+]?[.,]?[0-9]|^[-+0-9.,eE]+[{mark}]+$')
        if 2 * sum(bool(beside_number.search(text)) for text in sample) > len(sample):
            return mark
    return " " if any(map(_SPACED_NUMBERS.match, sample)) else ","


def split_rows(path: Path, lines: Sequence[Line], delimiter: str) -> list[Row]:
    """The rows that are not empty, without their trailing empty cells."""
    rows = []
    for number, text in lines:
        if delimiter == " ":
            text = " ".join(text.split())
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows


def without_margin(rows: list[Row]) -> list[Row]:
    """A table need not start in a sheet's first column."""
    indents = [
        next(index for index, cell in enumerate(row.cells) if cell) for row in rows[-SAMPLE_ROWS:]
    ]
    margin = min(indents, default=0)
    return [row if any(row.cells[:margin]) else Row(row.line, row.cells[margin:]) for row in rows]
