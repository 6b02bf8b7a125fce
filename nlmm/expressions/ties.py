"""Slopes at ties, where a comparison, a kink or a knot is met exactly.

A rule for each operation cannot be right there: max(a, 0) + min(a, 0) has the slope 1 only if both
look to the same side, even from different terms. So all terms of a model are moved a vanishing
step along one direction of its states, and each switch takes the side that the step leads to.
That gives the limit of the Jacobian along the direction, which is the Jacobian wherever the whole
function has one (the first level of Nesterov's lexicographic derivative).

The mean of the limits from both sides is as right. At a single true kink it is also the same for
all directions, so it does not depend on units, and a ROM has the projection of its model's.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from nlmm.arrays import Array
from nlmm.expressions.graph import Graph
from nlmm.expressions.operations import OPERATIONS

# The step's square is lost beside the step, yet a high power of it does not underflow.
_STEP = 1e-30

_COMPARISONS = ("less", "at_most", "equal")
# The operations that jump, and what is zero where they do. Kinks have these in their slopes.
_GAPS = {
    **dict.fromkeys(_COMPARISONS, "a - b"),
    **dict.fromkeys(("sign", "heaviside"), "a"),
    "floor": "a - y",
    "piece": "a - entry(y, b)",
}
# Where one of these is zero, its slope is zero or infinite, and says nothing of its sign.
_POWERS = ("pow", "sqrt", "cbrt", "hypot")


@functools.lru_cache(maxsize=16)
def direction(size: int) -> Array:
    """The step of so many states or inputs. No simple combination of its entries is zero."""
    return _STEP * np.random.default_rng(0).uniform(1, 2, size)


def at_ties(
    graph: Graph, root: int, slopes: Sequence[int], steps: Mapping[int, int]
) -> tuple[int, list[int]] | None:
    """A node that is zero at each tie, and the slopes of `root` there. None if it has no ties.

    `slopes` are those away from ties, and `steps` gives the step of each variable that moves.
    """
    backwards = {variable: graph.rule("-a", [step]) for variable, step in steps.items()}
    sides = [_Side(graph, root, steps), _Side(graph, root, backwards)]
    ahead, behind = ([side.slope(slope) for slope in slopes] for side in sides)
    if ahead == list(slopes):
        return None
    means = [
        a if a == b else graph.rule("0.5 * (a + b)", [a, b])
        for a, b in zip(ahead, behind, strict=True)
    ]
    used = {index for slope in slopes for index in graph.steps(slope)}
    gaps = {gap for index, gap in sides[0].gaps.items() if index in used}
    return functools.reduce(functools.partial(graph.apply, "mul"), sorted(gaps)), means


class _Side:
    """The limits of nodes as the step shrinks to nothing, and their changes over the step."""

    def __init__(self, graph: Graph, root: int, steps: Mapping[int, int]) -> None:
        self._graph = graph
        self._root = root
        self._limits: dict[int, int] = {}
        self._changes = dict(steps)
        self.gaps: dict[int, int] = {}  # of each switch that the step can move
        self._conditions: dict[int, int] = {}
        self._own = graph.steps(root)
        for index in self._own:  # in this order, so that the recursion stays shallow
            self._limit(index)
            self._change(index)

    def slope(self, plain: int) -> int:
        """The limit of a slope. Where this side has no finite one, it is the slope as given."""
        for index in self._graph.steps(plain):
            self._limit(index)
        limit = self._limit(plain)
        if limit == plain:
            return plain
        is_finite = self._is_finite(self._graph.apply("add", limit, self._limit(self._root)))
        return self._graph.apply("where", is_finite, limit, plain)

    def _is_finite(self, index: int) -> int:
        return self._graph.rule("a - a == 0", [index])

    def _limit(self, index: int) -> int:
        if index not in self._limits:
            self._limits[index] = self._new_limit(index)
        return self._limits[index]

    def _new_limit(self, index: int) -> int:
        graph = self._graph
        operation, operands, _ = graph.nodes[index]
        if not operands:
            return index
        limits = [self._limit(operand) for operand in operands]
        if operation == "where":
            return graph.apply("where", self._condition(index), *limits[1:])
        value = graph.apply(operation, *limits)
        if operation not in _GAPS:
            return value
        changes = [self._change(operand) for operand in operands]
        if all(change == graph.zero for change in changes):
            return value

        self.gaps[index] = graph.rule(_GAPS[operation], operands, index)
        if operation == "floor":
            beside = graph.rule("y - (a < 0)", changes, value)
        elif operation == "piece":
            beside = graph.rule("y - (a < 0) * (y > 0)", changes, value)
        else:
            beside = graph.apply(operation, *changes)
        return graph.apply("where", graph.rule(_GAPS[operation], limits, value), value, beside)

    def _condition(self, index: int) -> int:
        """Which branch a `where` takes on this side. The `where` in its slope takes the same."""
        graph = self._graph
        given, *branches = graph.nodes[index].operands
        condition = self._conditions.get(given, self._limit(given))
        if self._change(given) != graph.zero:  # it is a number, and no comparison
            self.gaps[index] = given
            if given not in self._conditions:
                condition = graph.apply("where", condition, condition, self._change(given))
        if index in self._own and condition != given:
            # where(x == 0, 1, sin(x) / x) keeps its branch at 0, since the other has no value.
            value = graph.apply("where", condition, *map(self._limit, branches))
            condition = graph.apply("where", self._is_finite(value), condition, given)
        self._conditions[given] = condition
        return condition

    def _change(self, index: int) -> int:
        if index not in self._changes:
            self._changes[index] = self._new_change(index)
        return self._changes[index]

    def _new_change(self, index: int) -> int:
        """By the chain rule, and by the next order where that gives none, as for x**3 at 0."""
        graph = self._graph
        operation, operands, _ = graph.nodes[index]
        changes = [self._change(operand) for operand in operands]
        if all(change == graph.zero for change in changes):
            return graph.zero
        if operation == "where":
            self._limit(index)
            return graph.apply("where", self._conditions[operands[0]], *changes[1:])
        change = graph.zero
        for rule, of_operand in zip(OPERATIONS[operation].derivatives, changes, strict=True):
            if of_operand != graph.zero:
                partial = self._limit(graph.rule(rule, operands, index))
                change = graph.rule("a + finite_product(b, c)", [change, partial, of_operand])
        if operation in ("mul", "gate"):
            return graph.rule("a + b * c", [change, *changes])
        if operation in _POWERS:
            limits = [self._limit(operand) for operand in operands]
            moved = [graph.apply("add", *pair) for pair in zip(limits, changes, strict=True)]
            at_zero = graph.apply("finite_product", graph.apply(operation, *moved), graph.one)
            return graph.apply("where", self._limit(index), change, at_zero)
        return change
