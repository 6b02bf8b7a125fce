"""Scalar expressions, evaluated point by point and differentiated exactly.

An expression is a graph in which equal parts are one node, so a derivative of any order grows
with the graph and not with the expanded formula.
"""

import ast
import copy
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlmm.errors import InputError, suggestion
from nlmm.expressions.syntax import OPERATORS, canonical, parse, shown

# Each operation on a (and b): how numpy computes it, and its partial derivatives. `y` is its value.
_OPERATIONS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "add": (np.add, ("1", "1")),
    "sub": (np.subtract, ("1", "-1")),
    "mul": (np.multiply, ("b", "a")),
    "div": (np.divide, ("1 / b", "-y / b")),
    "pow": (np.power, ("b * a**(b - 1)", "y * log(a)")),
    "min": (np.minimum, ("a <= b", "a > b")),
    "max": (np.maximum, ("a >= b", "a < b")),
    "exp": (np.exp, ("y",)),
    "expm1": (np.expm1, ("y + 1",)),
    "log": (np.log, ("1 / a",)),
    "log1p": (np.log1p, ("1 / (1 + a)",)),
    "sqrt": (np.sqrt, ("0.5 / y",)),
    "sin": (np.sin, ("cos(a)",)),
    "cos": (np.cos, ("-sin(a)",)),
    "tan": (np.tan, ("1 + y**2",)),
    "asin": (np.arcsin, ("1 / sqrt(1 - a**2)",)),
    "acos": (np.arccos, ("-1 / sqrt(1 - a**2)",)),
    "atan": (np.arctan, ("1 / (1 + a**2)",)),
    "sinh": (np.sinh, ("cosh(a)",)),
    "cosh": (np.cosh, ("sinh(a)",)),
    "tanh": (np.tanh, ("1 - y**2",)),
    "abs": (np.abs, ("sign(a)",)),
    "sign": (np.sign, ("0",)),
    "heaviside": (lambda a: np.heaviside(a, 1.0), ("0",)),
    "floor": (np.floor, ("0",)),
}
_SHORTHANDS = {
    "mod": "a - b * floor(a / b)",
    "log10": "log(a) / log(10)",
    "at_least": "heaviside(a - b)",
    "at_most": "heaviside(b - a)",
    "less": "1 - heaviside(a - b)",
    "greater": "1 - heaviside(b - a)",
}
_NOT_ANALYTIC = {"abs", "sign", "heaviside", "floor", "min", "max"}
FUNCTIONS = sorted({*_OPERATIONS, *_SHORTHANDS} - {*OPERATORS.values()} | {"mod"})
CONSTANTS = {"pi": math.pi, "e": math.e}


