"""A graph of scalar operations, which keeps what is linear apart from what is not.

Every value is a sum of weighted nodes. Numbers are no nodes: they stay with the operation that
uses them, so that the same formula at two points of a mesh has the same shape.
"""

import collections
import functools
import itertools
import math
import sys
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nlmm.expressions.operations import REDUCTIONS
from nlmm.expressions.syntax import MAX_LENGTH

ONE = 0  # the node whose weight is a sum's constant
SAME_BUT_FOR_ROUNDING = 1e-14
_CANCELLED = 4 * sys.float_info.epsilon

# A sum over more places than the neighbours on a mesh is an integral over it. A product with an
# integral is multiplied out, so that each summand is a point of its own. That takes a copy of the
# integral, so it is done only for the first few of its products.
_MOST_NEIGHBOURS = 7
_MOST_COPIES = 8
# A sum whose copies would have more entries, such as a mean in every equation, gets a state.
_MOST_COPIED_ENTRIES = 1_000_000

# Characters in the text of an expression. A formula that would be too long gets a state.
_OF_A_NODE = 12
_OF_A_NUMBER = 25
_LONGEST = MAX_LENGTH * 9 // 10

Weights = dict[int, float]


class Node(NamedTuple):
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


class Operand(NamedTuple):
    """factor * node + shift."""

    node: int
    factor: float
    shift: float

    def normalized(self) -> tuple[float, "Operand"]:
        """A number, and the operand that it multiplies."""
        if self.node == ONE:
            return self.shift, Operand(ONE, 0.0, 1.0)
        return self.factor, Operand(self.node, 1.0, self.shift / self.factor)


@dataclass(slots=True, eq=False)
class Sum:
    """A value. No weight is zero."""

    weights: Weights
    operand: Operand | None = None  # the same value, once it has been asked for

    @classmethod
    def of(cls, node: int, weight: float = 1.0) -> "Sum":
        return cls({node: weight} if weight else {})

    @property
    def number(self) -> float | None:
        """The value, if it depends on nothing."""
        if len(self.weights) == (ONE in self.weights):
            return self.weights.get(ONE, 0.0)
        return None

    def times(self, factor: float) -> "Sum":
        products = ((node, factor * weight) for node, weight in self.weights.items())
        return Sum({node: weight for node, weight in products if weight})


def accumulate(total: Weights, summand: Weights, factor: float) -> None:
    """total += factor * summand. A weight that cancels but for rounding is gone."""
    for node, weight in summand.items():
        before = total.get(node, 0.0)
        after = before + factor * weight
        if abs(after) < _CANCELLED * abs(before) or not after:
            total.pop(node, None)
        else:
            total[node] = after


class AddedState(NamedTuple):
    """A state that the source does not have: the time, or a part of a formula."""

    equation: Sum
    stands_for: int | None  # the node of which it is a multiple, or None for the time


