"""The algebraic equations of a model with a singular E, and states that satisfy them.

With rows Y such that Y E = 0, the constraints are 0 = Y f(x, u). Put Y J in the place of as many
rows of E. If that matrix is regular, the index is 1. If not, its null vectors are multipliers,
such as a pressure: states that enforce a constraint without appearing in it. The index is 2 if the
matrix becomes regular with the multipliers' forces as their columns.
"""

import functools
import weakref
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix
from nlmm.errors import DivergedError, InputError, NumericalError
from nlmm.linalg.mass import is_singular
from nlmm.models.function_model import FunctionModel
from nlmm.models.model import Model
from nlmm.precision import CANCELLED
from nlmm.simulation.newton import Equation, Newton
from nlmm.simulation.null_space import NullSpace, left_null_space, unit_vectors, zero_rows
from nlmm.simulation.python_system import describe

_JITTER = 1e-2  # moves a state off a point where a slope happens to vanish
_INPUT_STEP = 1e-5  # relative, for the derivative of the constraints by the input


@dataclass(frozen=True, eq=False)
class Constraints:
    index: int  # 1 or 2
    equations: Matrix  # (k, n), sparse: equations @ f(x, u) = 0 at all times
    rows: Array  # (k,): the rows of the model that these can replace, mostly the zero rows of E
    states: Array  # the states whose derivative is in no equation: the zero columns of E
    multipliers: Array  # (l,): the states of index 2, such as pressures
    directions: Matrix  # (n, l), sparse: how each multiplier moves x, mostly a unit vector

    @functools.cached_property
    def multiplier_part(self) -> Matrix:
        """The sparse (n, n) projector on the multipliers' directions."""
        n = self.directions.shape[0]
        return sp.csr_array(self.directions @ unit_vectors(self.multipliers, n).vectors)

    def without_multipliers(self, changes: Array) -> Array:
        """Changes of the state, as rows or one vector, less their part along the multipliers."""
        return changes - (self.multiplier_part @ changes.T).T


_known: weakref.WeakKeyDictionary[Model, Constraints | None] = weakref.WeakKeyDictionary()


def constraints_of(model: Model) -> Constraints | None:
    """None for a regular E. Raises InputError for a singular pencil or an index above 2."""
    if model not in _known:
        with np.errstate(all="ignore"):
            _known[model] = _analyse(model) if is_singular(model.E) else None
    return _known[model]


def _sparse(matrix: Matrix) -> Matrix:
    copy = sp.csr_array(matrix, copy=True)
    copy.eliminate_zeros()
    return copy


def _product(left: Matrix, right: Matrix) -> Matrix:
    """Without the rounding that is left where terms cancel, which scaling would blow up."""
    product = left @ right
    return _sparse(product.multiply(abs(product) > CANCELLED * (abs(left) @ abs(right))))


def _analyse(model: Model) -> Constraints | None:
    n, E = model.n_states, _sparse(model.E)
    algebraic = left_null_space(E)
    if not len(algebraic.pivots):  # it is only ill-conditioned
        return None

    def constraints(multipliers: NullSpace) -> Constraints:
        return Constraints(
            index=2 if len(multipliers.pivots) else 1,
            equations=algebraic.vectors,
            rows=algebraic.pivots,
            states=zero_rows(E.T),
            multipliers=multipliers.pivots,
            directions=sp.csr_array(multipliers.vectors.T),
        )

    first_order = constraints(unit_vectors(np.zeros(0, dtype=int), n))
    candidates = [(J, step_matrix(model, J, first_order)) for J in _jacobians(model)]
    if any(not is_singular(matrix) for _, matrix in candidates):
        return first_order
    for J, matrix in candidates:
        for multipliers in _null_vectors(sp.csr_array(matrix.T)):
            if not is_singular(step_matrix(model, J, constraints(multipliers))):
                return constraints(multipliers)
    raise InputError(_reason_to_refuse(E, candidates[-1][0]))


def _jacobians(model: Model) -> list[Matrix]:
    """At rest and near it. The slope of 0 = z^3 - x, or of u z, says nothing at rest."""
    x0, m = model.x0, model.n_inputs
    points = [(x0, np.zeros(m))]
    if not model.is_linear:
        jitter = _JITTER * np.random.default_rng(0).uniform(0.5, 1, len(x0))
        points.append((x0 + jitter * np.where(x0 == 0, 1.0, x0), np.ones(m)))
    newton, found = Newton(model), []
    for x, u in points:
        try:
            J = _sparse(newton.jacobian(x, u))
        except NumericalError:
            continue
        if np.isfinite(J.data).all():
            found.append(J)
    if not found:
        cause = describe(newton.error) if newton.error else "it is not finite"
        raise InputError(f"E is singular, so the Jacobian is needed at x0 with u = 0, but {cause}")
    return found


def _null_vectors(transposed: Matrix) -> Iterator[NullSpace]:
    """First the cheap guess, which is right for a flow: the multipliers are states."""
    absent = zero_rows(transposed)
    if len(absent):
        yield unit_vectors(absent, transposed.shape[0])
    yield left_null_space(transposed)


def _in_rows(rows: Array, n: int) -> Matrix:
    """The matrix that puts k values in these rows."""
    return sp.csr_array(unit_vectors(rows, n).vectors.T)


