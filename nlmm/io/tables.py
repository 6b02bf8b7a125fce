"""Tables of numbers in CSV files, as spreadsheets and instruments write them."""

import csv
import re
from pathlib import Path

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import InputError
from nlmm.text import decode, read_bytes

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_STARTS_WITH_NUMBER = re.compile(r"""[\s,;|"]*[-+]?[.,]?[0-9]""")
_TIME = re.compile(r"(t|time)\b.*|(t|time)_.*", re.IGNORECASE)
_PLAIN = str.maketrans({",": ".", "d": "e", "D": "e"})


def read_table(path: Path) -> Array:
    """The numbers, shape (rows, columns). A title, a header and empty rows are passed over.

    If the header names the time (`t`, `time`) or the inputs (`u1`, `u2`, ...), the columns come
    in that order.
    """
    rows = _rows(path)
    numeric = [len(cells) > 1 and bool(_NUMBER.fullmatch(cells[0])) for _, cells in rows]
    if not any(numeric):
        raise InputError(f"{path}: found no rows of numbers with at least two columns")
    start = numeric.index(True)
    while start and _is_damaged_data(rows[start - 1][1], len(rows[start][1])):
        start -= 1
    data, width = rows[start:], len(rows[start][1])
    for line, cells in data:
        if len(cells) != width:
            raise InputError(f"{path}, line {line}: {len(cells)} columns, but others have {width}")
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                raise InputError(f"{path}, line {line}: {cell!r:.40} is not a plain finite number")
    _check_decimal_mark(path, data)
    table = np.array([[float(cell.translate(_PLAIN)) for cell in cells] for _, cells in data])
    if not np.isfinite(table).all():
        line = data[np.isfinite(table).all(axis=1).argmin()][0]
        raise InputError(f"{path}, line {line}: a number is too large")
    header = rows[start - 1][1] if start else []
    if 1 < len(header) < width and any(map(_TIME.fullmatch, header)):
        raise InputError(
            f"{path}, line {data[0][0]}: {width} columns under a header of {len(header)}; "
            "with decimal commas, separate the columns by semicolons"
        )
    return table[:, _column_order(header)] if len(header) == width else table


def _is_damaged_data(cells: list[str], width: int) -> bool:
    """Numbers behind a time that is none. A header may number its channels 1, 2, ..."""
    is_header = _TIME.fullmatch(cells[0]) or cells[1:] == [str(i) for i in range(1, width)]
    return len(cells) == width and not is_header and all(map(_NUMBER.fullmatch, cells[1:]))


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """Line numbers and cells, without comments, empty rows and the empty columns at the edges."""
    text = decode(read_bytes(path), path, only_numbers=True).replace("\N{MINUS SIGN}", "-")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and line.lstrip()[0] not in "#%"
    ]
    sample = [line.strip() for _, line in lines if _STARTS_WITH_NUMBER.match(line)][-20:]
    marks = [mark for mark in ";\t|" if 2 * sum(mark in line for line in sample) > len(sample)]
    if not marks and any(re.search(r'[0-9"] +[-+"]?[0-9]', line) for line in sample):
        lines, marks = [(number, " ".join(line.split())) for number, line in lines], [" "]
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=(marks or ",")[0], skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    margin = min(
        (next(i for i, cell in enumerate(cells) if cell) for _, cells in rows[-20:]), default=0
    )
    return [(number, cells if any(cells[:margin]) else cells[margin:]) for number, cells in rows]


def _check_decimal_mark(path: Path, data: list[tuple[int, list[str]]]) -> None:
    commas = [(line, cell) for line, cells in data for cell in cells if "," in cell]
    points = any("." in cell for _, cells in data for cell in cells)
    if commas and (points or all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        line, cell = commas[0]
        raise InputError(
            f"{path}, line {line}: cannot tell whether the comma in '{cell}' is a decimal mark; "
            "save the file with one decimal mark and no thousands separator"
        )


def _column_order(header: list[str]) -> list[int]:
    times = [i for i, name in enumerate(header) if _TIME.fullmatch(name)]
    # pandas and R put an unnamed column of row numbers in front.
    others = [i for i, name in enumerate(header) if i not in times[:1] and (name or i or not times)]
    if header[0] and len(times) > 1:
        return list(range(len(header)))
    numbered = [re.match(r"u_?([0-9]{1,6})\b", header[i], re.IGNORECASE) for i in others]
    if all(numbered):
        others = [
            i for _, i in sorted(zip((int(m[1]) for m in numbered if m), others, strict=True))
        ]
    return times[:1] + others
