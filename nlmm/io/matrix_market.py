"""Matrix Market files. scipy's reader takes 1.5D-03 for 1.5 and doubles a mirrored triangle."""

import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlmm.arrays import Array, Matrix, check_size
from nlmm.errors import InputError
from nlmm.io.contents import check_sparse_size
from nlmm.io.entries import MIRROR_TOLERANCE, Symmetry, from_entries
from nlmm.io.packed_text import read_declared

_BANNER = re.compile(
    r"\s*%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|pattern|complex)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)[^\n]*\n(?:[ \t]*(?:%[^\n]*)?\n)*+([^\n]*)",
    re.IGNORECASE,
)
_SYMMETRIES = {"general": Symmetry.GENERAL, "skew-symmetric": Symmetry.SKEW}
_NUMBERS_A_VALUE = {"pattern": 0, "complex": 2}
_PLAIN = str.maketrans("dD\N{MINUS SIGN}", "ee-")


@dataclass(frozen=True)
class _Header:
    is_sparse: bool
    field: str
    symmetry: Symmetry
    shape: tuple[int, int]
    count: int  # of the entries; both triangles of a dense matrix
    end: int  # where the entries start in the text

    @property
    def width(self) -> int:
        """How many numbers make an entry."""
        indices = 2 if self.is_sparse else 0
        return indices + _NUMBERS_A_VALUE.get(self.field, 1)


def is_matrix_market(head: str) -> bool:
    return bool(re.search(r"(?im)^\W*matrixmarket", head))


def banner_error(path: Path) -> InputError:
    return InputError(
        f"{path}: not a Matrix Market file, which starts with a line such as "
        "'%%MatrixMarket matrix coordinate real general' and then the sizes"
    )


def read_matrix_market(path: Path, head: str) -> Matrix:
    header = _header(path, head)
    numbers = _numbers(path, read_declared(path, header.count), header)
    if header.field == "complex":
        if numbers[:, -1].any():
            raise InputError(f"{path} has complex entries; models must be real")
        numbers = numbers[:, :-1]
    values = np.ones(len(numbers)) if header.field == "pattern" else numbers[:, -1]
    if not header.is_sparse:
        return _dense(path, values, header)
    _check_count(path, len(values), header.count)
    return from_entries(path, numbers[:, :2], values, header.shape, header.symmetry)


def _header(path: Path, head: str) -> _Header:
    banner = _BANNER.match(head)
    if not banner:
        raise banner_error(path)
    layout, field, word = (word.lower() for word in banner.groups()[:3])
    is_sparse = layout == "coordinate"
    sizes = banner[4].split()
    are_counts = all(re.fullmatch(r"\+?[0-9]{1,30}", size) for size in sizes)
    if len(sizes) != (3 if is_sparse else 2) or not are_counts:
        expected = "rows, columns and entries" if is_sparse else "rows and columns"
        raise InputError(f"{path}: expected the numbers of {expected}, got {banner[4]!r:.60}")
    rows, columns = map(int, sizes[:2])
    count = int(sizes[2]) if is_sparse else rows * columns
    check = check_sparse_size if is_sparse else check_size
    check(str(path), (rows, columns), count)
    if word != "general" and rows != columns:
        raise InputError(f"{path}: a {word} matrix cannot be {rows} x {columns}")
    if field == "pattern" and not is_sparse:
        raise InputError(f"{path}: a pattern needs the coordinate format")
    symmetry = _SYMMETRIES.get(word, Symmetry.SYMMETRIC)
    return _Header(is_sparse, field, symmetry, (rows, columns), count, banner.end())


def _check_count(path: Path, found: int, declared: int) -> None:
    if found != declared:
        cause = "truncated" if found < declared else "too long"
        raise InputError(f"{path}: {cause}, with {found} entries where {declared} are declared")


def _dense(path: Path, values: Array, header: _Header) -> Array:
    """Listed by columns. A symmetric matrix may come whole, or as its lower half."""
    rows, columns = header.shape
    sign = int(header.symmetry)
    if sign and len(values) != header.count:
        skipped = 1 if header.symmetry is Symmetry.SKEW else 0  # its diagonal is zero
        _check_count(path, len(values), rows * (rows + 1) // 2 - skipped * rows)
        upper = np.zeros(header.shape)
        upper[np.triu_indices(rows, skipped)] = values
        return upper.T + sign * np.triu(upper, 1)
    _check_count(path, len(values), header.count)
    matrix = values.reshape(columns, rows).T
    if sign and not np.allclose(matrix, sign * matrix.T, rtol=MIRROR_TOLERANCE, atol=0):
        raise InputError(f"{path}: declared symmetric or skew, but its two triangles differ")
    return matrix


def _numbers(path: Path, text: str, header: _Header) -> Array:
    """Shape (entries, width)."""
    body = re.sub(r"%[^\n]*", "", text[header.end :].translate(_PLAIN))
    if not body.strip():
        return np.zeros((0, header.width))
    try:
        source = io.StringIO(body) if header.is_sparse else body.split()
        numbers = np.loadtxt(source, ndmin=2, comments=None)
        if numbers.shape[1] == header.width or not header.is_sparse:
            return numbers.reshape(-1, header.width)
    except ValueError:
        pass
    first_line = text.count("\n", 0, header.end) + 1
    for number, line in enumerate(text[header.end :].split("\n"), first_line):
        if fault := _fault(line, header.width):
            raise InputError(f"{path}, line {number}: {fault}")
    raise InputError(f"{path}: holds entries that are not plain numbers")


def _fault(line: str, width: int) -> str | None:
    cells = line.partition("%")[0].translate(_PLAIN).split()
    try:
        for cell in cells:
            float(cell.replace("_", "?"))  # Python would read 1_000, which numpy refused
    except ValueError:
        hint = " (decimal comma?)" if "," in line else ""
        return f"cannot read {line.strip()!r:.60}{hint}"
    if len(cells) in (0, width):
        return None
    return f"expected {width} numbers, got {len(cells)}; is the file truncated?"