def _differential(constraints: Constraints, n: int) -> Matrix:
    """The diagonal matrix that keeps only the rows of the differential equations."""
    kept = np.ones(n)
    kept[constraints.rows] = 0.0
    return sp.diags_array(kept, format="csr")


def _inertia(E: Matrix, J: Matrix, constraints: Constraints) -> Matrix:
    """The differential rows of E, with the multipliers' forces as their columns."""
    n = E.shape[0]
    forces = _product(J, constraints.multiplier_part)
    return _differential(constraints, n) @ (E - forces)


def step_matrix(model: Model, J: Matrix, constraints: Constraints) -> Matrix:
    """What remains of shift E - J in an infinitely short step."""
    E, J = _sparse(model.E), _sparse(J)
    algebraic = _in_rows(constraints.rows, E.shape[0]) @ _product(constraints.equations, J)
    return _sparse(_inertia(E, J, constraints) - algebraic)


def _reason_to_refuse(E: Matrix, J: Matrix) -> str:
    for lines, what in ((abs(E) + abs(J), "equation"), ((abs(E) + abs(J)).T, "state")):
        if len(empty := zero_rows(lines)):
            verb = "contains no state" if what == "equation" else "is in no equation"
            return f"the pencil s E - J is singular: {what} {empty[0]} (counted from 0) {verb}"
    rates = abs(J).sum(axis=1)[abs(E).sum(axis=1) > 0] / E.data.max(initial=1e-300)
    typical = float(np.median(rates)) if rates.any() else 1.0
    if all(is_singular(factor * typical * E - J) for factor in (1e-4 * np.pi, np.e, 1e4 / np.pi)):
        return (
            "the pencil s E - J is singular for every s, so the equations do not determine the "
            "states. Is a pressure or a potential free up to a constant? Then fix it at one point"
        )
    return (
        "E is singular and the model's index is above 2, as with a constraint on positions. "
        "Differentiate that constraint once, so that it holds for the velocities"
    )


def consistent_state(model: Model, x: Array, u: Array, input_rate: Array | None = None) -> Array:
    """The state to which x jumps at once under the input u. It is x itself for a regular E.

    E x is conserved, except for the multipliers' impulse. The multipliers themselves then keep the
    constraints satisfied while the input changes at `input_rate`, which is zero by default.
    """
    constraints = constraints_of(model)
    if constraints is None:
        return x
    with np.errstate(all="ignore"):
        if (constraints.equations @ model.rhs(x, u)).any():
            x = _on_constraints(model, constraints, x, u)
        if constraints.index == 2:
            x = _with_multipliers(model, constraints, x, u, input_rate)
    return x


def _solved(equations: FunctionModel, u: Array, what: str) -> Array:
    start = equations.x0
    found = Newton(equations).solve(Equation(u, 0.0, start), start)
    if not found.converged:
        cause = f"; {describe(found.error)}" if found.error else ""
        raise DivergedError(
            f"diverged at t = 0: no {what} found near the initial state{cause}"
        ) from found.error
    return found.x


def _on_constraints(model: Model, constraints: Constraints, x: Array, u: Array) -> Array:
    """The unknowns are the states, with each multiplier's impulse added to it."""
    n, E = model.n_states, _sparse(model.E)
    inertia = _inertia(E, _sparse(model.jacobian(x, u)), constraints)
    algebraic = _in_rows(constraints.rows, n) @ constraints.equations

    def state(z: Array) -> Array:
        return x + constraints.without_multipliers(z - x)

    def residual(z: Array, u: Array) -> Array:
        return algebraic @ model.rhs(state(z), u) - inertia @ (z - x)

    def jacobian(z: Array, u: Array) -> Matrix:
        return _product(algebraic, _sparse(model.jacobian(state(z), u))) - inertia

    equations = FunctionModel(residual, n, len(u), jacobian=jacobian, x0=x)
    return state(_solved(equations, u, "solution of the algebraic equations"))


def _with_multipliers(
    model: Model, constraints: Constraints, x: Array, u: Array, input_rate: Array | None
) -> Array:
    """Solve the differential equations, and the constraints' derivative, for x' and multipliers.

    The unknowns are x', with each multiplier's change in the place of its own rate.
    """
    n, E = model.n_states, _sparse(model.E)
    algebraic = _in_rows(constraints.rows, n) @ constraints.equations
    differential = _differential(constraints, n)
    slopes = _product(algebraic, _sparse(model.jacobian(x, u)))
    drift = np.zeros(n)
    if input_rate is not None and input_rate.any():
        moving = input_rate != 0
        dt = _INPUT_STEP * np.min(np.maximum(np.abs(u), 1)[moving] / np.abs(input_rate[moving]))
        change = model.rhs(x, u + dt * input_rate) - model.rhs(x, u - dt * input_rate)
        drift = algebraic @ change / (2 * dt)

    def state(z: Array) -> Array:
        return x + constraints.multiplier_part @ z

    def residual(z: Array, u: Array) -> Array:
        return differential @ (model.rhs(state(z), u) - E @ z) + slopes @ z + drift

    def jacobian(z: Array, u: Array) -> Matrix:
        return slopes - _inertia(E, _sparse(model.jacobian(state(z), u)), constraints)

    equations = FunctionModel(residual, n, len(u), jacobian=jacobian)
    return state(_solved(equations, u, "values of the multipliers"))
