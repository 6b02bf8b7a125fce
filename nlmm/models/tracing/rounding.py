"""A running error bound for traced equations, so that each entry is judged by its own sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.expressions.expression import Expression
from nlmm.expressions.operations import OPERATIONS, REDUCTIONS
from nlmm.models.names import numbered
from nlmm.models.terms import Term
from nlmm.models.tracing.equations import Equations

# Far above the rounding of one operation, since long sums and matrix products round many times,
# and far below any difference that would matter to a simulation.
NOISE = 1e-10

_WithError = tuple[Any, Any]  # a value, and a bound on its error


def _rounding(values: Any) -> Any:
    return NOISE * np.abs(values)


def error_bound(equations: Equations, x: Array, u: Array, mu: Mapping[str, float]) -> Array:
    """How much each entry may change if every number on the way changes by NOISE of itself."""

    def size(coefficient: str) -> float:
        return abs(Expression(coefficient, list(mu))(*mu.values()))

    bound: Any = 0.0
    for coefficient, matrix in equations.of_states.items():
        bound = bound + size(coefficient) * (abs(matrix) @ _rounding(x))
    for coefficient, matrix in equations.of_inputs.items():
        bound = bound + size(coefficient) * (abs(matrix) @ _rounding(u))
    for coefficient, vector in equations.constant.items():
        bound = bound + size(coefficient) * _rounding(vector)
    for term in equations.terms:
        bound = bound + abs(term.into) @ _term_error(term, x, u, mu)
    return np.asarray(bound)


def _term_error(term: Term, x: Array, u: Array, mu: Mapping[str, float]) -> Array:
    variables: dict[str, _WithError] = {}
    for name, G in term.arguments.items():
        z = G @ x
        error = abs(G) @ _rounding(x)
        if name in term.inputs:
            z = z + term.inputs[name] @ u
            error = error + abs(term.inputs[name]) @ _rounding(u)
        variables[name] = (z, error)
    given = {**term.offsets, **mu, **dict(zip(numbered("u", len(u)), u, strict=True))}
    variables |= {name: (value, _rounding(value)) for name, value in given.items()}
    g = Expression(term.expression, list(variables), may_reduce=True)
    n_points = term.into.shape[1]
    for reduction in g.reductions:
        pair = _evaluated(reduction.operand, variables)
        reduce = REDUCTIONS[reduction.kind].numpy
        value, error = (reduce(np.broadcast_to(each, n_points)) for each in pair)
        variables[reduction.name] = (value, error)
    return np.broadcast_to(_evaluated(g, variables)[1], n_points)


def _evaluated(g: Expression, variables: Mapping[str, _WithError]) -> _WithError:
    """An expression's value and error, from those of its variables. Its constants are exact."""
    value, error = g.interpreted(
        lambda position: variables[g.variables[position]],
        lambda constant: (constant, None),
        _with_error,
    )
    return value, _rounding(value) if error is None else error


def _with_error(operation: str, operands: list[_WithError]) -> _WithError:
    """A value, and how far its operands' errors move it. On a jump, that is the jump's height."""
    function = OPERATIONS[operation].numpy
    values = [value for value, _ in operands]
    result = function(*values)
    total = _rounding(result)
    for k, (value, error) in enumerate(operands):
        if error is not None:
            above = function(*values[:k], value + error, *values[k + 1 :])
            below = function(*values[:k], value - error, *values[k + 1 :])
            total = total + np.fmax(np.abs(above - result), np.abs(below - result))
            if operation in ("sin", "cos", "tan"):  # an error may span many periods
                total = total + error * (1 + result**2)
    return result, total
