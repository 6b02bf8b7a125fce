"""Expressions as tables of instructions for the vector machine in `nlmm.kernels.pointwise`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.expressions.expression import Expression, Gradient
from nlmm.expressions.graph import Node
from nlmm.expressions.operations import OPERATIONS, Table
from nlmm.kernels import pointwise

Instruction = tuple[str, int, int, int, int]  # operation, result, first and second operand, length


class Workspace:
    """Hands out places in the array `work`, and remembers the constants that they hold."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._constants: list[tuple[int, int, float | Array]] = []

    def reserve(self, length: int) -> int:
        self.size += length
        return self.size - length

    def set(self, place: int, length: int, value: float | Array) -> None:
        self._constants.append((place, length, value))

    def constant(self, length: int, value: float | Array) -> int:
        place = self.reserve(length)
        self.set(place, length, value)
        return place

    def array(self) -> Array:
        work = np.zeros(self.size)
        for place, length, value in self._constants:
            work[place : place + length] = value
        return work


@dataclass
class Scope:
    """Where one term finds its variables. Its expressions share what they have in common."""

    workspace: Workspace
    n_points: int
    vectors: Mapping[str, int]  # the place of a variable that has a value at each point
    scalars: Mapping[str, int]  # the place of one that has a single value, which changes
    constants: Mapping[str, float | Array]
    places: dict[int, int] = field(default_factory=dict)  # of the nodes that have one so far
    fixed: dict[int, Any] = field(default_factory=dict)  # the values of nodes that never change

    def emit(self, g: Expression, out: int, program: list[Instruction]) -> None:
        """Append the instructions that leave the values of g at the place `out`."""
        for index, node in self._to_compute([g]).items():
            place = out if index == g.root else self.workspace.reserve(self.n_points)
            program += self._instructions(g, node, place)
            self.places[index] = place
        if g.root in self.fixed:
            self.workspace.set(out, self.n_points, self.fixed[g.root])
        elif self.places[g.root] != out:
            program.append(self._copy(out, self.places[g.root]))

    def emit_gradient(
        self,
        gradient: Gradient,
        steps: Callable[[], Sequence[Array]],
        outs: Sequence[int],
        program: list[Instruction],
    ) -> None:
        """As `emit` for each slope, followed by the slopes at ties, which are mostly skipped."""
        for slope, out in zip(gradient.slopes, outs, strict=True):
            self.emit(slope, out, program)
        ties = gradient.ties
        if ties is None:
            return
        self.constants = {**self.constants, **dict(zip(ties.step_names, steps(), strict=True))}
        self._emit_compactly([ties.gap], program)
        at_ties: list[Instruction] = []
        self._emit_compactly(ties.slopes, at_ties)
        # One slope may be read from the place of another, so none is overwritten until all are had.
        copies = [self.workspace.reserve(self.n_points) for _ in outs]
        sources = [self._place(slope.root) for slope in ties.slopes]
        for target, source in zip([*copies, *outs], [*sources, *copies], strict=True):
            at_ties.append(self._copy(target, source))
        program.append(("skip", len(at_ties), self._place(ties.gap.root), 0, self.n_points))
        program += at_ties

    def _emit_compactly(self, expressions: list[Expression], program: list[Instruction]) -> None:
        """Give the expressions' values a place, and reuse the places of what leads up to them."""
        nodes = self._to_compute(expressions)
        last_use = {operand: index for index, node in nodes.items() for operand in node.operands}
        roots = {g.root for g in expressions}
        free: list[int] = []
        for index, node in nodes.items():
            place = free.pop() if free else self.workspace.reserve(self.n_points)
            program += self._instructions(expressions[0], node, place)
            self.places[index] = place
            for operand in sorted(set(node.operands) - roots):
                if operand in nodes and last_use[operand] == index:
                    free.append(self.places.pop(operand))

    def _to_compute(self, expressions: list[Expression]) -> dict[int, Node]:
        """The nodes that need an instruction, each after its operands.

        What depends only on parameters and data is computed now, and not in every evaluation.
        """
        nodes = {}
        for g in expressions:
            for index, node in g.steps.items():
                if index in self.places or index in self.fixed:
                    continue
                name = g.variables[int(node.value)] if node.operation == "variable" else ""
                if name in self.vectors:
                    self.places[index] = self.vectors[name]
                elif name not in self.scalars and all(part in self.fixed for part in node.operands):
                    self.fixed[index] = self.constants[name] if name else self._folded(node)
                else:
                    nodes[index] = node
        return nodes

    def _instructions(self, g: Expression, node: Node, out: int) -> list[Instruction]:
        if node.operation == "variable":
            return [("fill", out, self.scalars[g.variables[int(node.value)]], 0, self.n_points)]
        places = [self._place(operand) for operand in node.operands]
        if node.operation == "where":  # an instruction has only two operands
            condition, chosen, otherwise = places
            return [self._copy(out, otherwise), ("where", out, condition, chosen, self.n_points)]
        return [(node.operation, out, places[0], places[-1], self.n_points)]

    def _copy(self, out: int, source: int) -> Instruction:
        return "mul", out, source, self._ones, self.n_points

    @functools.cached_property
    def _ones(self) -> int:
        return self.workspace.constant(self.n_points, 1.0)

    def _folded(self, node: Node) -> Any:
        if not node.operands:
            return node.value
        with np.errstate(all="ignore"):
            return OPERATIONS[node.operation].numpy(*(self.fixed[part] for part in node.operands))

    def _place(self, index: int) -> int:
        """A fixed value gets its place only when an instruction reads it."""
        if index not in self.places:
            value = self.fixed[index]
            if isinstance(value, Table):
                self.places[index] = self.workspace.constant(len(value.stored), value.stored)
            else:
                self.places[index] = self.workspace.constant(self.n_points, value)
        return self.places[index]


def as_table(program: list[Instruction], size: int) -> Array:
    """The rows that `pointwise.run` takes. A negative place counts from the end of `work`."""
    rows = [
        (pointwise.OPERATIONS.index(operation), out, first % size, second % size, length)
        for operation, out, first, second, length in program
    ]
    return np.array(rows, dtype=np.uint64).reshape(-1, 5)
