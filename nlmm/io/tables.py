"""Tables of numbers in CSV files, as spreadsheets and instruments write them."""

import contextlib
import re
from dataclasses import dataclass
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

_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity|n/?a|null)", re.IGNORECASE)
_TIME = re.compile(r"(t|time)\b.*|(t|time)_.*", re.IGNORECASE)
_INPUT = re.compile(r"u_?([0-9]{1,6})\b.*", re.IGNORECASE)
_REMARKS = re.compile(r"(remark|comment|note)s?", re.IGNORECASE)
_UNIT = re.compile(r"\s*(\[.*\]|\(.*\))$")
_PLAIN = str.maketrans({",": ".", "d": "e", "D": "e"})
_HEAD_LINES = 1000  # of a long table, only these are split in Python if the rest is plain numbers


@dataclass(frozen=True)
class Table:
    values: Array  # (rows, columns)
    names: list[str]  # one for each column, or none
    remarks: list[str]  # the columns of text, or of nothing, that were left out
    follows_text: bool = False  # the first column in the file is one of those


def read_table(path: Path) -> Array:
    """The numbers, shape (rows, columns), of a table that starts with the time.

    If the header names the time (`t`, `time`) or the inputs (`u1`, `u2`, ...), the columns come
    in that order.
    """
    table = read_numbers(path, starts_with_time=True)
    if table.follows_text and not any(map(_TIME.fullmatch, table.names)):
        raise InputError(
            f"{path}: {table.remarks[0]} holds no plain numbers; the time must be a number, "
            "in the first column or under the heading 'time'"
        )
    return table.values[:, _column_order(table.names)] if table.names else table.values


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


def read_numbers(path: Path, starts_with_time: bool = False, needs_names: bool = False) -> Table:
    """A title, comments and empty rows are passed over, and columns of text named in a notice."""
    lines = read_lines(path)
    comments = [line for line in lines[:_HEAD_LINES] if line.is_comment]
    lines = [line for line in lines if not line.is_comment]
    delimiter = find_delimiter(lines)

    def parse(part: list[Line]) -> Table:
        rows = without_margin(split_rows(path, part, delimiter))
        start = _first_data_row(path, rows, least_columns=2 if starts_with_time else 1)
        above = rows[:start]
        if not above:  # numpy writes the header as a comment
            heading = [line.uncommented() for line in comments if line.number < rows[0].line]
            above = split_rows(path, heading[-1:], delimiter)
            above = [row for row in above if needs_names or _names_a_signal(row.cells)]
        return _table(path, _header(above), rows[start:], starts_with_time)

    table = None
    if len(lines) > _HEAD_LINES:
        with contextlib.suppress(ValueError):  # the slow way finds the cause, if there is a fault
            table = _extended(parse(lines[:_HEAD_LINES]), lines[_HEAD_LINES:], delimiter)
    table = table or parse(lines)
    check_size(str(path), table.values.shape, table.values.size)
    if table.remarks:
        notify(f"{path}: not used, since it holds no numbers: {', '.join(table.remarks)}")
    return table


def _extended(head: Table, rest: list[Line], delimiter: str) -> Table | None:
    """The whole table, if numpy can read the lines that follow its head."""
    texts = [line.text for line in rest]
    values = np.loadtxt(texts, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    if head.remarks or not np.isfinite(values).all():
        return None
    return Table(np.vstack([head.values, values]), head.names, [])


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
    if len(cells) != width or _TIME.fullmatch(cells[0]):
        return False
    if all(map(_NO_VALUE.fullmatch, cells)):
        return True
    numbers_channels = cells[1:] == [str(index) for index in range(1, width)]
    numbers_columns = cells == ["", *map(str, range(width - 1))]  # as pandas does
    return not (numbers_channels or numbers_columns) and all(map(NUMBER.fullmatch, cells[1:]))


def _names_a_signal(cells: list[str]) -> bool:
    return all(_TIME.fullmatch(cell) or _INPUT.fullmatch(cell) or cell == "u" for cell in cells)


def _header(above: list[Row]) -> list[str]:
    """The last row above the data, unless that one gives the units of the row before it."""
    if not above:
        return []
    last = above[-1].cells
    if len(above) > 1 and len(above[-2].cells) >= len(last):
        before = above[-2].cells
        in_brackets = all(_UNIT.fullmatch(cell) or cell in ("", "-") for cell in last)
        names_time = any(map(_TIME.fullmatch, before)) and not any(map(_TIME.fullmatch, last))
        if in_brackets or names_time:
            return before
    return last


def _table(path: Path, header: list[str], data: list[Row], starts_with_time: bool) -> Table:
    width = max(len(row.cells) for row in data)
    check_size(str(path), (len(data), width), len(data) * width)
    kept, remarks = [], []
    for index in range(width):
        name = header[index] if index < len(header) else ""
        cells = [row.cells[index] for row in data if index < len(row.cells)]
        if not any(cells) and starts_with_time and not name:
            continue
        if _holds_remarks(name, cells):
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
        if len(header) > 1 and any(map(_TIME.fullmatch, header)):
            raise InputError(
                f"{path}, line {data[0].line}: {width} columns under a header of {len(header)}; "
                "with decimal commas, separate the columns by semicolons"
            )
        return Table(values, [], remarks, follows_text=kept[0] > 0)
    names = [header[index] for index in kept]
    if len(kept) > 1 and not header[0] and _numbers_the_rows(values[:, 0], names, starts_with_time):
        return Table(values[:, 1:], names[1:], remarks)
    return Table(values, names, remarks, follows_text=kept[0] > 0)


def _holds_remarks(name: str, cells: list[str]) -> bool:
    if _TIME.fullmatch(name) or _INPUT.fullmatch(name):
        return False
    has_values = any(NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)
    return bool(_REMARKS.fullmatch(name)) or (any(cells) and not has_values)


def _numbers_the_rows(column: Array, names: list[str], starts_with_time: bool) -> bool:
    """pandas and R put an unnamed column of row numbers in front."""
    if names[0]:
        return False
    if starts_with_time:  # an unnamed first column is the time, unless another one is
        return any(map(_TIME.fullmatch, names))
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


def _column_order(names: list[str]) -> list[int]:
    """The time first, and the inputs by their numbers if all have one."""
    columns = list(range(len(names)))
    times = [index for index in columns if _TIME.fullmatch(names[index])]
    if len(times) > 1:  # T may also be a temperature
        return columns
    time = times[0] if times else 0
    inputs = [index for index in columns if index != time]
    numbers = {index: match[1] for index in inputs if (match := _INPUT.fullmatch(names[index]))}
    if len(numbers) == len(inputs):
        inputs.sort(key=lambda index: int(numbers[index]))
    return [time, *inputs]