class Node(NamedTuple):
    operation: str  # or "number", or "variable"
    operands: tuple[int, ...] = ()
    value: float = 0.0  # of a number; a variable's position


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Node, int] = {}
        self.zero, self.one = self.number(0), self.number(1)

    def add(self, node: Node) -> int:
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def number(self, value: float) -> int:
        return self.add(Node("number", value=float(value)))

    def apply(self, operation: str, *operands: int) -> int:
        """The node of an operation, with constants folded in floating point."""
        if operation in _SHORTHANDS:
            return self.rule(_SHORTHANDS[operation], operands)
        nodes = [self.nodes[operand] for operand in operands]
        if all(node.operation == "number" for node in nodes):
            with np.errstate(all="ignore"):
                return self.number(_OPERATIONS[operation][0](*(node.value for node in nodes)))
        a, b = operands[0], operands[-1]
        neutral = {"add": self.zero, "sub": self.zero, "mul": self.one, "div": self.one}
        if b == neutral.get(operation):
            return a
        if operation in ("add", "mul") and a == neutral[operation]:
            return b
        if operation == "mul" and self.zero in operands:
            return self.zero
        if operation == "pow" and nodes[1].operation == "number" and nodes[1].value in range(9):
            return functools.reduce(self.times, [a] * int(nodes[1].value), self.one)
        return self.add(Node(operation, operands))

    def times(self, a: int, b: int) -> int:
        return self.apply("mul", a, b)

    def rule(self, text: str, operands: Sequence[int], value: int = 0) -> int:
        return self.build(_parse_rule(text), {"a": operands[0], "b": operands[-1], "y": value})

    def build(self, tree: ast.expr, names: Mapping[str, int]) -> int:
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
                return self.times(factor, self.build(operand, names))
            case ast.BinOp(left=left, op=op, right=right):
                a, b = self.build(left, names), self.build(right, names)
                return self.apply(OPERATORS[type(op)], a, b)
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = [self.build(side, names) for side in (left, *others)]
                tests = [
                    self.apply(OPERATORS[type(op)], *sides[i : i + 2]) for i, op in enumerate(ops)
                ]
                return functools.reduce(self.times, tests)
            case ast.Call(func=ast.Name(id=name), args=arguments):
                if name not in FUNCTIONS:
                    raise InputError(f"unknown function '{name}': {suggestion(name, FUNCTIONS)}")
                expected = 2 if name in ("min", "max", "mod") else 1
                if len(arguments) != expected:
                    raise InputError(f"{name} takes {expected} argument(s), not {len(arguments)}")
                return self.apply(name, *[self.build(argument, names) for argument in arguments])
        raise TypeError(f"the parser let {ast.dump(tree)} through")


_parse_rule = functools.cache(parse)


class Expression:
    """A formula in the given variables. Call it with one number or array for each."""

    def __init__(self, text: str | float, variables: Sequence[str]) -> None:
        self.text, self.variables = canonical(text), tuple(variables)
        self._graph = graph = _Graph()
        names = {name: graph.add(Node("variable", value=i)) for i, name in enumerate(variables)}
        try:
            self.root = graph.build(parse(self.text), names)
        except InputError as error:
            raise InputError(f"in the expression {shown(str(text))}: {error}") from None
        if not all(math.isfinite(node.value) for node in graph.nodes):
            raise InputError(f"a constant in the expression {shown(str(text))} is not finite")

    @functools.cached_property
    def steps(self) -> dict[int, Node]:
        """The nodes that the value depends on, each after its operands."""
        needed = {self.root}
        for index in range(self.root, -1, -1):
            if index in needed:
                needed.update(self._graph.nodes[index].operands)
        return {index: self._graph.nodes[index] for index in sorted(needed)}

    @property
    def is_analytic(self) -> bool:
        """Whether it extends to complex arguments."""
        return not any(node.operation in _NOT_ANALYTIC for node in self.steps.values())

    @property
    def is_zero(self) -> bool:
        return self.root == self._graph.zero

    def __call__(self, *arguments: Any) -> Any:
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for index, (operation, operands, value) in self.steps.items():
                if operands:
                    values[index] = _OPERATIONS[operation][0](*(values[i] for i in operands))
                else:
                    values[index] = value if operation == "number" else arguments[int(value)]
        shape = np.broadcast_shapes(*(np.shape(argument) for argument in arguments))
        result = values[self.root]
        return result if np.shape(result) == shape else np.broadcast_to(result, shape)

    def derivative(self, variable: str) -> "Expression":
        """The partial derivative, which shares this expression's graph."""
        graph, position = self._graph, self.variables.index(variable)
        slopes: dict[int, int] = {}
        for index, node in self.steps.items():
            slope = graph.one if node == Node("variable", value=position) else graph.zero
            for k, operand in enumerate(node.operands):
                if slopes[operand] != graph.zero:
                    partial = graph.rule(_OPERATIONS[node.operation][1][k], node.operands, index)
                    slope = graph.apply("add", slope, graph.times(partial, slopes[operand]))
            slopes[index] = slope
        result = copy.copy(self)
        del result.steps
        result.root, result.text = slopes[self.root], f"d({self.text})/d{variable}"
        return result
