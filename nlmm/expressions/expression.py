"""Scalar expressions, evaluated point by point and differentiated exactly."""

import copy
import functools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from nlmm.errors import InputError
from nlmm.expressions.graph import Graph, Node
from nlmm.expressions.operations import OPERATIONS, Table
from nlmm.expressions.syntax import canonical, parse, shown
from nlmm.expressions.ties import at_ties

T = TypeVar("T")

# Differentiating extends a graph that an expression's copies share, and runs may be in threads.
_EXTENDING = threading.Lock()


@functools.lru_cache(maxsize=128)
def _read(text: str, variables: tuple[str, ...]) -> tuple[Graph, int]:
    """Each ROM of a model has its expressions again, and large tables are slow to read."""
    graph = Graph()
    names = {name: graph.variable(i) for i, name in enumerate(variables)}
    return graph, graph.build(parse(text), names)


class Expression:
    """A formula in the given variables. Call it with one number or array for each.

    With `may_reduce`, it may take sums and maxima over all points. Each is then one more variable,
    whose value the caller finds from `reductions`.
    """

    def __init__(
        self, text: str | float, variables: Sequence[str], *, may_reduce: bool = False
    ) -> None:
        self.text = canonical(text)
        self.variables = tuple(variables)
        try:
            graph, root = _read(self.text, self.variables)
        except InputError as error:
            raise InputError(f"in the expression {shown(str(text))}: {error}") from None
        self._graph = graph.copy()  # since derivatives extend it
        self._set_root(root)
        if not all(np.isfinite(node.value) for node in graph.nodes if node.operation == "number"):
            raise InputError(f"a constant in the expression {shown(str(text))} is not finite")
        names = [f"{kind} {number}" for number, (kind, _) in enumerate(graph.reductions, 1)]
        if names and not may_reduce:
            raise InputError(
                f"in the expression {shown(str(text))}: only a term has points to take a sum or "
                "a maximum over"
            )
        self.variables += tuple(names)
        self.reductions: list[Reduction] = []  # each after those that its operand holds
        for name, (kind, operand) in zip(names, graph.reductions, strict=True):
            self.reductions.append(Reduction(name, kind, self._with_root(operand, self.variables)))

    def _set_root(self, root: int) -> None:
        self.root = root
        self.steps: dict[int, Node] = self._graph.steps(root)  # each after its operands
        self._last_use = {k: index for index, node in self.steps.items() for k in node.operands}

    @property
    def used_variables(self) -> frozenset[str]:
        """The variables that the value depends on."""
        nodes = [node for node in self.steps.values() if node.operation == "variable"]
        own = frozenset(self.variables[int(node.value)] for node in nodes)
        return own.union(*(r.operand.used_variables for r in self.reductions if r.name in own))

    @property
    def is_analytic(self) -> bool:
        """Whether it extends to complex arguments, point by point."""
        nodes = [node for node in self.steps.values() if node.operands]
        return not self.reductions and all(OPERATIONS[node.operation].is_analytic for node in nodes)

    @property
    def is_zero(self) -> bool:
        return self.root == self._graph.zero

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            result = self.interpreted(arguments.__getitem__, lambda value: value, _by_numpy)
        shape = np.broadcast_shapes(*(np.shape(argument) for argument in arguments))
        return result if np.shape(result) == shape else np.broadcast_to(result, shape)

    def interpreted(
        self,
        of_variable: Callable[[int], T],
        of_constant: Callable[[float | Table], T],
        of_operation: Callable[[str, list[T]], T],
    ) -> T:
        """Its value in any arithmetic, such as NumPy's, CasADi's or the text of C.

        A variable is given by its position, and an operation by its key in OPERATIONS.
        """
        values: dict[int, T] = {}
        for index, (operation, operands, value) in self.steps.items():
            if operation == "variable":
                values[index] = of_variable(value)
            elif not operands:
                values[index] = of_constant(value)
            else:
                values[index] = of_operation(operation, [values[k] for k in operands])
                for k in operands:
                    if self._last_use[k] == index:
                        values.pop(k, None)  # so that a long formula holds few arrays at a time
        return values[self.root]

    def derivative(self, variable: str) -> "Expression":
        """The exact partial derivative. It is infinite where the formula's graph is vertical.

        At a tie it is that of one branch. `gradient` is right there too.
        """
        return self._differentiated(variable, finite=False)

    def slope(self, variable: str) -> "Expression":
        """The partial derivative for Newton's method, which leaves out any part that is infinite.

        An infinite or huge slope, as sqrt(x) has at 0, would make the update zero and so pass for
        convergence. Without it the first update leaves that point, and the next slope is true.
        """
        return self._differentiated(variable, finite=True)

    def gradient(self, variables: Sequence[str], *, finite: bool) -> "Gradient":
        """The derivatives by these variables, as `slope` or else as `derivative` gives them."""
        plain = [self._differentiated(variable, finite=finite) for variable in variables]
        if self.is_analytic:
            return Gradient(plain)
        graph = self._graph
        step_names = [f"step of {variable}" for variable in variables]
        with _EXTENDING:
            steps = {
                graph.variable(self.variables.index(variable)): graph.variable(position)
                for position, variable in enumerate(variables, len(self.variables))
            }
            found = at_ties(graph, self.root, [slope.root for slope in plain], steps)
        if found is None:
            return Gradient(plain)
        gap, means = found
        both = (*self.variables, *step_names)
        tied = [self._with_root(mean, both) for mean in means]
        return Gradient(plain, Ties(self._with_root(gap, self.variables), tied, step_names))

    def _differentiated(self, variable: str, *, finite: bool) -> "Expression":
        with _EXTENDING:
            node = self._graph.variable(self.variables.index(variable))
            root = self._graph.derivative(self.root, node, finite=finite)
        result = self._with_root(root, self.variables)
        result.text = f"d({self.text})/d{variable}"
        return result

    def _with_root(self, root: int, variables: tuple[str, ...]) -> "Expression":
        """Another node of this expression's graph, so that common parts are computed once."""
        result = copy.copy(self)
        result.variables = variables
        result._set_root(root)  # noqa: SLF001
        return result


def _by_numpy(operation: str, operands: list[Any]) -> Any:
    return OPERATIONS[operation].numpy(*operands)


@dataclass(frozen=True)
class Reduction:
    """A sum or a maximum over all points."""

    name: str  # of the variable that stands for it
    kind: str  # a key of REDUCTIONS
    operand: Expression


@dataclass(frozen=True)
class Ties:
    """The slopes at ties, as `nlmm.expressions.ties` defines them. They cost several times more."""

    gap: Expression  # zero or NaN at each tie, and seldom elsewhere
    slopes: list[Expression]  # right at all points; in g's variables, and then the steps
    step_names: list[str]


@dataclass(frozen=True)
class Gradient:
    """The derivatives of an expression by some of its variables."""

    slopes: list[Expression]  # right away from ties
    ties: Ties | None = None

    def __call__(self, arguments: Sequence[Any], steps: Callable[[], Sequence[Any]]) -> list[Any]:
        """Their values. `steps()` gives the step of each variable along the model's direction."""
        if self.ties is None or np.all(np.abs(self.ties.gap(*arguments)) > 0):
            return [slope(*arguments) for slope in self.slopes]
        both = [*arguments, *steps()]
        return [slope(*both) for slope in self.ties.slopes]
