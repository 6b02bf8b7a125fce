"""Triplets get their shape from the other matrices of their model.

A table of entries cannot show a last row that is zero, as most rows of B are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nlmm.arrays import check_size
from nlmm.errors import notify
from nlmm.io.triplets import Shape, Triplets

# The names of sizes. Any other word names one too, such as the inputs or a term's points.
STATES = "states"
PAIRS = "pairs of states"
ONE = "one"


@dataclass
class Slot:
    """Where a matrix is kept, and what its rows and its columns count."""

    holder: dict[str, Any]
    key: str
    label: str
    rows: str
    columns: str
    source: int = field(init=False)  # equal for the slots that were given the same file

    def __post_init__(self) -> None:
        self.source = id(self.value)

    @property
    def value(self) -> Any:
        return self.holder[self.key]

    @property
    def is_square(self) -> bool:
        return self.rows == self.columns == STATES

    def shape(self, sizes: dict[str, int]) -> Shape:
        return sizes.get(self.rows), sizes.get(self.columns)


def fit_shapes(slots: Sequence[Slot], n: int | None = None) -> None:
    """Turn all Triplets into matrices, in their slots. `n` is the number of states, if known."""
    tables = [slot for slot in slots if isinstance(slot.value, Triplets)]
    if tables:
        _fit_tables(slots, tables, {ONE: 1} | ({STATES: n} if n else {}))
    for slot in slots:
        if slot.columns != PAIRS:  # a reader cannot know that, and so lets n x n^2 pass
            check_size(slot.label, np.shape(slot.value), 0)


def _fit_tables(slots: Sequence[Slot], tables: list[Slot], sizes: dict[str, int]) -> None:
    readings: dict[int, Any] = {}

    def decide(slot: Slot, shape: Shape) -> None:
        """Whether the table is triplets or a dense matrix, once for all its uses."""
        if slot.source not in readings:
            readings[slot.source] = slot.value.decided(shape)
        slot.holder[slot.key] = readings[slot.source]

    _note_stated(slots, sizes)
    squares = [slot for slot in tables if slot.is_square]
    longest = max((len(slot.value.table) for slot in squares), default=0)
    for slot in squares:
        n = sizes.get(STATES, longest)
        decide(slot, (n, n))
    _note_stated(slots, sizes)
    squares = _still_triplets(squares)
    if squares and STATES not in sizes:
        sizes[STATES] = max(max(slot.value.extent(_first_index(squares))) for slot in squares)
    if STATES in sizes:
        sizes[PAIRS] = sizes[STATES] ** 2
    _note_stated(slots, sizes)

    for slot in _still_triplets(tables):
        if not slot.is_square:
            decide(slot, slot.shape(sizes))
    _note_stated(slots, sizes)
    tables = _still_triplets(tables)
    first = _first_index(tables)
    extents: dict[str, int] = {}
    for slot in tables:
        for name, size in zip((slot.rows, slot.columns), slot.value.extent(first), strict=True):
            extents[name] = max(size, extents.get(name, 0))
        if first == 0 and not slot.value.has_zero_index:
            notify(f"{slot.value.path}: its indices are counted from 0, as in the other files")
    sizes = extents | sizes
    for slot in tables:
        slot.holder[slot.key] = slot.value.matrix((sizes[slot.rows], sizes[slot.columns]), first)


def _still_triplets(slots: Sequence[Slot]) -> list[Slot]:
    return [slot for slot in slots if isinstance(slot.value, Triplets)]


def _first_index(slots: Sequence[Slot]) -> int:
    return 0 if any(slot.value.has_zero_index for slot in slots) else 1


def _note_stated(slots: Sequence[Slot], sizes: dict[str, int]) -> None:
    """Add the sizes that matrices state. A vector may lie either way, so it may state none."""
    for slot in slots:
        shape: tuple[int, ...] = getattr(slot.value, "shape", ())
        if len(shape) != 2:
            continue
        if slot.is_square or sizes.get(slot.rows) == shape[0]:
            sizes.setdefault(slot.columns, shape[1])
        if sizes.get(slot.columns) == shape[1]:
            sizes.setdefault(slot.rows, shape[0])
