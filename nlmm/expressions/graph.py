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

from nlmm.errors import InputError, suggestion
from nlmm.expressions.operations import FUNCTIONS, OPERATIONS, SHORTHANDS, operand_count
from nlmm.expressions.syntax import OPERATORS, parse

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
    value: Any = 0.0  # a number's value, a variable's position, or a table

    @property
    def table(self) -> tuple[float, ...]:
        """A table's length, its knots and then its values. It is empty for other nodes."""
        return self.value if self.operation == "table" else ()


class Graph:
    """A growing list of nodes. The methods take and return positions in that list."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._positions: dict[Node, int] = {}
        self.zero = self.number(0)
        self.one = self.number(1)

    def add(self, node: Node) -> int:
        if node not in self._positions:
            self._positions[node] = len(self.nodes)
            self.nodes.append(node)
        return self._positions[node]

    def number(self, value: float) -> int:
        return self.add(Node("number", value=float(value)))

    def variable(self, position: int) -> int:
        return self.add(Node("variable", value=position))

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
            return self._rule(SHORTHANDS[operation][1], operands)
        nodes = [self.nodes[operand] for operand in operands]
        if all(node.operation in ("number", "table") for node in nodes):
            constants = [node.value for node in nodes]
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[operation].numpy(*constants))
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
            if not finite:
                times = "gate"
            elif node.operation in _POLYNOMIAL:
                times = "mul"
            else:
                times = "finite_product"
            slope = self.one if index == variable else self.zero
            for k, operand in enumerate(node.operands):
                if slopes[operand] != self.zero:
                    rule = OPERATIONS[node.operation].derivatives[k]
                    partial = self._rule(rule, node.operands, index)
                    slope = self.apply("add", slope, self.apply(times, partial, slopes[operand]))
            slopes[index] = slope
        return slopes[root]

    def _rule(self, text: str, operands: Sequence[int], value: int = 0) -> int:
        names = dict(zip("abc", operands, strict=False))
        return self.build(_parse_rule(text), {**names, "y": value}, [*OPERATIONS])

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
            case ast.Call(func=ast.Name(id="interp"), args=[x, ast.List() as a, ast.List() as b]):
                return self.apply("interp", built(x), self._table(a, b))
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

    def _table(self, first: ast.List, second: ast.List) -> int:
        knots = [float(entry) for entry in ast.literal_eval(first)]
        values = [float(entry) for entry in ast.literal_eval(second)]
        if len(knots) != len(values) or len(knots) < 2:
            raise InputError(
                "a table needs at least two knots and as many values, "
                f"not {len(knots)} and {len(values)}"
            )
        for before, after in itertools.pairwise(knots):
            if after <= before:
                raise InputError(f"a table's knots must increase, but {after:g} follows {before:g}")
        return self.add(Node("table", value=(float(len(knots)), *knots, *values)))


def _check_call(name: str, count: int, functions: Collection[str]) -> None:
    if name not in functions:
        raise InputError(f"unknown function '{name}': {suggestion(name, functions)}")
    if name == "interp":
        raise InputError("a table is written interp(x, [knots, ...], [values, ...])")
    if count != operand_count(name):
        raise InputError(f"{name} takes {operand_count(name)} argument(s), not {count}")
