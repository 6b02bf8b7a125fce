"""The nodes of a scalar graph. Equal nodes are one.

Numbers are no nodes: they stay with the operation that uses them, so that the same formula at two
points of a mesh has the same shape.
"""

import collections
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nlmm.expressions.operations import REDUCTIONS
from nlmm.expressions.syntax import MAX_LENGTH
from nlmm.precision import ROUNDING

ONE = 0  # the node whose weight is a sum's constant

# Characters in the text of an expression, which is estimated before it is written.
_OF_A_NODE = 12
_OF_A_NUMBER = 25
_LONGEST = MAX_LENGTH * 9 // 10


class ScalarNode(NamedTuple):
    """An operation of the expression language, or one of these:

    - "one", and "parameter", whose `label` is its name;
    - "linear", the variables in `label` with the weights `numbers`;
    - "sum", the operands with the weights `numbers`;
    - "scaled", a function of the parameters times another node;
    - "same", which is its operand;
    - "sum_over_points" and "max_over_points", of operands of one shape.

    For the last three and the operations, `numbers` has a factor and a shift for each operand. The
    `label` of a spline has the texts of its table.
    """

    operation: str
    operands: tuple[int, ...] = ()
    numbers: tuple[float, ...] = ()
    label: tuple[int, ...] | tuple[str, ...] = ()


class NodeTable:
    """A growing list of nodes, and what is known of each. They are named by their positions."""

    def __init__(self) -> None:
        self.nodes: list[ScalarNode] = []
        self.shapes: list[int] = []  # equal for nodes that differ only in numbers and variables
        self.is_parametric: list[bool] = []  # whether a node depends on no variable
        self._lengths: list[int] = []  # an upper bound on that of a node's text
        # The newest linear node that a node depends on stands for its place on the mesh.
        self._places: list[int] = []
        self._known: dict[ScalarNode, int] = {}
        self._known_shapes: dict[tuple[object, ...], int] = {}
        self._alike: dict[ScalarNode, list[int]] = collections.defaultdict(
            list
        )  # but for their weights
        self._add(ScalarNode("one"))

    def split(self, node: int) -> tuple[int, int | None]:
        """The coefficient and the variable, for a node that is their product. Else ONE and None."""
        coefficient, found = ONE, self.nodes[node]
        if found.operation == "scaled":
            coefficient, found = found.operands[0], self.nodes[found.operands[1]]
        return (coefficient, int(found.label[0])) if found.operation == "linear" else (ONE, None)

    def _add(self, node: ScalarNode) -> int:
        index = self._known.setdefault(node, len(self.nodes))
        if index < len(self.nodes):
            return index
        operands = node.operands
        is_linear = node.operation == "linear"
        shape = (node.operation, is_linear or node.label, *(self.shapes[k] for k in operands))
        if node.operation in REDUCTIONS:
            shape = (index,)  # it is the same at all points of a term
        self.nodes.append(node)
        self.shapes.append(self._known_shapes.setdefault(shape, len(self._known_shapes)))
        self.is_parametric.append(not is_linear and all(self.is_parametric[k] for k in operands))
        below = sum(self._lengths[k] for k in _written_operands(node))
        self._lengths.append(_own_length(node) + below)
        places = (self._places[k] for k in operands)
        self._places.append(index if is_linear else max(places, default=ONE))
        return index

    def _multiple(self, bare: ScalarNode, weights: Sequence[float]) -> tuple[int, float]:
        """The node with weights in these proportions, and its factor."""
        ratios = (1.0, *(weight / weights[0] for weight in weights[1:]))
        candidates = self._alike[bare]
        for node in candidates:
            pairs = zip(self.nodes[node].numbers, ratios, strict=True)
            if all(math.isclose(a, b, rel_tol=ROUNDING) for a, b in pairs):
                return node, weights[0]
        candidates.append(self._add(bare._replace(numbers=ratios)))
        return candidates[-1], weights[0]

    def _is_too_long(self, nodes: Sequence[int]) -> bool:
        if sum(self._lengths[node] for node in nodes) <= _LONGEST:
            return False
        for node in nodes:
            self._lengths[node] = self._length_of([node])
        return self._length_of(nodes) > _LONGEST

    def _length_of(self, roots: Iterable[int]) -> int:
        """A part that is used twice is written once."""
        reached = set(roots)
        waiting = list(reached)
        for node in waiting:
            new = set(_written_operands(self.nodes[node])) - reached
            reached |= new
            waiting += new
        return sum(_own_length(self.nodes[node]) for node in reached)


def _written_operands(node: ScalarNode) -> tuple[int, ...]:
    return node.operands[:1] if node.operation in REDUCTIONS else node.operands


def _own_length(node: ScalarNode) -> int:
    if node.operation in REDUCTIONS:
        return 3 * _OF_A_NUMBER  # its name, a factor and a shift
    if node.operation == "linear":
        return _OF_A_NODE
    if node.operation == "parameter":
        return _OF_A_NODE + len(str(node.label[0]))
    written = len(node.numbers) - node.numbers.count(0.0) - node.numbers.count(1.0)
    return _OF_A_NODE * max(len(node.operands), 1) + _OF_A_NUMBER * written
