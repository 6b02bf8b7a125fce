"""A graph of operations in which equal parts are one node, and its derivatives.

A derivative of any order then grows with the graph, and not with the expanded formula.
"""

import ast
import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import InputError, suggestion
from nlmm.expressions.operations import (
    FUNCTIONS,
    OPERATIONS,
    REDUCTIONS,
    SHORTHANDS,
    Table,
    operand_count,
)
from nlmm.expressions.splines import Spline
from nlmm.expressions.syntax import OPERATORS, TABLE_FORMS, parse

CONSTANTS = {"pi": math.pi, "e": math.e}

# Whole powers up to this one become products, which are faster than `pow` and have no kink at 0.
_LARGEST_POWER_AS_PRODUCT = 8
# Their derivatives are finite wherever their values are, so their slopes need no guard.
_POLYNOMIAL = ("add", "sub", "mul")

_parse_rule = functools.cache(parse)


class Node(NamedTuple):
    """An operation on earlier nodes, or else a "number", a "variable" or a "table"."""

    operation: str
    operands: tuple[int, ...] = ()
    value: Any = 0.0  # a number's value, a variable's position, or a Table


class Graph:
    """A growing list of nodes. The methods take and return positions in that list."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._positions: dict[Node, int] = {}
        # The variable that stands for each reduction over the points, by its kind and its operand.
        self.reductions: dict[tuple[str, int], int] = {}
        self.zero = self.number(0)
        self.one = self.number(1)

    def copy(self) -> "Graph":
        other = Graph()
        other.nodes = list(self.nodes)
        other._positions = dict(self._positions)
        other.reductions = dict(self.reductions)
        return other

    def add(self, node: Node) -> int:
        if node not in self._positions:
            self._positions[node] = len(self.nodes)
            self.nodes.append(node)
        return self._positions[node]

    def number(self, value: float) -> int:
        return self.add(Node("number", value=float(value)))

    def variable(self, position: int) -> int:
        return self.add(Node("variable", value=position))

    def table(self, values: Array) -> int:
        return self.add(Node("table", value=Table.of(values)))

    def steps(self, root: int) -> dict[int, Node]:
        """The nodes that `root` depends on, each after its operands."""
        needed = {root}
        for index in range(root, -1, -1):
            if index in needed:
                needed.update(self.nodes[index].operands)
        return {index: self.nodes[index] for index in sorted(needed)}

    def apply(self, operation: str, *operands: int) -> int:
        """The node of an operation, with constants folded and neutral operands left out."""
        if operation in SHORTHANDS:
            return self.rule(SHORTHANDS[operation][1], operands)
        nodes = [self.nodes[operand] for operand in operands]
        if all(node.operation in ("number", "table") for node in nodes):
            constants = [node.value for node in nodes]
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[operation].numpy(*constants))
        if operation == "where" and (nodes[0].operation == "number" or operands[1] == operands[2]):
            return operands[1] if nodes[0].value != 0 else operands[2]
        simpler = self._simplified(operation, operands[0], operands[-1])
        return self.add(Node(operation, operands)) if simpler is None else simpler

    def _simplified(self, operation: str, a: int, b: int) -> int | None:
        if operation in ("mul", "gate", "finite_product") and self.zero in (a, b):
            return self.zero
        if operation in ("mul", "gate", "div") and b == self.one:
            return a
        if operation in ("mul", "gate") and a == self.one:
            return b
        if operation in ("add", "sub") and b == self.zero:
            return a
        if operation == "add" and a == self.zero:
            return b
        if operation == "pow" and self.nodes[b].operation == "number":
            exponent = self.nodes[b].value
            if exponent in range(_LARGEST_POWER_AS_PRODUCT + 1):
                return self._product([a] * int(exponent))
        return None

    def _product(self, factors: Sequence[int]) -> int:
        product = self.one
        for factor in factors:
            product = self.apply("mul", product, factor)
        return product

    def derivative(self, root: int, variable: int, *, finite: bool) -> int:
        """The derivative of `root` by the node `variable`, by the chain rule.

        A factor that is exactly zero wins over an infinite one, which gives x * sqrt(abs(x)) its
        true slope at 0. With `finite`, a link of the chain that is still infinite counts as zero.
        """
        slopes: dict[int, int] = {}
        for index, node in self.steps(root).items():
            of_operands = [slopes[operand] for operand in node.operands]
            slopes[index] = (
                self.one if index == variable else self.chain(index, of_operands, finite)
            )
        return slopes[root]

    def chain(self, index: int, slopes: Sequence[int], finite: bool) -> int:
        """The slope of a node, from those of its operands."""
        node = self.nodes[index]
        if node.operation == "where":
            return self.apply("where", node.operands[0], *slopes[1:])
        if not finite:
            times = "gate"
        elif node.operation in _POLYNOMIAL:
            times = "mul"
        else:
            times = "finite_product"
        total = self.zero
        for k, slope in enumerate(slopes):
            if slope != self.zero:
                partial = self.rule(OPERATIONS[node.operation].derivatives[k], node.operands, index)
                total = self.apply("add", total, self.apply(times, partial, slope))
        return total

    def rule(self, text: str, operands: Sequence[int], value: int = 0) -> int:
        """The node of a formula in the operands a, b and c, and the value y."""
        names = dict(zip("abc", operands, strict=False))
        return self.build(_parse_rule(text), {**names, "y": value}, OPERATIONS)

    def build(
        self, tree: ast.expr, names: Mapping[str, int], functions: Collection[str] = FUNCTIONS
    ) -> int:
        """The node of a parsed expression, whose `names` stand for nodes."""

        def built(part: ast.expr) -> int:
            return self.build(part, names, functions)

        match tree:
            case ast.Constant(value=int() | float() as value):
                return self.number(value)
            case ast.Name(id=name) if name in names:
                return names[name]
            case ast.Name(id=name) if name in CONSTANTS:
                return self.number(CONSTANTS[name])
            case ast.Name(id=name):
                raise InputError(f"unknown name '{name}': {suggestion(name, [*names, *CONSTANTS])}")
            case ast.UnaryOp(op=sign, operand=operand):
                factor = self.number(-1 if isinstance(sign, ast.USub) else 1)
                return self.apply("mul", factor, built(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return self.apply(OPERATORS[type(op)], built(left), built(right))
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = itertools.pairwise([built(side) for side in (left, *others)])
                tests = zip(ops, sides, strict=True)
                return self._product([self.apply(OPERATORS[type(op)], *pair) for op, pair in tests])
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in TABLE_FORMS:
                spline = _read_spline(name, arguments)
                return self._spline(spline, [built(x) for x in arguments[: len(spline.breaks)]])
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in REDUCTIONS:
                if len(arguments) != 1:
                    raise InputError(f"{name} takes 1 argument, not {len(arguments)}")
                return self._reduction(name, built(arguments[0]))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                _check_call(name, len(arguments), functions)
                return self.apply(name, *[built(argument) for argument in arguments])
            case ast.Tuple(elts=[*definitions, result]):
                known = dict(names)
                for definition in definitions:
                    assert isinstance(definition, ast.NamedExpr)
                    name = definition.target.id
                    if name in known:
                        raise InputError(f"'{name}' has a meaning already, so it cannot be defined")
                    known[name] = self.build(definition.value, known, functions)
                return self.build(result, known, functions)
        raise TypeError(f"the parser let {ast.dump(tree)} through")

    def _reduction(self, kind: str, operand: int) -> int:
        if (kind, operand) not in self.reductions:
            count = sum(node.operation == "variable" for node in self.nodes)
            self.reductions[kind, operand] = self.variable(count)
        return self.reductions[kind, operand]

    def _spline(self, spline: Spline, variables: Sequence[int]) -> int:
        """Find the piece, look its coefficients up, and apply Horner's rule in each variable."""
        cell = self.zero
        distances = []
        for x, breaks in zip(variables, spline.breaks, strict=True):
            starts = self.table(breaks[:-1])
            piece = self.apply("piece", x, starts)
            distances.append(self.apply("sub", x, self.apply("entry", piece, starts)))
            cell = self.apply("add", self.apply("mul", cell, self.number(len(breaks) - 1)), piece)

        def polynomial(coefficients: Array, axis: int) -> int:
            if axis == len(distances):
                return self.apply("entry", cell, self.table(coefficients))
            total = self.zero
            for of_power in coefficients:
                raised = self.apply("gate", total, distances[axis])  # a flat end reaches infinity
                total = self.apply("add", raised, polynomial(of_power, axis + 1))
            return total

        return polynomial(spline.coefficients, 0)


def _read_spline(name: str, arguments: Sequence[ast.expr]) -> Spline:
    """The table in a call of `interp` or `spline`: the variables, their knots, and the numbers."""
    count = len(arguments) // 2
    are_lists = [isinstance(argument, ast.List) for argument in arguments]
    if count == 0 or are_lists != [False] * count + [True] * (count + 1):
        raise InputError(TABLE_FORMS[name])
    *knots, numbers = map(ast.literal_eval, arguments[count:])
    if name == "interp":
        return Spline.linear(knots, numbers, holds_ends=True)
    return Spline.checked(knots, numbers)


def _check_call(name: str, count: int, functions: Collection[str]) -> None:
    if name not in functions:
        raise InputError(f"unknown function '{name}': {suggestion(name, functions)}")
    if count != operand_count(name):
        raise InputError(f"{name} takes {operand_count(name)} argument(s), not {count}")
