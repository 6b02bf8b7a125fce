"""The node and the direction that each row of a finite-element matrix stands for."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, check_size
from nlmm.errors import InputError, listed
from nlmm.io.cells import NUMBER, read_lines
from nlmm.io.entries import from_entries, mirrored

_TEMPERATURE = 11  # as Abaqus numbers it
_DIRECTIONS = {
    name: number
    for names in ("X Y Z RX RY RZ", "UX UY UZ ROTX ROTY ROTZ", "U1 U2 U3 UR1 UR2 UR3")
    for number, name in enumerate(names.split(), 1)
} | dict.fromkeys(("0", "NT", "TEMP"), _TEMPERATURE)  # CalculiX writes 0
_NODAL_COLUMNS = 5
_LARGEST_LABEL = 2**31
_CELL = re.compile(r'[^\s,;|"]+')
_NODE_AND_DIRECTION = re.compile(r"([0-9]+)\.([0-9]{1,2})")
_HEADINGS = {"row": "row", "eqn": "row", "node": "node", "dof": "dof", "direction": "dof"}
_UNHEADED = {2: ["node", "dof"], 3: ["row", "node", "dof"]}


class Dof(NamedTuple):
    node: int
    direction: int | str  # a word only where it has no number, as Ansys's VOLT

    @classmethod
    def of(cls, node: int, direction: int | str) -> "Dof":
        word = str(direction).strip().upper()
        return cls(node, _DIRECTIONS.get(word, int(word) if word.isdecimal() else word))


class Dofs:
    """The labels of a model's rows, in their order."""

    def __init__(self, labels: Iterable[Dof], origin: str) -> None:
        self.origin = origin
        self._rows: dict[Dof, int] = {}
        for row, dof in enumerate(labels):
            if self._rows.setdefault(dof, row) != row:
                raise InputError(f"{origin} lists node {dof.node}, direction {dof.direction} twice")

    def __len__(self) -> int:
        return len(self._rows)

    def row(self, dof: Dof) -> int:
        if dof in self._rows:
            return self._rows[dof]
        others = [str(each.direction) for each in self._rows if each.node == dof.node]
        found = f"only the direction(s) {listed(others)}" if others else "no row"
        raise InputError(
            f"node {dof.node}, direction {dof.direction} is not in {self.origin}, where that node "
            f"has {found}. Fixed directions are often left out"
        )


def read_dofs(path: Path) -> Dofs:
    """A line for each row: CalculiX's 812.3, Ansys's "17 812 UZ", or cells under a header."""
    header: list[str] = []
    found: list[tuple[int, Dof]] = []
    for line in read_lines(path):
        cells = _CELL.findall(line.text)
        if line.is_comment or not cells:
            continue
        words = [_HEADINGS.get(cell.lower(), cell) for cell in cells if cell.lower() != "matrix"]
        if not found and {"node", "dof"} <= set(words):
            header = words
        elif found or header or NUMBER.fullmatch(cells[0]):  # or else it is a title
            try:
                found.append(_numbered_dof(cells, header, usual_row=len(found) + 1))
            except ValueError:
                raise InputError(
                    f"{path}, line {line.number}: expected a node and a direction, as in 812.3 or "
                    f"'17 812 UZ', got {line.text.strip()!r:.60}"
                ) from None
    if not found:
        raise InputError(f"{path}: found no line with a node and a direction, such as 812.3")
    found.sort(key=lambda pair: pair[0])
    if [row for row, _ in found] != list(range(1, len(found) + 1)):
        raise InputError(f"{path}: its rows must be numbered from 1 to {len(found)}, once each")
    return Dofs((dof for _, dof in found), str(path))


def _numbered_dof(cells: list[str], header: list[str], usual_row: int) -> tuple[int, Dof]:
    def whole(text: str) -> int:
        if not float(text).is_integer():
            raise ValueError(text)
        return int(float(text))

    if len(cells) == 1 and (joined := _NODE_AND_DIRECTION.fullmatch(cells[0])):
        cells = list(joined.groups())
    named = dict(zip(header or _UNHEADED.get(len(cells), []), cells, strict=False))
    if not {"node", "dof"} <= set(named):
        raise ValueError(cells)
    row = whole(named["row"]) if "row" in named else usual_row
    direction = named["dof"] if named["dof"].isidentifier() else whole(named["dof"])
    return row, Dof.of(whole(named["node"]), direction)


