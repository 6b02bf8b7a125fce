"""Tables of numbers in CSV files, as spreadsheets and instruments write them."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from nlmm.arrays import Array, check_size
from nlmm.errors import InputError, notify
from nlmm.io.cells import (
    ERROR_VALUE,
    NUMBER,
    SAMPLE_ROWS,
    Line,
    Row,
    find_delimiter,
    read_lines,
    split_rows,
    without_margin,
)
from nlmm.io.headings import Heading, is_time_unit

_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity|n/?a|null)", re.IGNORECASE)
_REMARKS = re.compile(r"(remark|comment|note)s?", re.IGNORECASE)
_UNIT = re.compile(r"\s*(\[.*\]|\(.*\))$")
_PLAIN = str.maketrans({",": ".", "d": "e", "D": "e"})
_HEAD_LINES = 1000  # of a long table, only these are split in Python if the rest is plain numbers


@dataclass(frozen=True)
class CsvTable:
    values: Array  # (rows, columns)
    names: list[str]  # one for each column, or none
    remarks: list[str]  # the columns of text, or of nothing, that were left out
    follows_text: bool = False  # the first column in the file is one of those
    units: list[str] = field(default_factory=list)  # from a row below the names

    @property
    def headings(self) -> list[Heading]:
        units = self.units or [""] * len(self.names)
        return list(map(Heading.of, self.names, units))


def read_named_columns(path: Path) -> dict[str, Array]:
    """Each column of numbers under its heading, without a unit in brackets behind it."""
    table = read_numbers(path, needs_names=True)
    names = [_UNIT.sub("", name) for name in table.names]
    if not names or not all(names):
        raise InputError(f"{path}: needs a header row with a name for each column")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{path}: two columns are headed {name!r:.40}")
    return dict(zip(names, np.ascontiguousarray(table.values.T), strict=True))


def read_numbers(
    path: Path, starts_with_time: bool = False, needs_names: bool = False, known: Sequence[str] = ()
) -> CsvTable:
    """A title, comments and empty rows are passed over, and columns of text named in a notice.

    `known` are the names of columns that the caller looks for.
    """
    lines = read_lines(path)
    comments = [line for line in lines[:_HEAD_LINES] if line.is_comment]
    lines = [line for line in lines if not line.is_comment]
    delimiter = find_delimiter(lines)

    def parse(part: list[Line]) -> CsvTable:
        rows = without_margin(split_rows(path, part, delimiter))
        start = _first_data_row(path, rows, least_columns=2 if starts_with_time else 1)
        above = rows[:start]
        if not above:  # numpy writes the header as a comment
            heading = [line.uncommented() for line in comments if line.number < rows[0].line]
            above = split_rows(path, heading[-1:], delimiter)
            above = [
                row
                for row in above
                if needs_names or _names_signals(row.cells, len(rows[0].cells), known)
            ]
        return _table(path, *_header(above, known), rows[start:], starts_with_time, known)

    table = None
    if len(lines) > _HEAD_LINES:
        with contextlib.suppress(ValueError):  # the slow way finds the cause, if there is a fault
            table = _extended(parse(lines[:_HEAD_LINES]), lines[_HEAD_LINES:], delimiter)
    table = table or parse(lines)
    check_size(str(path), table.values.shape, table.values.size)
    if table.remarks:
        notify(f"{path}: not used, since it holds no numbers: {', '.join(table.remarks)}")
    return table


def _extended(head: CsvTable, rest: list[Line], delimiter: str) -> CsvTable | None:
    """The whole table, if numpy can read the lines that follow its head."""
    texts = [line.text for line in rest]
    values = np.loadtxt(texts, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    if head.remarks or not np.isfinite(values).all():
        return None
    return replace(head, values=np.vstack([head.values, values]))


def _first_data_row(path: Path, rows: list[Row], least_columns: int) -> int:
    def numbers(row: Row) -> list[int]:
        return [index for index, cell in enumerate(row.cells) if NUMBER.fullmatch(cell)]

    for line, cells in rows:
        for cell in cells:
            if cell.startswith(("#", "Err:")) and ERROR_VALUE.fullmatch(cell):
                raise InputError(f"{path}, line {line}: {cell} is a spreadsheet's error value")
    first_column = min((index for row in rows[-SAMPLE_ROWS:] for index in numbers(row)), default=0)
    for start, row in enumerate(rows):
        if len(row.cells) >= least_columns and first_column in numbers(row):
            while start and _is_damaged_data(rows[start - 1].cells, len(row.cells)):
                start -= 1
            return start
    wanted = " with at least two columns" if least_columns > 1 else ""
    raise InputError(f"{path}: found no rows of numbers{wanted}")


def _is_damaged_data(cells: list[str], width: int) -> bool:
    """Whether a row above the data is data too, except that its first cell is not a number."""
    if len(cells) != width or _may_be_time(cells[0]):
        return False
    if all(map(_NO_VALUE.fullmatch, cells)):
        return True
    numbers_channels = cells[1:] == [str(index) for index in range(1, width)]
    numbers_columns = cells == ["", *map(str, range(width - 1))]  # as pandas does
    return not (numbers_channels or numbers_columns) and all(map(NUMBER.fullmatch, cells[1:]))


def _may_be_time(cell: str) -> bool:
    heading = Heading.of(cell)
    return heading.mentions_time or heading.name == "T"


def _names_a_signal(cell: str, known: Sequence[str]) -> bool:
    heading = Heading.of(cell)
    is_input = heading.input_number is not None or not {cell, heading.name}.isdisjoint(known)
    return is_input or heading.is_time


def _names_signals(cells: list[str], width: int, known: Sequence[str]) -> bool:
    """Whether a comment is a header."""
    starts_with_time = len(cells) == width and Heading.of(cells[0]).is_time
    return starts_with_time or all(_names_a_signal(cell, known) or cell == "u" for cell in cells)


def _header(above: list[Row], known: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names, and their units if the last row above the data gives those."""
    if not above:
        return [], []
    last = above[-1].cells
    if len(above) > 1 and len(above[-2].cells) >= len(last):
        before = above[-2].cells
        in_brackets = all(_UNIT.fullmatch(cell) or cell in ("", "-") for cell in last)
        has_names = any(_may_be_time(cell) or _names_a_signal(cell, known) for cell in before)
        # The unit "sec" would pass for a name of the time.
        has_own = any(_names_a_signal(cell, known) and not is_time_unit(cell) for cell in last)
        if in_brackets or (has_names and not has_own):
            return before, last + [""] * (len(before) - len(last))
    return last, []


