"""Matrix Market files. scipy's reader takes 1.5D-03 for 1.5 and doubles a mirrored triangle."""

import gzip
import io
import re
import warnings
import zlib
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, check_size
from nlmm.errors import InputError, Notice
from nlmm.text import decode, read_bytes

_BANNER = re.compile(
    r"\s*%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|pattern|complex)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)[^\n]*\n(?:[ \t]*(?:%[^\n]*)?\n)*+([^\n]*)",
    re.IGNORECASE,
)
_HEAD_BYTES = 2**20
_BYTES_AN_ENTRY = 400


def _head(path: Path, limit: int) -> bytes:
    if read_bytes(path, 2) != b"\x1f\x8b":
        return read_bytes(path, min(limit, path.stat().st_size))
    try:
        with gzip.open(path) as file:
            pieces = []
            while limit > 0 and (piece := file.read(min(limit, 2**24))):
                pieces.append(piece)
                limit -= len(piece)
            return b"".join(pieces)
    except (EOFError, OSError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is truncated or damaged ({error})") from None


def read_matrix_market(path: Path) -> Matrix:
    head = _BANNER.match(decode(_head(path, _HEAD_BYTES), path, only_numbers=True))
    if not head:
        raise InputError(
            f"{path}: not a Matrix Market file, which starts with a line such as "
            "'%%MatrixMarket matrix coordinate real general' and then the sizes"
        )
    layout, field, symmetry = (word.lower() for word in head.groups()[:3])
    sizes, sparse = head[4].split(), layout == "coordinate"
    if len(sizes) != 2 + sparse or not all(re.fullmatch(r"\+?[0-9]{1,30}", s) for s in sizes):
        expected = "rows, columns and entries" if sparse else "rows and columns"
        raise InputError(f"{path}: expected the numbers of {expected}, got {head[4]!r:.60}")
    rows, columns, *declared = map(int, sizes)
    count = declared[0] if sparse else rows * columns
    check_size(str(path), (rows, columns), count)
    if symmetry != "general" and rows != columns:
        raise InputError(f"{path}: a {symmetry} matrix cannot be {rows} x {columns}")

    limit = _HEAD_BYTES + _BYTES_AN_ENTRY * count
    if len(data := _head(path, limit + 1)) > limit:
        raise InputError(f"{path}: far longer than the {count} entries that it declares")
    width = 2 * sparse + {"pattern": 0, "complex": 2}.get(field, 1)
    numbers = _numbers(path, decode(data, path, only_numbers=True), head.end(), width, sparse)
    if field == "complex" and numbers[:, -1].any():
        raise InputError(f"{path} has complex entries; models must be real")
    values = np.ones(len(numbers)) if field == "pattern" else numbers[:, 2 * sparse]
    sign = {"general": 0, "skew-symmetric": -1}.get(symmetry, 1)
    triangle = rows * (rows + sign) // 2
    if len(values) != count and (sparse or not sign or len(values) != triangle):
        count = count if sparse or not sign else triangle
        cause = "truncated" if len(values) < count else "too long"
        raise InputError(f"{path}: {cause}, with {len(values)} entries where {count} are declared")
    if sparse:
        return _coordinates(path, numbers[:, :2], values, (rows, columns), sign)
    if len(values) == count:
        matrix = values.reshape(columns, rows).T
        if sign and not np.allclose(matrix, sign * matrix.T, rtol=1e-12, atol=0):
            raise InputError(f"{path}: declared {symmetry}, but its two triangles differ")
        return matrix
    upper = np.zeros((rows, rows))
    upper[np.triu_indices(rows, sign < 0)] = values
    return upper.T + sign * np.triu(upper, 1)


def _numbers(path: Path, text: str, start: int, width: int, one_a_line: bool) -> Array:
    body = text[start:].translate(str.maketrans("dD\N{MINUS SIGN}", "ee-"))
    body = re.sub(r"%[^\n]*", "", body)
    if not body.strip():
        return np.zeros((0, width))
    try:
        numbers = np.loadtxt(
            io.StringIO(body) if one_a_line else body.split(), ndmin=2, comments=None
        )
        if numbers.shape[1] == width or not one_a_line:
            return numbers.reshape(-1, width)
    except ValueError:
        pass
    first = text.count("\n", 0, start) + 1
    for number, (line, original) in enumerate(
        zip(body.split("\n"), text[start:].split("\n"), strict=True), first
    ):
        try:
            if len(cells := [float(cell.replace("_", "?")) for cell in line.split()]) in (0, width):
                continue
            reason = f"expected {width} numbers, got {len(cells)}; is the file truncated?"
        except ValueError:
            reason = f"cannot read {original.strip()!r:.60}" + " (decimal comma?)" * ("," in line)
        raise InputError(f"{path}, line {number}: {reason}")
    raise InputError(f"{path}: holds entries that are not plain numbers")


def _coordinates(path: Path, at: Array, values: Array, shape: tuple[int, int], sign: int) -> Matrix:
    wrong = ((at < 1) | (at > shape) | (at != np.floor(at))).any(axis=1)
    if wrong.any():
        i, j = at[wrong.argmax()]
        raise InputError(
            f"{path}: entry ({i:g}, {j:g}) is outside its {shape[0]} x {shape[1]} matrix "
            "(indices count from 1)"
        )
    matrix = sp.coo_array((values, tuple(at.T.astype(np.int64) - 1)), shape=shape).tocsr()
    if matrix.nnz < len(values):
        warnings.warn(f"{path}: entries that are listed twice are summed", Notice, stacklevel=1)
    if not sign:
        return matrix
    lower, mirrored = sp.tril(matrix, -1, "csr"), sign * sp.triu(matrix, 1, "csr").T
    in_both = (lower != 0).multiply(mirrored != 0)
    if (abs(lower - mirrored).multiply(in_both) > 1e-12 * abs(lower)).nnz:
        raise InputError(f"{path}: declared symmetric or skew, but its two triangles differ")
    lower = lower + mirrored - mirrored.multiply(in_both)
    return sp.csr_array(lower + sign * lower.T + sp.diags_array(matrix.diagonal()))
