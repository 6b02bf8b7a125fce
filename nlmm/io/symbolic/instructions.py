"""The instructions of a CasADi function, replayed on a scalar graph."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi

from nlmm.errors import UnsupportedError
from nlmm.io.symbolic.assembly import Description, assembled
from nlmm.io.symbolic.expansion import expanded, operation_name
from nlmm.io.symbolic.graph import ScalarGraph
from nlmm.io.symbolic.nodes import ONE
from nlmm.io.symbolic.sums import Sum, accumulate
from nlmm.io.symbolic.tables import SplineTable, table_of
from nlmm.models.matrix_model import MatrixModel

_SAME_NAME = (
    *("exp", "expm1", "log", "log1p", "sqrt", "erf", "floor", "ceil", "sign", "hypot", "atan2"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
_FUNCTIONS = {getattr(casadi, f"OP_{name.upper()}"): name for name in _SAME_NAME} | {
    casadi.OP_POW: "**",
    casadi.OP_CONSTPOW: "**",
    casadi.OP_FABS: "abs",
    casadi.OP_LT: "<",
    casadi.OP_LE: "<=",
    casadi.OP_EQ: "==",
    casadi.OP_NE: "!=",
}
_EXTREMES = {casadi.OP_FMAX: "max", casadi.OP_FMIN: "min"}
_SIGNS = {casadi.OP_ADD: 1.0, casadi.OP_SUB: -1.0}


def converted(
    function: Any, description: Description, tables: Mapping[str, SplineTable] | None = None
) -> MatrixModel:
    """The model of a function from x, u, p and t to f and y, all of them dense columns.

    `tables` has the meaning of those calls in it that are only placeholders.
    """
    n, m = len(description.x0), len(description.u0)
    graph = ScalarGraph(n + m)
    names = list(description.mu)
    sources: list[Callable[[int], int]] = [
        graph.variable,
        lambda index: graph.variable(n + index),
        lambda index: graph.parameter(names[index]),
        lambda _: graph.time(),
    ]
    f, y = _Replay(expanded(function), graph, tables or {}).outputs(sources)
    return assembled(graph, f, y, description)


class _Step(NamedTuple):
    """An instruction, whose operands are earlier steps."""

    code: int
    operands: list[int]
    detail: Any  # a constant, the place of an input or output, or a call's function and result


def _steps(function: Any) -> list[_Step]:
    """CasADi's instructions write to registers, which they use again and again."""
    steps: list[_Step] = []
    holders: dict[int, int] = {}
    expressions = functools.cache(function.instructions_sx)
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        reads = function.instruction_input(k)
        writes = function.instruction_output(k)
        if code == casadi.OP_OUTPUT:
            steps.append(_Step(code, [holders[reads[0]]], writes))
            continue
        operands: list[int]
        if code == casadi.OP_INPUT:
            operands, details = [], [reads]
        elif code == casadi.OP_CONST:
            operands, details = [], [function.instruction_constant(k)]
        else:
            operands, details = [holders[register] for register in reads], [None]
        if code == casadi.OP_CALL:
            called = expressions()[k].which_function()
            details = [(called, result) for result in range(len(writes))]
        for register, detail in zip(writes, details, strict=True):
            if register >= 0:  # else it is a result of a call that nothing uses
                holders[register] = len(steps)
                steps.append(_Step(code, operands, detail))
    return steps


def _needed_by_equations(steps: Sequence[_Step]) -> list[bool]:
    """The equations are the function's first output."""
    is_needed = [step.code == casadi.OP_OUTPUT and step.detail[0] == 0 for step in steps]
    for index in reversed(range(len(steps))):
        if is_needed[index]:
            for operand in steps[index].operands:
                is_needed[operand] = True
    return is_needed


