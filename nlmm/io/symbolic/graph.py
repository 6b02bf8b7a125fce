"""Arithmetic on scalars, which keeps what is linear apart from what is not.

Every value is a sum of weighted nodes. One whose text or whose copies would grow out of bounds
is replaced by an algebraic state.
"""

import collections
import functools
import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from nlmm.io.symbolic.nodes import ONE, NodeTable, ScalarNode
from nlmm.io.symbolic.sums import Operand, Sum, Weights, accumulate

# A sum over more places than the neighbours on a mesh is an integral over it. A product with an
# integral is multiplied out, so that each summand is a point of its own. That takes a copy of the
# integral, so it is done only for the first few of its products.
_MOST_NEIGHBOURS = 7
_MOST_COPIES = 8
# A sum whose copies would have more entries, such as a mean in every equation, gets a state.
_MOST_COPIED_ENTRIES = 1_000_000


class AddedState(NamedTuple):
    """A state that the source does not have: the time, or a part of a formula."""

    equation: Sum
    stands_for: int | None  # the node of which it is a multiple, or None for the time


class ScalarGraph(NodeTable):
    """The variables are numbered, and the added states follow them."""

    def __init__(self, n_variables: int) -> None:
        super().__init__()
        self.n_variables = n_variables
        self.added: list[AddedState] = []
        self.is_in_output = False  # whether what is now added serves only the outputs
        self._copies: collections.Counter[int] = collections.Counter()  # of each integral
        self._time: int | None = None
        self._states: dict[int, tuple[int, float]] = {}  # a node is its state times a number
        self._defined: set[int] = set()  # the nodes of those states

    def variable(self, index: int) -> int:
        return self._add(ScalarNode("linear", (), (1.0,), (index,)))

    def parameter(self, name: str) -> int:
        return self._add(ScalarNode("parameter", label=(name,)))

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
        state, factor, shift = self._as_state(self._operand(value))
        return Sum.of(state, factor).plus(Sum.of(ONE, shift))

    def _outgrows_its_state(self, value: Sum) -> bool:
        """Whether a sum that already uses an added state has become too long again.

        In an iteration v += g(v), the added states shorten g, but v still gains a summand a round.
        """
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

    def _as_field_sums(self, node: int) -> int:
        """An output can take a function of an integral without writing its summands out."""
        found = self.nodes[node]
        if found.operation != "sum" or not self._spans_the_mesh(found.operands):
            return node
        summands = map(Operand, found.operands, found.numbers, itertools.repeat(0.0))
        parts = self._reduced("sum_over_points", summands)
        return self._add(ScalarNode("sum", tuple(parts), (1.0,) * len(parts)))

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
                return Sum.of_all(self.multiply(summand, other) for summand in value.summands())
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
            return Sum.of_all(self.divide(summand, b) for summand in a.summands())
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
        return self._add(ScalarNode("scaled", (coefficient, node)))

    def _product(self, *nodes: int) -> int:
        return self._operation("*", [Operand(node, 1.0, 0.0) for node in sorted(nodes)])

    def _operand(self, value: Sum) -> Operand:
        """Sums that are multiples of each other, but for their constants, share their node."""
        if value.operand is None:
            parts = self._with_joined_variables(value.weights)
            parts.sort(key=lambda part: (self.shapes[part[0]], part[0]))
            if len(parts) > 1:
                nodes, weights = zip(*parts, strict=True)
                parts = [self._multiple(ScalarNode("sum", nodes), weights)]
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
            linear, factor = self._multiple(ScalarNode("linear", label=variables), numbers)
            parts.append((self._scaled(coefficient, linear), factor))
        return parts

    def _operation(self, name: str, given: Iterable[Operand], table: tuple[str, ...] = ()) -> int:
        operands = list(given)
        if self.is_in_output:
            operands = [each._replace(node=self._as_field_sums(each.node)) for each in operands]
        while self._is_too_long(nodes := [each.node for each in operands]):
            longest = max(nodes, key=self._lengths.__getitem__)
            operands = [self._as_state(each) if each.node == longest else each for each in operands]
        return self._add(_node(name, operands, table))

    def _as_state(self, operand: Operand) -> Operand:
        """The same value from an algebraic state, which has the size of its largest summand."""
        node = operand.node
        if node not in self._states:
            state = self._new_state()
            summands = Sum(self._expanded(node))
            unit = max(map(abs, summands.weights.values()))
            equation = Sum(summands.times(1 / unit).weights | {state: -1.0})
            self.added.append(AddedState(equation, node))
            self._states[node] = state, unit
            self._defined.add(state)
        state, unit = self._states[node]
        return Operand(state, operand.factor * unit, operand.shift)

    def _new_state(self) -> int:
        return self.variable(self.n_variables + len(self.added))

    def _expanded(self, node: int) -> Weights:
        """A node as a sum in which each variable stands alone."""
        found = self.nodes[node]
        if found.operation == "linear":
            variables = (self.variable(int(index)) for index in found.label)
            return dict(zip(variables, found.numbers, strict=True))
        if found.operation == "scaled":
            coefficient, inner = found.operands
            return {self._scaled(coefficient, part): w for part, w in self._expanded(inner).items()}
        if found.operation != "sum":
            return {node: 1.0}
        total: Weights = {}
        for part, weight in zip(found.operands, found.numbers, strict=True):
            accumulate(total, self._expanded(part), weight)
        return total


def _node(operation: str, operands: Sequence[Operand], table: tuple[str, ...] = ()) -> ScalarNode:
    numbers = tuple(number for _, factor, shift in operands for number in (factor, shift))
    return ScalarNode(operation, tuple(operand.node for operand in operands), numbers, table)