class ScalarGraph:
    """Equal nodes are one. The variables are numbered, and the added states follow them."""

    def __init__(self, n_variables: int) -> None:
        self.n_variables = n_variables
        self.nodes: list[Node] = []
        self.shapes: list[int] = []  # equal for nodes that differ only in numbers and variables
        self.is_parametric: list[bool] = []  # whether a node depends on no variable
        self.added: list[AddedState] = []
        self._lengths: list[int] = []  # at least that of a node's text
        self._places: list[int] = []  # the newest linear node that a node depends on
        self._known: dict[Node, int] = {}
        self._known_shapes: dict[tuple[object, ...], int] = {}
        self._alike: dict[Node, list[int]] = collections.defaultdict(list)
        self._copies: collections.Counter[int] = collections.Counter()
        self._time: int | None = None
        self._states: dict[int, tuple[int, float]] = {}  # a node is its state times a number
        self._defined: set[int] = set()  # the nodes of those states
        self.is_in_output = False  # whether what is now added serves only the outputs
        self._add(Node("one"))

    def variable(self, index: int) -> int:
        return self._add(Node("linear", (), (1.0,), (index,)))

    def parameter(self, name: str) -> int:
        return self._add(Node("parameter", label=(name,)))

    def time(self) -> int:
        if self._time is None:
            self._time = self._new_state()
            self.added.append(AddedState(Sum.of(ONE), None))
        return self._time

    def shared(self, value: Sum, uses: int) -> Sum:
        """The same value, held by a state where its copies would grow out of bounds."""
        is_too_wide = len(value.weights) * (uses - 1) > _MOST_COPIED_ENTRIES
        if not (is_too_wide or self._outgrows_its_state(value)):
            return value
        state, factor, shift = self._held(self._operand(value))
        weights = {state: factor}
        accumulate(weights, {ONE: shift}, 1.0)
        return Sum(weights)

    def _outgrows_its_state(self, value: Sum) -> bool:
        """In an iteration v += g(v), the sum v keeps all the steps, also those that g is rid of."""
        follows_a_state = any(self._places[node] in self._defined for node in value.weights)
        if not follows_a_state or self._is_integral(value):
            return False
        return self._is_too_long([self._operand(value).node])

    def apply(self, operation: str, *values: Sum, table: tuple[str, ...] = ()) -> Sum:
        return Sum.of(self._operation(operation, map(self._operand, values), table))

    def extreme(self, name: str, values: Sequence[Sum]) -> Sum:
        """The "max" or the "min". Only an output may ask for that of more than two values."""
        if len(values) > _MOST_NEIGHBOURS:
            sign = 1.0 if name == "max" else -1.0
            operands = [self._operand(value.times(sign)) for value in values]
            values = [Sum.of(node, sign) for node in self._reduced("max_over_points", operands)]
        return functools.reduce(functools.partial(self.apply, name), values)

    def _reduced(self, kind: str, operands: Iterable[Operand]) -> list[int]:
        """A node for the operands of each shape."""
        by_shape = collections.defaultdict(list)
        for operand in operands:
            by_shape[self.shapes[operand.node]].append(operand)
        return [self._add(_node(kind, alike)) for alike in by_shape.values()]

    def _narrowed(self, node: int) -> int:
        """An output can take a function of an integral without writing its summands out."""
        found = self.nodes[node]
        if found.operation != "sum" or not self._spans_the_mesh(found.operands):
            return node
        summands = map(Operand, found.operands, found.numbers, itertools.repeat(0.0))
        parts = self._reduced("sum_over_points", summands)
        return self._add(Node("sum", tuple(parts), (1.0,) * len(parts)))

    def multiply(self, a: Sum, b: Sum) -> Sum:
        for value, other in ((a, b), (b, a)):
            if (number := other.number) is not None:
                return value.times(number)
        is_parametric = self._has_only_parameters(a)
        if is_parametric != self._has_only_parameters(b):
            coefficient, value = (a, b) if is_parametric else (b, a)
            return self._with_coefficient(coefficient, value)
        for value, other in ((a, b), (b, a)):
            if self._is_integral(value) and not self._is_integral(other) and self._may_copy(value):
                return _total(self.multiply(summand, other) for summand in _summands(value))
        first, left = self._operand(a).normalized()
        second, right = self._operand(b).normalized()
        factors = sorted((left, right), key=lambda operand: self.shapes[operand.node])
        return Sum.of(self._operation("*", factors), first * second)

    def divide(self, a: Sum, b: Sum) -> Sum:
        if (number := b.number) is not None:
            return a.times(1 / number if number else math.inf)
        if self._has_only_parameters(b) and not self._has_only_parameters(a):
            return self._with_coefficient(self.divide(Sum.of(ONE), b), a)
        if self._is_integral(a) and not self._is_integral(b) and self._may_copy(a):
            return _total(self.divide(summand, b) for summand in _summands(a))
        first, above = self._operand(a).normalized()
        second, below = self._operand(b).normalized()
        return Sum.of(self._operation("/", (above, below)), first / second)

    def _has_only_parameters(self, value: Sum) -> bool:
        return all(self.is_parametric[node] for node in value.weights)

    def _is_integral(self, value: Sum) -> bool:
        return self._spans_the_mesh(value.weights)

    def _spans_the_mesh(self, summands: Collection[int]) -> bool:
        if len(summands) <= _MOST_NEIGHBOURS:
            return False
        nonlinear = (node for node in summands if self.split(node)[1] is None)
        return len({self._places[node] for node in nonlinear}) > _MOST_NEIGHBOURS

    def _may_copy(self, value: Sum) -> bool:
        node = self._operand(value).node
        self._copies[node] += 1
        return self._copies[node] <= _MOST_COPIES

    def split(self, node: int) -> tuple[int, int | None]:
        """The coefficient and the variable, for a node that is their product. Else ONE and None."""
        coefficient, found = ONE, self.nodes[node]
        if found.operation == "scaled":
            coefficient, found = found.operands[0], self.nodes[found.operands[1]]
        return (coefficient, int(found.label[0])) if found.operation == "linear" else (ONE, None)

    def _with_coefficient(self, coefficient: Sum, value: Sum) -> Sum:
        """A function of the parameters moves into a sum, so that what is linear stays so."""
        factor, operand = self._operand(coefficient).normalized()
        scale = self._operation("same", [operand]) if operand.shift else operand.node
        total: Weights = {}
        for node, weight in value.weights.items():
            accumulate(total, {self._scaled(scale, node): weight}, factor)
        return Sum(total)

    def _scaled(self, coefficient: int, node: int) -> int:
        if ONE in (coefficient, node):
            return max(coefficient, node)
        if self.nodes[node].operation == "scaled":
            inner, node = self.nodes[node].operands
            coefficient = self._product(coefficient, inner)
        if self.is_parametric[node] or not self.is_parametric[coefficient]:
            return self._product(coefficient, node)
        return self._add(Node("scaled", (coefficient, node)))

    def _product(self, *nodes: int) -> int:
        return self._operation("*", [Operand(node, 1.0, 0.0) for node in sorted(nodes)])

    def _operand(self, value: Sum) -> Operand:
        """Sums that are multiples of each other, but for their constants, share their node."""
        if value.operand is None:
            parts = self._with_joined_variables(value.weights)
            parts.sort(key=lambda part: (self.shapes[part[0]], part[0]))
            if len(parts) > 1:
                nodes, weights = zip(*parts, strict=True)
                parts = [self._multiple(Node("sum", nodes), weights)]
            node, factor = parts[0] if parts else (ONE, 0.0)
            value.operand = Operand(node, factor, value.weights.get(ONE, 0.0))
        return value.operand

    def _with_joined_variables(self, weights: Weights) -> list[tuple[int, float]]:
        """The summands but for the constant. The variables of each coefficient become one."""
        parts = []
        by_coefficient = collections.defaultdict(list)
        for node, weight in weights.items():
            coefficient, variable = self.split(node)
            if variable is not None:
                by_coefficient[coefficient].append((variable, weight))
            elif node != ONE:
                parts.append((node, weight))
        for coefficient, entries in by_coefficient.items():
            variables, numbers = zip(*sorted(entries), strict=True)
            linear, factor = self._multiple(Node("linear", label=variables), numbers)
            parts.append((self._scaled(coefficient, linear), factor))
        return parts

    def _multiple(self, bare: Node, weights: Sequence[float]) -> tuple[int, float]:
        """The node with weights in these proportions, and its factor."""
        ratios = (1.0, *(weight / weights[0] for weight in weights[1:]))
        candidates = self._alike[bare]
        for node in candidates:
            pairs = zip(self.nodes[node].numbers, ratios, strict=True)
            if all(math.isclose(a, b, rel_tol=SAME_BUT_FOR_ROUNDING) for a, b in pairs):
                return node, weights[0]
        candidates.append(self._add(bare._replace(numbers=ratios)))
        return candidates[-1], weights[0]

    def _operation(self, name: str, given: Iterable[Operand], table: tuple[str, ...] = ()) -> int:
        operands = list(given)
        if self.is_in_output:
            operands = [each._replace(node=self._narrowed(each.node)) for each in operands]
        while self._is_too_long(nodes := [each.node for each in operands]):
            longest = max(nodes, key=self._lengths.__getitem__)
            operands = [self._held(each) if each.node == longest else each for each in operands]
        return self._add(_node(name, operands, table))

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

    def _held(self, operand: Operand) -> Operand:
        """The same value from an algebraic state, which has the size of its largest summand."""
        node = operand.node
        if node not in self._states:
            state = self._new_state()
            summands = Sum(self._spread(node))
            unit = max(map(abs, summands.weights.values()))
            equation = Sum(summands.times(1 / unit).weights | {state: -1.0})
            self.added.append(AddedState(equation, node))
            self._states[node] = state, unit
            self._defined.add(state)
        state, unit = self._states[node]
        return Operand(state, operand.factor * unit, operand.shift)

    def _new_state(self) -> int:
        return self.variable(self.n_variables + len(self.added))

    def _spread(self, node: int) -> Weights:
        """A node as a sum in which each variable stands alone."""
        found = self.nodes[node]
        if found.operation == "linear":
            variables = (self.variable(int(index)) for index in found.label)
            return dict(zip(variables, found.numbers, strict=True))
        if found.operation == "scaled":
            coefficient, inner = found.operands
            return {self._scaled(coefficient, part): w for part, w in self._spread(inner).items()}
        if found.operation != "sum":
            return {node: 1.0}
        total: Weights = {}
        for part, weight in zip(found.operands, found.numbers, strict=True):
            accumulate(total, self._spread(part), weight)
        return total

    def _add(self, node: Node) -> int:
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


def _node(operation: str, operands: Sequence[Operand], table: tuple[str, ...] = ()) -> Node:
    numbers = tuple(number for _, factor, shift in operands for number in (factor, shift))
    return Node(operation, tuple(operand.node for operand in operands), numbers, table)


def _written_operands(node: Node) -> tuple[int, ...]:
    return node.operands[:1] if node.operation in REDUCTIONS else node.operands


def _own_length(node: Node) -> int:
    if node.operation in REDUCTIONS:
        return 3 * _OF_A_NUMBER  # its name, a factor and a shift
    if node.operation == "linear":
        return _OF_A_NODE
    if node.operation == "parameter":
        return _OF_A_NODE + len(str(node.label[0]))
    written = len(node.numbers) - node.numbers.count(0.0) - node.numbers.count(1.0)
    return _OF_A_NODE * max(len(node.operands), 1) + _OF_A_NUMBER * written


def _summands(value: Sum) -> list[Sum]:
    return [Sum.of(node, weight) for node, weight in value.weights.items()]


def _total(values: Iterable[Sum]) -> Sum:
    total: Weights = {}
    for value in values:
        accumulate(total, value.weights, 1.0)
    return Sum(total)
