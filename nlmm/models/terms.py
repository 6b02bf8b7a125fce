"""Nonlinear terms: F g(z_1, ..., z_k, u, mu), where g acts point by point."""

import copy
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, as_matrix, as_vector, count_nonzero, dense, scaled, times
from nlmm.errors import InputError, notify, suggestion
from nlmm.expressions.expression import Expression, Gradient
from nlmm.expressions.syntax import canonical, free_names
from nlmm.expressions.ties import direction
from nlmm.models.affine import has_coefficients, is_variable_name
from nlmm.models.names import numbered


@dataclass(frozen=True)
class Term:
    """A nonlinear part of a `MatrixModel`: `into @ g(z)`, where g acts point by point.

    Each argument of g is a vector with one entry a point, z = G x + inputs u + offset. Any of
    the three parts may be left out, so an argument with only an offset is data for each point.

    Parameters
    ----------
    expression : str
        g, in the names of the arguments, the inputs `u1`, `u2`, ... and the model's `mu`.
    arguments : mapping from str to matrix
        G for each name, of shape (points, n).
    into : matrix, shape (n, points)
        Carries the values into the equations. In an output term it has p rows.
    offsets : mapping from str to vector, optional
        The constant part of an argument, of length points.
    inputs : mapping from str to matrix, optional
        How the inputs enter an argument, of shape (points, m).

    Examples
    --------
    The first of two masses rubs against a belt that moves at the speed u1:

    >>> import nlmm, numpy as np
    >>> friction = nlmm.Term("-slip**3", {"slip": [[1, 0]]}, [[1], [0]], inputs={"slip": [[-1]]})
    >>> model = nlmm.MatrixModel(C=[[1, 0]], nonlinear=[friction])
    >>> model.rhs(np.array([1.0, 0.0]), np.array([3.0]))
    array([8., 0.])
    """

    expression: str
    arguments: Mapping[str, Matrix]
    into: Matrix
    offsets: Mapping[str, Array] = field(default_factory=dict)
    inputs: Mapping[str, Matrix] = field(default_factory=dict)


def as_terms(given: Any, name: str) -> list[Term]:
    """Terms, from a list of them or of mappings with their keys."""
    listed = [given] if isinstance(given, Term | Mapping) else list(given or ())
    return [_as_term(term, f"{name}.{index}") for index, term in enumerate(listed)]


def _as_term(given: Any, name: str) -> Term:
    if isinstance(given, Mapping):
        keys = [key.name for key in fields(Term)]
        for key in given:
            if key not in keys:
                raise InputError(f"{name}: unknown key '{key}': {suggestion(str(key), keys)}")
        if "expression" not in given or "into" not in given:
            raise InputError(f"{name} needs an `expression` and `into`")
        given = Term(**{"arguments": {}, **given})
    if not isinstance(given, Term):
        raise InputError(f"{name} must be a Term, not {given!r:.60}")
    for key in ("arguments", "offsets", "inputs"):
        if not has_coefficients(getattr(given, key)):
            raise InputError(f"{name}.{key} must map the names of arguments to their arrays")
    return given


def checked_term(
    term: Term, name: str, rows: int, n: int, m: int, stored: Callable[[Matrix], Matrix]
) -> Term:
    """The term with a G and an offset for every argument, all in the model's storage."""
    into = as_matrix(term.into, f"{name}.into", rows, None)
    points = into.shape[1]
    for key in sorted({*term.inputs, *term.offsets} - set(term.arguments), key=str):
        if key not in free_names(canonical(term.expression)):
            message = f"{name}: '{key}' has an offset or inputs, but the expression does not use it"
            notify(message)
    arguments = {}
    offsets = {}
    inputs = {}
    for key in {**term.arguments, **term.inputs, **term.offsets}:
        if not is_variable_name(key):
            raise InputError(f"{name}: '{key}' cannot name an argument (u1, ... are inputs)")
        G = term.arguments.get(key)
        if G is None:
            G = sp.csr_array((points, n))
        arguments[key] = stored(as_matrix(G, f"{name}.arguments.{key}", points, n))
        offsets[key] = as_vector(term.offsets.get(key), f"{name}.offsets.{key}", points)
        if key in term.inputs:
            inputs[key] = stored(as_matrix(term.inputs[key], f"{name}.inputs.{key}", points, m))
    return Term(term.expression, arguments, stored(into), offsets, inputs)