@dataclass(frozen=True, eq=False)
class NodalEntries:
    """Abaqus's five columns: the row's node and direction, the column's, and the value."""

    origin: str
    labels: list[Dof]
    positions: Array  # (entries, 2): the row and the column, as indices into `labels`
    values: Array

    @classmethod
    def of(cls, table: Any, origin: str) -> "NodalEntries | None":
        """None if the table cannot be that."""
        if not isinstance(table, np.ndarray) or table.shape[1:] != (_NODAL_COLUMNS,):
            return None
        pairs = table[:, :-1].reshape(-1, 2)
        are_labels = (pairs == np.floor(pairs.real)).all() and abs(pairs).max() < _LARGEST_LABEL
        if not are_labels or (pairs[:, 1] < 1).any():
            return None
        distinct, indices = np.unique(pairs.real.astype(np.int64), axis=0, return_inverse=True)
        labels = [Dof(*pair) for pair in distinct.tolist()]
        return cls(origin, labels, indices.reshape(-1, 2), table[:, -1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.labels), len(self.labels)

    def matrix(self, dofs: Dofs) -> Matrix:
        """In this format a matrix is symmetric, unless it lists entries on both sides."""
        shape = len(dofs), len(dofs)
        check_size(self.origin, shape, len(self.values))
        positions = np.array([dofs.row(dof) for dof in self.labels])[self.positions]
        matrix = from_entries(Path(self.origin), positions, self.values, shape, first=0)
        has_pairs = sp.tril(matrix, -1).multiply(matrix.T).count_nonzero()
        return matrix if has_pairs else mirrored(matrix, self.origin)


def dofs_of(matrices: list[NodalEntries]) -> Dofs:
    """By node and direction, with Abaqus's internal nodes last. A lumped mass may lack some."""
    labels = {dof for entries in matrices for dof in entries.labels}
    origin = " and ".join(dict.fromkeys(Path(entries.origin).name for entries in matrices))
    return Dofs(sorted(labels, key=lambda dof: (dof.node < 0, abs(dof.node), dof)), origin)


@dataclass(frozen=True, eq=False)
class Ports:
    """Loads or sensors that are given by node and direction. Each is a sum of weighted rows."""

    ports: list[list[tuple[Dof, float]]]

    @staticmethod
    def are_meant(given: Any) -> bool:
        if isinstance(given, list):
            return any(isinstance(part, Mapping) or Ports.are_meant(part) for part in given)
        return isinstance(given, Mapping) and "node" in map(str.lower, given)

    @classmethod
    def of(cls, given: Any) -> "Ports":
        def as_list(value: Any) -> list[Any]:
            return value if isinstance(value, list) else [value]

        def weighted(part: Any) -> list[tuple[Dof, float]]:
            keys = {key.lower(): part[key] for key in part} if isinstance(part, Mapping) else {}
            nodes, direction = as_list(keys.pop("node", [])), keys.pop("dof", None)
            nodes = [int(node) if str(node).isdecimal() else node for node in nodes]  # if quoted
            value = keys.pop("value", 1)
            are_nodes = nodes and all(type(node) is int for node in nodes)
            is_value = type(value) in (int, float)
            if keys or not (are_nodes and is_value and type(direction) in (int, str)):
                raise InputError(
                    "expected {node: NUMBER, dof: DIRECTION}, perhaps with a list of nodes and a "
                    f"`value`, got {part!r:.60}"
                )
            return [(Dof.of(node, direction), value) for node in nodes]

        return cls(
            [[x for part in as_list(port) for x in weighted(part)] for port in as_list(given)]
        )

    def matrix(self, dofs: Dofs) -> Matrix:
        """With a row for each port."""
        matrix = sp.dok_array((len(self.ports), len(dofs)))
        for index, port in enumerate(self.ports):
            for dof, value in port:
                matrix[index, dofs.row(dof)] += value
        return sp.csr_array(matrix)