def _table(
    path: Path,
    header: list[str],
    units: list[str],
    data: list[Row],
    starts_with_time: bool,
    known: Sequence[str],
) -> CsvTable:
    width = max(len(row.cells) for row in data)
    check_size(str(path), (len(data), width), len(data) * width)
    kept, remarks = [], []
    for index in range(width):
        name = header[index] if index < len(header) else ""
        cells = [row.cells[index] for row in data if index < len(row.cells)]
        if not any(cells) and starts_with_time and not name:
            continue
        if not _names_a_signal(name, known) and _holds_remarks(name, cells):
            remarks.append(f"the column {name!r:.40}" if name else f"column {index + 1}")
        else:
            kept.append(index)
    remarks += [f"the column {name!r:.40}" for name in header[width:] if name]
    if not kept:
        raise InputError(f"{path}: found no column of numbers")
    numbers = [Row(row.line, _number_cells(path, row, kept)) for row in data]
    _check_decimal_mark(path, numbers)
    values = np.array([[float(cell.translate(_PLAIN)) for cell in row.cells] for row in numbers])
    finite = np.isfinite(values).all(axis=1)
    if not finite.all():
        raise InputError(f"{path}, line {data[finite.argmin()].line}: a number is too large")
    if len(header) <= kept[-1]:
        if len(header) > 1 and any(map(_may_be_time, header)):
            raise InputError(
                f"{path}, line {data[0].line}: {width} columns under a header of {len(header)}; "
                "with decimal commas, separate the columns by semicolons"
            )
        return CsvTable(values, [], remarks, follows_text=kept[0] > 0)
    names = [header[index] for index in kept]
    units = [units[index] for index in kept] if units else []
    if len(kept) > 1 and not header[0] and _numbers_the_rows(values[:, 0], names, starts_with_time):
        return CsvTable(values[:, 1:], names[1:], remarks, units=units[1:])
    return CsvTable(values, names, remarks, follows_text=kept[0] > 0, units=units)


def _holds_remarks(name: str, cells: list[str]) -> bool:
    has_values = any(NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)
    return bool(_REMARKS.fullmatch(name)) or (any(cells) and not has_values)


def _numbers_the_rows(column: Array, names: list[str], starts_with_time: bool) -> bool:
    """pandas and R put an unnamed column of row numbers in front."""
    if names[0]:
        return False
    if starts_with_time:  # an unnamed first column is the time, unless another one is
        return any(Heading.of(name).mentions_time for name in names)
    return bool((column == np.floor(column)).all() and (np.diff(column) > 0).all())


def _number_cells(path: Path, row: Row, columns: list[int]) -> list[str]:
    if len(row.cells) <= columns[-1]:
        raise InputError(
            f"{path}, line {row.line}: {len(row.cells)} columns, but others have {columns[-1] + 1}"
        )
    cells = [row.cells[index] for index in columns]
    for cell in cells:
        if not NUMBER.fullmatch(cell):
            raise InputError(f"{path}, line {row.line}: {cell!r:.40} is not a plain finite number")
    return cells


def _check_decimal_mark(path: Path, data: list[Row]) -> None:
    commas = [(line, cell) for line, cells in data for cell in cells if "," in cell]
    points = any("." in cell for _, cells in data for cell in cells)
    if commas and (points or all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        line, cell = commas[0]
        raise InputError(
            f"{path}, line {line}: cannot tell whether the comma in '{cell}' is a decimal mark; "
            "save the file with one decimal mark and no thousands separator"
        )
