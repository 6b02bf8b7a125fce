"""Nonlinear terms: F g(G_1 x, ..., G_k x, u), where g acts point by point."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nlmm.arrays import Array, Matrix
from nlmm.expressions.expression import Expression


@dataclass(frozen=True)
class Term:
    """`into @ g(z, u)`, where each argument is z = G x + offset and g acts point by point."""

    expression: str
    arguments: Mapping[str, Matrix]
    into: Matrix
    offsets: Mapping[str, Array] = field(default_factory=dict)


class PointwiseTerm:
    """A Term whose shapes have been checked, and whose expression has been read."""

    def __init__(self, term: Term, n_inputs: int) -> None:
        self.into = term.into
        self.arguments = term.arguments
        self.offsets = term.offsets
        self.n_points: int = term.into.shape[1]
        self._inputs = [f"u{i + 1}" for i in range(n_inputs)]
        self.g = Expression(term.expression, [*term.arguments, *self._inputs])

    @functools.cached_property
    def derivatives(self) -> list[Expression]:
        """dg/dz for each argument."""
        return [self.g.derivative(name) for name in self.arguments]

    def arguments_at(self, x: Array) -> list[Array]:
        return [G @ x + self.offsets[name] for name, G in self.arguments.items()]

    def values(self, x: Array, u: Array) -> Array:
        """g at each point."""
        return self.g(*self.arguments_at(x), *u)

    def slopes(self, x: Array, u: Array) -> list[Array]:
        """dg/dz at each point, for each argument."""
        z = self.arguments_at(x)
        return [derivative(*z, *u) for derivative in self.derivatives]

    def input_slopes(self, x: Array, u: Array) -> Array:
        """dg/du, shape (points, m)."""
        z = self.arguments_at(x)
        slopes = [self.g.derivative(name)(*z, *u) for name in self._inputs]
        return np.reshape(slopes, (len(u), self.n_points)).T

    def restricted(self, V: Array, offset: Array, points: Array | slice, into: Array) -> Term:
        """The term at some of its points, as a function of q in x = offset + V q."""
        arguments = {name: G[points] @ V for name, G in self.arguments.items()}
        at_offset = zip(self.arguments, self.arguments_at(offset), strict=True)
        return Term(self.g.text, arguments, into, {name: z[points] for name, z in at_offset})
