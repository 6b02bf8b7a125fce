"""A model as data: E x' = A x + B u + c + sum of F g(G_1 x, ..., G_k x, u), y = C x + D u."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, as_matrix, as_real, as_vector, dense
from nlmm.errors import InputError
from nlmm.kernels.layout import Layout
from nlmm.models.lift import Lift
from nlmm.models.model import Linearization, Model
from nlmm.models.terms import PointwiseTerm, Term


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
        self.is_dense = not any(map(sp.issparse, parts)) and (
            n <= 64 or np.count_nonzero(A) > n * n / 4 or not A.any()
        )
        self.A, self.B, self.C, self.E = map(self._stored, (A, B, C, self.E))
        no_feedthrough = D is None or (np.ndim(D) == 0 and D == 0)
        shape = p, self.n_inputs
        self.D = self._stored(sp.csr_array(shape) if no_feedthrough else as_matrix(D, "D", *shape))
        self.constant = as_vector(constant, "constant", n)
        self.output_offset = as_vector(output_offset, "output_offset", p)
        self.nonlinear = tuple(self._checked(term, i) for i, term in enumerate(terms))
        self.terms = tuple(PointwiseTerm(term, self.n_inputs) for term in self.nonlinear)
        self.is_linear = not terms

    @property
    def is_analytic(self) -> bool:
        return all(term.g.is_analytic for term in self.terms)

    def parts(self) -> dict[str, Any]:
        names = "A", "B", "C", "D", "E", "constant", "x0", "fields", "output_offset"
        terms = [
            vars(given) | {"expression": term.g.text}
            for given, term in zip(self.nonlinear, self.terms, strict=True)
        ]
        return {name: getattr(self, name) for name in names} | {"nonlinear": terms}

    def _stored(self, matrix: Matrix) -> Matrix:
        return np.ascontiguousarray(dense(matrix)) if self.is_dense else sp.csr_array(matrix)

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
    def layout(self) -> Layout:
        return Layout(self.A, self.B, self.constant, self.terms)

    def _is_compiled(self, x: Array, u: Array) -> bool:
        if np.shape(x) != (self.n_states,) or np.shape(u) != (self.n_inputs,):
            raise InputError(f"expected {self.n_states} states and {self.n_inputs} inputs")
        return not (self.is_dense or np.iscomplexobj(x) or np.iscomplexobj(u))

    def rhs(self, x: Array, u: Array) -> Array:
        if self._is_compiled(x, u):
            return self.layout.rhs(x, u)
        f = self.A @ x + self.B @ u + self.constant
        for term in self.terms:
            f = f + term.into @ term.values(x, u)
        return f

    def jacobian(self, x: Array, u: Array) -> Matrix:
        if self._is_compiled(x, u) and self.layout.assembly:
            return self.layout.jacobian(x, u)
        J = self.A.copy()
        for term in self.terms:
            for G, slope in zip(term.arguments.values(), term.slopes(x, u), strict=True):
                J = J + term.into @ (slope[:, None] * G)
        return J

    def output(self, x: Array, u: Array) -> Array:
        return self.C @ x + self.D @ u + self.output_offset

    def outputs(self, states: Array, inputs: Array) -> Array:
        if self.is_dense:
            return states @ self.C.T + inputs @ self.D.T + self.output_offset
        seen = np.unique(self.C.indices)  # most outputs read a few states, so copy only those
        return states[:, seen] @ self.C[:, seen].T + inputs @ self.D.T + self.output_offset

    def linearize(self, x: Array, u: Array) -> Linearization:
        B = self.B
        for term in self.terms:
            B = B + term.into @ term.input_slopes(x, u)
        return Linearization(self.jacobian(x, u), B, self.C, self.D)

    def projected(self, V: Array, W: Array) -> "MatrixModel":
        terms = [term.restricted(V, self.x0, slice(None), W.T @ term.into) for term in self.terms]
        return self.projected_with(V, W, terms)

    def projected_with(
        self, V: Array, W: Array, terms: Sequence[Term], linear: Array | float = 0.0
    ) -> "MatrixModel":
        """The projected linear part, plus terms and a `linear` one that are reduced already."""
        parts = self.linear_parts(V, W)
        parts["A"] = parts["A"] + linear
        reduced = MatrixModel(**parts, nonlinear=terms)
        reduced.lift = Lift(V, self.x0)
        return reduced

    def linear_parts(self, V: Array, W: Array) -> dict[str, Any]:
        return {
            "E": W.T @ (self.E @ V),
            "A": W.T @ (self.A @ V),
            "B": W.T @ self.B,
            "C": self.C @ V,
            "D": dense(self.D),
            "constant": (self.A @ self.x0 + self.constant) @ W,
            "output_offset": self.C @ self.x0 + self.output_offset,
        }
