"""Tables of row, column and value, which state neither their shape nor their first index."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlmm.arrays import Array, Matrix
from nlmm.errors import InputError, notify
from nlmm.io.contents import check_sparse_size
from nlmm.io.entries import Symmetry, from_entries
from nlmm.io.tables import read_numbers

Shape = tuple[int | None, int | None]  # None is any size
_ROW = re.compile(r"i|r|i?rows?([ _]?(index|ind|idx))?", re.IGNORECASE)
_COLUMN = re.compile(r"j|c|j?col(umn)?s?([ _]?(index|ind|idx))?", re.IGNORECASE)
_WIDTH = 3


@dataclass(frozen=True, eq=False)
class Triplets:
    """Three columns, of which two could be indices. It may still be a dense matrix."""

    path: Path
    table: Array
    is_declared: bool  # by its header
    symmetry: Symmetry = Symmetry.GENERAL

    @property
    def has_zero_index(self) -> bool:
        return bool((self.table[:, :2] == 0).any())

    @property
    def first_index(self) -> int:
        return 0 if self.has_zero_index else 1

    def extent(self, first: int | None = None) -> tuple[int, int]:
        """The smallest shape that holds the entries."""
        first = self.first_index if first is None else first
        rows, columns = self.table[:, :2].max(axis=0) + 1 - first
        return int(rows), int(columns)

    def decided(self, shape: Shape) -> "Triplets | Array":
        """The dense matrix, if that is what the table is where this shape is wanted."""
        count = len(self.table)
        fits = shape[0] in (None, count) and shape[1] in (None, _WIDTH)
        fits_as_column = count == 1 and shape[0] == _WIDTH and shape[1] in (None, 1)
        if self.is_declared or not (fits or fits_as_column):
            return self
        repeats = len(np.unique(self.table[:, :2], axis=0)) < count
        limits = [np.inf if size is None else size for size in shape]
        is_outside = (self.table[:, :2] > limits).any()
        if repeats or is_outside or (count <= _WIDTH and not self.table[:, 2].all()):
            return self.table
        if count > _WIDTH:
            notify(
                f"{self.path}: read as triplets of row, column and value; "
                "if it is a dense matrix, head its columns with other names, such as x, y, z"
            )
            return self
        notify(
            f"{self.path}: read as a dense {count} x {_WIDTH} matrix; "
            "if it lists triplets, head its columns with row, column, value"
        )
        return self.table

    def matrix(self, shape: tuple[int, int], first: int) -> Matrix:
        check_sparse_size(str(self.path), shape, len(self.table))
        positions = self.table[:, :2]
        return from_entries(self.path, positions, self.table[:, 2], shape, self.symmetry, first)


def read_matrix_table(path: Path) -> Matrix | Triplets:
    """A dense matrix with a row a line, or triplets."""
    table = read_numbers(path)
    values = table.values
    if values.shape[1] != _WIDTH:
        return _without_column_numbers(path, values, table.names)
    rows = [index for index, name in enumerate(table.names) if _ROW.fullmatch(name)]
    columns = [index for index, name in enumerate(table.names) if _COLUMN.fullmatch(name)]
    if len(rows) == len(columns) == 1:
        others = [index for index in range(_WIDTH) if index not in rows + columns]
        return Triplets(path, values[:, rows + columns + others], is_declared=True)
    indices = values[:, :2]
    is_named_otherwise = table.names and not table.remarks
    if is_named_otherwise or (indices < 0).any() or (indices != np.floor(indices)).any():
        return _without_column_numbers(path, values, table.names)
    if len(values) > _WIDTH and values[0, 2] == len(values) - 1 and (indices <= indices[0]).all():
        return _with_sizes(path, values)
    return Triplets(path, values, is_declared=False)


def _with_sizes(path: Path, table: Array) -> Matrix:
    """The first line gives the rows, columns and entries, as in Matrix Market."""
    shape = int(table[0, 0]), int(table[0, 1])
    notify(f"{path}: the first line is read as the sizes of a {shape[0]} x {shape[1]} matrix")
    triplets = Triplets(path, table[1:], is_declared=True)
    return triplets.matrix(shape, triplets.first_index)


def _without_column_numbers(path: Path, values: Array, names: list[str]) -> Array:
    """pandas heads unnamed columns with 0, 1, 2, ..., which would pass for a row."""
    rows, columns = values.shape
    if names or rows < 2 or columns < _WIDTH or (values[0] != np.arange(columns)).any():
        return values
    if rows == columns:  # a square matrix with a header would have a row more
        return values
    raise InputError(
        f"{path}: the first row, 0, 1, 2, ..., may be a header or a row of the matrix; "
        "delete it if it is a header, or else put a row of names above it"
    )
