"""A model as data: E x' = A x + B u + c + sum of F g(G_1 x, ..., G_k x, u), y = C x + D u."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.errors import InputError
from nlmm.models.arrays import Array, Matrix, as_matrix, as_real, as_vector, dense
from nlmm.models.expressions import Expression
from nlmm.models.layout import Layout
from nlmm.models.model import Model


@dataclass(frozen=True)
class Term:
    """`into @ g(z, u)`, where each argument is z = G x + offset and g acts point by point."""

    expression: str
    arguments: Mapping[str, Matrix]
    into: Matrix
    offsets: Mapping[str, Array] = field(default_factory=dict)


class MatrixModel(Model):
    """Matrices and pointwise nonlinear terms. Without C the outputs are B^T x.

    The matrices are all dense (as in a ROM) or all sparse, and must not be changed afterwards.
    """

    def __init__(
        self,
        A: Matrix,
        B: Matrix,
        C: Matrix | None = None,
        D: Matrix | None = None,
        E: Matrix | None = None,
        *,
        nonlinear: Sequence[Term | Mapping[str, Any]] = (),
        constant: Any = None,
        x0: Any = None,
        fields: Sequence[int] | None = None,
        output_offset: Any = None,
    ) -> None:
        A = as_real(A, "A")
        n = A.shape[0] if A.ndim else 1
        A, B = as_matrix(A, "A", n, n), as_matrix(B, "B", n, None)
        super().__init__(n, B.shape[1], E, x0, fields)
        C = B.T if C is None else as_matrix(C, "C", None, n)
        self.n_outputs = p = C.shape[0]
        terms = [term if isinstance(term, Term) else Term(**term) for term in nonlinear]
        parts = [A, *(M for term in terms for M in (term.into, *term.arguments.values()))]
        self._is_dense = not any(map(sp.issparse, parts)) and (
            n <= 64 or np.count_nonzero(A) > n * n / 4 or not A.any()
        )
        self.A, self.B, self.C, self.E = map(self._stored, (A, B, C, self.E))
        no_feedthrough = D is None or (np.ndim(D) == 0 and D == 0)
        shape = p, self.n_inputs
        self.D = self._stored(sp.csr_array(shape) if no_feedthrough else as_matrix(D, "D", *shape))
        self.constant = as_vector(constant, "constant", n)
        self.output_offset = as_vector(output_offset, "output_offset", p)
        self.nonlinear = tuple(self._checked(term, i) for i, term in enumerate(terms))
        inputs = [f"u{i + 1}" for i in range(self.n_inputs)]
        self._g = [Expression(t.expression, [*t.arguments, *inputs]) for t in self.nonlinear]
        self.is_linear = not terms

    @property
    def is_analytic(self) -> bool:
        return all(g.is_analytic for g in self._g)

    def _parts(self) -> dict[str, Any]:
        names = "A", "B", "C", "D", "E", "constant", "x0", "fields", "output_offset"
        terms = [
            vars(term) | {"expression": g.text}
            for term, g in zip(self.nonlinear, self._g, strict=True)
        ]
        return {name: getattr(self, name) for name in names} | {"nonlinear": terms}

    def _stored(self, matrix: Matrix) -> Matrix:
        return np.ascontiguousarray(dense(matrix)) if self._is_dense else sp.csr_array(matrix)

    def _checked(self, term: Term, index: int) -> Term:
        name = f"nonlinear.{index}"
        if not term.arguments:
            raise InputError(f"{name} needs at least one argument")
        for key in term.arguments:
            if not str(key).isidentifier() or (key[0] == "u" and key[1:].isdigit()):
                raise InputError(f"{name}: '{key}' cannot name an argument (u1, ... are inputs)")
        F = as_matrix(term.into, f"{name}.into", self.n_states, None)
        points = F.shape[1]
        arguments = {
            key: self._stored(as_matrix(G, f"{name}.arguments.{key}", points, self.n_states))
            for key, G in term.arguments.items()
        }
        offsets = {
            key: as_vector(term.offsets.get(key), f"{name}.offsets.{key}", points)
            for key in arguments
        }
        return Term(term.expression, arguments, self._stored(F), offsets)

    @functools.cached_property
    def _slopes(self) -> list[list[Expression]]:
        """dg/dz for each argument of each term."""
        pairs = zip(self.nonlinear, self._g, strict=True)
        return [[g.derivative(name) for name in term.arguments] for term, g in pairs]

    @functools.cached_property
    def _layout(self) -> Layout:
        return Layout(self)

    def _arguments(self, term: Term, x: Array) -> list[Array]:
        return [G @ x + term.offsets[name] for name, G in term.arguments.items()]

    def _is_compiled(self, x: Array, u: Array) -> bool:
        if np.shape(x) != (self.n_states,) or np.shape(u) != (self.n_inputs,):
            raise InputError(f"expected {self.n_states} states and {self.n_inputs} inputs")
        return not (self._is_dense or np.iscomplexobj(x) or np.iscomplexobj(u))

    def rhs(self, x: Array, u: Array) -> Array:
        if self._is_compiled(x, u):
            return self._layout.rhs(x, u)
        f = self.A @ x + self.B @ u + self.constant
        for term, g in zip(self.nonlinear, self._g, strict=True):
            f = f + term.into @ g(*self._arguments(term, x), *u)
        return f

    def jacobian(self, x: Array, u: Array) -> Matrix:
        if self._is_compiled(x, u) and self._layout.assembly:
            return self._layout.jacobian(x, u)
        J = self.A.copy()
        for term, slopes in zip(self.nonlinear, self._slopes, strict=True):
            z = self._arguments(term, x)
            for G, slope in zip(term.arguments.values(), slopes, strict=True):
                J = J + term.into @ (slope(*z, *u)[:, None] * G)
        return J

    def output(self, x: Array, u: Array) -> Array:
        return self.C @ x + self.D @ u + self.output_offset

    def _outputs(self, states: Array, inputs: Array) -> Array:
        if self._is_dense:
            return states @ self.C.T + inputs @ self.D.T + self.output_offset
        seen = np.unique(self.C.indices)  # most outputs read a few states, so copy only those
        return states[:, seen] @ self.C[:, seen].T + inputs @ self.D.T + self.output_offset
