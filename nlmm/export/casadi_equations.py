"""A MatrixModel's equations in CasADi's MX, solved for the derivatives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi
import numpy as np
import scipy.linalg
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, dense, unit_divisors
from nlmm.errors import UnsupportedError, notify
from nlmm.expressions.expression import Expression
from nlmm.expressions.operations import Table
from nlmm.linalg.mass import is_diagonal, is_singular, solve_mass
from nlmm.models.affine import Affine
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import PointwiseTerm

_LARGEST_INVERSE = 200  # a larger E is left to a sparse solver, which SX cannot call
_LARGEST_DENSE = 2000  # of an E whose null spaces must be computed
_NEGLIGIBLE_PIVOT = 1e-12  # beside the largest, once the units are taken out


def function_of(model: MatrixModel) -> Any:
    rows, columns = _regular_block(model.E)
    other_rows, other_columns = (np.setdiff1d(range(model.n_states), k) for k in (rows, columns))
    x, z = casadi.MX.sym("x", len(columns)), casadi.MX.sym("z", len(other_columns))
    u = casadi.MX.sym("u", model.n_inputs)
    mu = {name: casadi.MX.sym(name) for name in model.mu}

    def block(of_rows: Array, of_columns: Array) -> Affine:
        return model.affine["E"].map(lambda E: sp.csr_array(E)[of_rows][:, of_columns])

    # With the regular block E11 of E, x = q1 + E11^-1 E12 q2 and z = q2 are semi-explicit.
    regular, coupling = block(rows, columns), block(rows, other_columns)
    first = x
    if any(part.nnz for part in coupling.values()):
        if regular.varies:
            raise UnsupportedError(
                "E is singular, depends on mu, and has too few zero columns to tell x from z"
            )
        notify(
            "E is singular, but has too few zero columns. So z has the states "
            f"{other_columns.tolist()}, and x is the others plus a combination of those"
        )
        first = x - _solved(regular, mu, _sum(coupling, mu, z))
    states = casadi.vertcat(first, z)[np.argsort([*columns, *other_columns]).tolist()]
    f, y = _equations(model, states, u, mu)
    ode = _solved(regular, mu, f[rows.tolist(), 0])
    inputs = {"x": x, "z": z, "u": u, "p": casadi.vertcat(casadi.MX(0, 1), *mu.values())}
    alg = f[other_rows.tolist(), 0] - _sum(block(other_rows, columns), mu, ode)
    outputs = {"ode": ode, "alg": alg, "y": y}
    if not len(other_columns):
        del inputs["z"], outputs["alg"]
    results = [casadi.densify(result) for result in outputs.values()]
    return casadi.Function("model", list(inputs.values()), results, list(inputs), list(outputs))


def _regular_block(E: Matrix) -> tuple[Array, Array]:
    """The rows and the columns of a largest block of E that is regular."""
    rows, columns = (np.flatnonzero(abs(E).sum(axis=axis)) for axis in (1, 0))
    inner = E[rows][:, columns]
    if len(rows) == len(columns) and not (len(rows) and is_singular(inner)):
        return rows, columns
    if max(inner.shape) > _LARGEST_DENSE:
        raise UnsupportedError(
            "E is singular beyond its zero rows and columns, and too large to be split; "
            "reduce the model first"
        )
    row_sizes, column_sizes = unit_divisors(dense(inner))
    inner = dense(inner) / row_sizes / column_sizes
    triangle, by_column = scipy.linalg.qr(inner, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    rank = np.count_nonzero(pivots > _NEGLIGIBLE_PIVOT * pivots[0])
    _, by_row = scipy.linalg.qr(inner[:, by_column[:rank]].T, mode="r", pivoting=True)
    return np.sort(rows[by_row[:rank]]), np.sort(columns[by_column[:rank]])


def _solved(E: Affine, mu: Mapping[str, Any], f: Any) -> Any:
    n = E.shape[0]
    if n == 0:
        return f
    if all(is_diagonal(part) for part in E.values()):
        return f / _sum(E.map(lambda part: part.diagonal()), mu)
    if n > _LARGEST_INVERSE:
        return casadi.solve(_sum(E, mu), f, "csparse")
    if not E.varies:
        return _constant(solve_mass(E.at({}), np.eye(n))) @ f
    mass = _sum(E, mu)
    matrix, right_side = casadi.SX.sym("E", mass.sparsity()), casadi.SX.sym("f", n)
    solve = casadi.Function("solve", [matrix, right_side], [casadi.solve(matrix, right_side)])
    return solve(mass, f)


def _equations(model: MatrixModel, x: Any, u: Any, mu: Mapping[str, Any]) -> tuple[Any, Any]:
    def side(names: Sequence[str], terms: Sequence[PointwiseTerm]) -> Any:
        of_x, of_u, constant = (model.affine[name] for name in names)
        total = _sum(of_x, mu, x) + _sum(of_u, mu, u) + _sum(constant, mu)
        return sum((_term(term, x, u, mu) for term in terms), start=total)

    f = side(("A", "B", "constant"), model.terms)
    return f, side(("C", "D", "output_offset"), model.terms_of_output)


def _constant(matrix: Matrix) -> Any:
    """A vector becomes a column. Zeros are not stored, so that CasADi sees the sparsity."""
    stored = sp.csc_matrix(matrix[:, None] if matrix.ndim == 1 else matrix)
    stored.sort_indices()
    return casadi.MX(casadi.DM(stored) if stored.nnz else casadi.DM(*stored.shape))


def _sum(parts: Affine, mu: Mapping[str, Any], vector: Any = None) -> Any:
    """The sum of coefficient * part, times a vector if there is one."""
    summands = []
    for text, part in parts.items():
        coefficient = _value(Expression(text, list(mu)), list(mu.values()))
        product = _constant(part) if vector is None else casadi.mtimes(_constant(part), vector)
        summands.append(coefficient * product)
    return sum(summands[1:], start=summands[0])


def _term(term: PointwiseTerm, x: Any, u: Any, mu: Mapping[str, Any]) -> Any:
    arguments = []
    for name, offset in term.offsets.items():
        argument = casadi.MX(casadi.DM(offset))
        if name in term.state_arguments:
            argument += casadi.mtimes(_constant(term.arguments[name]), x)
        if name in term.inputs:
            argument += casadi.mtimes(_constant(term.inputs[name]), u)
        arguments.append(argument)
    variables = [*arguments, *(u[k] for k in range(u.numel())), *mu.values()]
    everywhere = casadi.MX.ones(term.n_points)
    for reduction in term.g.reductions:
        field = _value(reduction.operand, variables) * everywhere
        variables.append(_REDUCTIONS[reduction.kind](field))
    return casadi.mtimes(_constant(term.into), _value(term.g, variables) * everywhere)


def _value(expression: Expression, variables: Sequence[Any]) -> Any:
    return expression.interpreted(
        variables.__getitem__,
        lambda constant: constant if isinstance(constant, Table) else casadi.MX(constant),
        lambda name, operands: OPERATIONS[name](*operands),
    )


def _interpolated(knots: Array, values: Array, at: Any) -> Any:
    """Unlike indexing by an expression, an interpolant can be called from SX too."""
    table = casadi.interpolant("table", "linear", [knots], values)
    return table.map(at.numel())(at.T).T


def _piece(a: Any, starts: Table) -> Any:
    later = starts.values[1:]
    if len(later) < 2:
        return sum((a >= start for start in later), start=casadi.MX.zeros(a.shape))
    position = _interpolated(later, np.arange(1.0, len(later) + 1), a)
    return casadi.floor(casadi.fmin(casadi.fmax(position, 0), len(later)))


def _entry(position: Any, table: Table) -> Any:
    entries = np.append(table.values, table.values[-1])  # an interpolant needs two at least
    return _interpolated(np.arange(float(len(entries))), entries, position)


_REDUCTIONS: dict[str, Callable[..., Any]] = {
    "sum_over_points": casadi.sum1,
    "max_over_points": casadi.mmax,
}
_SAME_NAME = (
    *("exp", "expm1", "log", "log1p", "sqrt", "erf", "floor", "sign", "hypot", "atan2"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
# Each operation that the value of an expression can have.
OPERATIONS: dict[str, Callable[..., Any]] = {name: getattr(casadi, name) for name in _SAME_NAME} | {
    "add": casadi.plus,
    "sub": casadi.minus,
    "mul": casadi.times,
    "gate": casadi.times,
    "div": casadi.rdivide,
    "pow": casadi.power,
    "abs": casadi.fabs,
    "min": casadi.fmin,
    "max": casadi.fmax,
    "less": casadi.lt,
    "at_most": casadi.le,
    "equal": casadi.eq,
    "where": casadi.if_else,
    "erfc": lambda a: 1 - casadi.erf(a),
    "cbrt": lambda a: casadi.sign(a) * casadi.fabs(a) ** (1 / 3),
    "heaviside": lambda a: a >= 0,
    "piece": _piece,
    "entry": _entry,
}
