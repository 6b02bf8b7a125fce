"""Scalar expressions, evaluated point by point and differentiated exactly."""

import copy
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlmm.errors import InputError
from nlmm.expressions.graph import Graph, Node
from nlmm.expressions.operations import OPERATIONS
from nlmm.expressions.syntax import canonical, parse, shown


@functools.lru_cache(maxsize=128)
def _read(text: str, variables: tuple[str, ...]) -> tuple[Graph, int]:
    """Each ROM of a model has its expressions again, and large tables are slow to read."""
    graph = Graph()
    names = {name: graph.variable(i) for i, name in enumerate(variables)}
    return graph, graph.build(parse(text), names)


class Expression:
    """A formula in the given variables. Call it with one number or array for each."""

    def __init__(self, text: str | float, variables: Sequence[str]) -> None:
        self.text = canonical(text)
        self.variables = tuple(variables)
        try:
            graph, self.root = _read(self.text, self.variables)
        except InputError as error:
            raise InputError(f"in the expression {shown(str(text))}: {error}") from None
        self._graph = graph.copy()  # since derivatives extend it
        self.steps: dict[int, Node] = graph.steps(self.root)  # each after its operands
        if not all(np.isfinite(node.value) for node in graph.nodes if node.operation == "number"):
            raise InputError(f"a constant in the expression {shown(str(text))} is not finite")

    @property
    def used_variables(self) -> frozenset[str]:
        """The variables that the value depends on."""
        nodes = [node for node in self.steps.values() if node.operation == "variable"]
        return frozenset(self.variables[int(node.value)] for node in nodes)

    @property
    def is_analytic(self) -> bool:
        """Whether it extends to complex arguments."""
        nodes = [node for node in self.steps.values() if node.operands]
        return all(OPERATIONS[node.operation].is_analytic for node in nodes)

    @property
    def is_zero(self) -> bool:
        return self.root == self._graph.zero

    def __call__(self, *arguments: Any) -> Any:
        values: dict[int, Any] = {}
        last_use = {operand: i for i, node in self.steps.items() for operand in node.operands}
        with np.errstate(all="ignore"):
            for index, node in self.steps.items():
                if node.operation == "variable":
                    values[index] = arguments[int(node.value)]
                elif node.operands:
                    operands = [values[operand] for operand in node.operands]
                    values[index] = OPERATIONS[node.operation].numpy(*operands)
                else:
                    values[index] = node.value
                for operand in set(node.operands):
                    if last_use[operand] == index:
                        del values[operand]  # so that a long formula holds few arrays at a time
        shape = np.broadcast_shapes(*(np.shape(argument) for argument in arguments))
        result = values[self.root]
        return result if np.shape(result) == shape else np.broadcast_to(result, shape)

    def derivative(self, variable: str) -> "Expression":
        """The exact partial derivative. It is infinite where the formula's graph is vertical."""
        return self._differentiated(variable, finite=False)

    def slope(self, variable: str) -> "Expression":
        """The partial derivative for Newton's method, which leaves out any part that is infinite.

        An infinite or huge slope, as sqrt(x) has at 0, would make the update zero and so pass for
        convergence. Without it the first update leaves that point, and the next slope is true.
        """
        return self._differentiated(variable, finite=True)

    def _differentiated(self, variable: str, *, finite: bool) -> "Expression":
        """A derivative shares this expression's graph, so common parts are computed once."""
        node = self._graph.variable(self.variables.index(variable))
        result = copy.copy(self)
        result.text = f"d({self.text})/d{variable}"
        result.root = self._graph.derivative(self.root, node, finite=finite)
        result.steps = self._graph.steps(result.root)
        return result