class PointwiseTerm:
    """A checked Term whose expression has been read, at the model's parameter values."""

    reduces = False  # whether g may take sums or maxima over all points

    def __init__(self, term: Term, n_inputs: int, mu: Mapping[str, float]) -> None:
        for name in term.arguments:
            if name in mu:
                raise InputError(f"'{name}' names both an argument of a term and a parameter")
        self.into = term.into
        self.arguments = term.arguments
        self.offsets = term.offsets
        self.inputs = term.inputs
        self.mu = mu
        self.n_points: int = term.into.shape[1]
        self.input_variables = numbered("u", n_inputs)
        variables = [*term.arguments, *self.input_variables, *mu]
        self.g = Expression(term.expression, variables, may_reduce=self.reduces)
        self.state_arguments = {name: G for name, G in term.arguments.items() if count_nonzero(G)}

    @functools.cached_property
    def gradient(self) -> Gradient:
        """dg/dz for each argument that depends on the state."""
        return self.g.gradient(list(self.state_arguments), finite=True)

    def tie_steps(self) -> list[Array]:
        """How each of those arguments moves along the direction that decides ties in all terms."""
        return [G @ direction(G.shape[1]) for G in self.state_arguments.values()]

    def at(self, mu: Mapping[str, float]) -> Self:
        moved = copy.copy(self)
        moved.mu = mu
        moved.gradient = self.gradient  # found once for all values
        return moved

    def arguments_at(self, x: Array, u: Array | None = None) -> list[Array]:
        """z for each argument, at u = 0 by default. x and u may have a column for each sample."""
        arguments = []
        for name, G in self.arguments.items():
            offset = self.offsets[name]
            z = G @ x + (offset if np.ndim(x) == 1 else offset[:, None])
            if u is not None and name in self.inputs:
                z = z + self.inputs[name] @ u
            arguments.append(z)
        return arguments

    def _variables(self, x: Array, u: Array) -> list[Any]:
        return [*self.arguments_at(x, u), *u, *self.mu.values()]

    def values(self, x: Array, u: Array) -> Array:
        """g at each point. x and u may have a column for each sample."""
        values = self.g(*self._variables(x, u))
        return values if self.arguments else np.full((self.n_points, *np.shape(x)[1:]), values)

    def slopes(self, x: Array, u: Array) -> list[Array]:
        """dg/dz at each point, for each argument that depends on the state."""
        shape = (self.n_points,) + (1,) * (np.ndim(x) - 1)
        return self.gradient(
            self._variables(x, u), lambda: [step.reshape(shape) for step in self.tie_steps()]
        )

    def add_jacobian(self, J: Matrix, x: Array, u: Array) -> Matrix:
        """J plus the term's derivative with respect to x."""
        for G, slope in zip(self.state_arguments.values(), self.slopes(x, u), strict=True):
            J = J + self.into @ (slope[:, None] * G)
        return J

    def input_slopes(self, x: Array, u: Array) -> Array:
        """dg/du, shape (points, m)."""
        gradient = self.g.gradient([*self.input_variables, *self.inputs], finite=False)
        step = direction(len(u))
        steps = [*step, *(matrix @ step for matrix in self.inputs.values())]
        found = gradient(self._variables(x, u), lambda: steps)
        slopes = np.zeros((self.n_points, len(u)), np.result_type(x, u, float))
        for column in range(len(u)):
            slopes[:, column] = found[column]
        for slope, matrix in zip(found[len(u) :], self.inputs.values(), strict=True):
            slopes += slope[:, None] * dense(matrix)
        return slopes

    def restricted(self, V: Array, offset: Array, points: Array | slice, into: Array) -> Term:
        """The term at some of its points, as a function of q in x = offset + V q."""
        rows = {name: G[points] for name, G in self.arguments.items()}
        return Term(
            self.g.text,
            arguments={name: times(G, V) for name, G in rows.items()},
            into=into,
            offsets={name: G @ offset + self.offsets[name][points] for name, G in rows.items()},
            inputs={name: dense(matrix[points]) for name, matrix in self.inputs.items()},
        )

    def projected(self, V: Array, offset: Array, W: Array | None) -> Term:
        """The term at all of its points. One of the outputs is not tested, and has no W."""
        into = dense(self.into) if W is None else W.T @ self.into
        return self.restricted(V, offset, slice(None), into)

    def rescaled(self, d: Array, r: Array | None) -> Term:
        """The term in the states d * x, with its rows multiplied by r."""
        arguments = {name: scaled(self.arguments[name], None, 1 / d) for name in self.arguments}
        return Term(self.g.text, arguments, scaled(self.into, r, None), self.offsets, self.inputs)

    def parts(self) -> dict[str, Any]:
        """The Term's arguments, as they are saved."""
        parts = {
            "expression": self.g.text,
            "arguments": self.arguments,
            "into": self.into,
            "offsets": self.offsets,
        }
        if self.inputs:
            parts["inputs"] = self.inputs
        return parts