class _Replay:
    def __init__(
        self, function: Any, graph: ScalarGraph, tables: Mapping[str, SplineTable]
    ) -> None:
        self._function = function
        self._graph = graph
        self._placeholders = tables
        self._tables: dict[int, SplineTable] = {}
        self._rules = _rules(graph)
        self._steps = _steps(function)
        self._values: dict[int, Sum] = {}
        self._uses = [0] * len(self._steps)  # that are still to come
        for step in self._steps:
            for operand in step.operands:
                self._uses[operand] += 1
        self._in_equations = _needed_by_equations(self._steps)
        self._join_extremes()

    def _join_extremes(self) -> None:
        """CasADi takes the maximum of a field entry by entry. In an output it is one step."""
        for index, step in enumerate(self._steps):
            if step.code not in _EXTREMES or self._in_equations[index]:
                continue
            lists = []
            for operand in step.operands:
                earlier = self._steps[operand]
                is_link = earlier.code == step.code and self._uses[operand] == 1
                lists.append(earlier.operands if is_link else [operand])
                if is_link:
                    self._uses[operand] = 0
            shorter, longer = sorted(lists, key=len)
            longer += shorter
            self._steps[index] = step._replace(operands=longer)

    def outputs(self, sources: Sequence[Callable[[int], int]]) -> list[list[Sum]]:
        """`sources` give the node for an entry of each input."""
        function, graph = self._function, self._graph
        results = [[Sum({})] * function.nnz_out(k) for k in range(function.n_out())]
        for index, (code, operands, detail) in enumerate(self._steps):
            if code == casadi.OP_OUTPUT:  # its use is never counted off, so its value stays
                results[detail[0]][detail[1]] = self._values[operands[0]]
                continue
            if not self._uses[index]:
                continue
            graph.is_in_output = not self._in_equations[index]
            if code == casadi.OP_INPUT:
                value = Sum.of(sources[detail[0]](detail[1]))
            elif code == casadi.OP_CONST:
                value = Sum.of(ONE, detail)
            elif code in _SIGNS:
                value = self._sum(operands[0], operands[1], _SIGNS[code])
            else:
                value = self._result(code, [self._used(operand) for operand in operands], detail)
            uses = self._uses[index]
            self._values[index] = graph.shared(value, uses) if uses > 1 else value
        return results

    def _used(self, index: int) -> Sum:
        self._uses[index] -= 1
        return self._values[index] if self._uses[index] else self._values.pop(index)

    def _sum(self, first: int, second: int, sign: float) -> Sum:
        """The longer sum grows in place if nothing else needs it, so that a loop takes O(n)."""
        if sign > 0 and len(self._values[second].weights) > len(self._values[first].weights):
            first, second = second, first
        total = self._used(first).weights
        if self._uses[first]:
            total = dict(total)
        accumulate(total, self._used(second).weights, sign)
        return Sum(total)

    def _result(self, code: int, values: list[Sum], detail: Any) -> Sum:
        if code in self._rules:
            return self._rules[code](*values)
        if code in _EXTREMES:
            return self._graph.extreme(_EXTREMES[code], values)
        if code in _FUNCTIONS:
            return self._graph.apply(_FUNCTIONS[code], *values)
        if code == casadi.OP_CALL:
            called, result = detail
            return self._table(called).at(self._graph, values, result)
        raise UnsupportedError(f"CasADi's operation `{operation_name(code)}` cannot be converted")

    def _table(self, called: Any) -> SplineTable:
        key = hash(called)  # its address, as two interpolants may have one name
        if key not in self._tables:
            self._tables[key] = self._placeholders.get(called.name()) or table_of(called)
        return self._tables[key]


def _rules(graph: ScalarGraph) -> dict[int, Callable[..., Sum]]:
    """The operations that are linear, or that expressions spell in another way."""
    apply, multiply, divide = graph.apply, graph.multiply, graph.divide
    zero, one = Sum({}), Sum.of(ONE)

    def is_true(a: Sum) -> Sum:
        return apply("!=", a, zero)

    def with_sign_of(a: Sum, b: Sum) -> Sum:
        return multiply(apply("abs", a), one.plus(apply("<", b, zero), -2))

    def remainder(a: Sum, b: Sum) -> Sum:
        nearest = apply("floor", divide(a, b).plus(one, 0.5))
        return a.plus(multiply(nearest, b), -1)

    return {
        casadi.OP_MUL: multiply,
        casadi.OP_DIV: divide,
        casadi.OP_NEG: lambda a: a.times(-1),
        casadi.OP_TWICE: lambda a: a.times(2),
        casadi.OP_SQ: lambda a: multiply(a, a),
        casadi.OP_INV: lambda a: divide(one, a),
        casadi.OP_NOT: lambda a: apply("==", a, zero),
        casadi.OP_AND: lambda a, b: multiply(is_true(a), is_true(b)),
        casadi.OP_OR: lambda a, b: apply("max", is_true(a), is_true(b)),
        casadi.OP_IF_ELSE_ZERO: lambda condition, a: apply("where", condition, a, zero),
        casadi.OP_COPYSIGN: with_sign_of,
        casadi.OP_FMOD: lambda a, b: with_sign_of(apply("%", apply("abs", a), apply("abs", b)), a),
        casadi.OP_REMAINDER: remainder,
        casadi.OP_ASSIGN: lambda a: a.times(1),
        casadi.OP_LIFT: lambda a, _guess: a.times(1),
        casadi.OP_PRINTME: lambda a, _tag: a.times(1),
    }
