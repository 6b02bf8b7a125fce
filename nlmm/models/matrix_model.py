"""A model as data: matrices, and nonlinear terms that act point by point."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, as_matrix, as_vector, dense, scaled
from nlmm.errors import InputError
from nlmm.kernels.layout import Layout
from nlmm.models import sizes
from nlmm.models.affine import FIXED, Affine
from nlmm.models.model import Linearization, Model
from nlmm.models.quadratic import Products
from nlmm.models.reducing_terms import read_term
from nlmm.models.terms import PointwiseTerm, Term, as_terms, checked_term


class MatrixModel(Model):
    """A model given by matrices, which gets an exact Jacobian, DEIM and export.

        E x' = A x + B u + constant + quadratic (x kron x) + the nonlinear terms
           y = C x + D u + output_offset + the output terms

    Matrices may be dense or sparse, and must not be changed afterwards. Each of `E`, `A`, `B`,
    `C`, `D`, `constant` and `output_offset` may be a mapping {coefficient: matrix}, which stands
    for the sum of its parts. A coefficient is a number or an expression in the names of `mu`.

    Parameters
    ----------
    A : matrix, shape (n, n), optional
        Zero by default.
    B : matrix, shape (n, m), optional
        Zero by default. The inputs are then those that `input_names`, `D` or the terms have.
    C : matrix, shape (p, n), optional
        By default zero beside `output_terms`, and otherwise the transpose of B.
    D : matrix, shape (p, m), optional
        Zero by default.
    E : matrix, shape (n, n), optional
        The identity by default. It may be singular.
    nonlinear : list of Term
        The terms of the equations.
    quadratic : matrix, shape (n, n^2), optional
        Its column j * n + k multiplies x_j x_k. Give a large one as a sparse COO or CSR array.
    constant : vector, shape (n,), optional
        Zero by default.
    x0 : vector, shape (n,), optional
        The initial state, zero by default.
    fields : list of int, optional
        The sizes of the physical fields that are stacked in x.
    output_offset : vector, shape (p,), optional
        Zero by default.
    output_terms : list of Term
        The nonlinear parts of the outputs. Their `into` has p rows.
    mu : mapping from str to float, optional
        The parameters that stay free, in ROMs too, and their default values.
    input_names, output_names, field_names : list of str, optional
        For results, reports and exports. Expressions still call the inputs `u1`, `u2`, ...
    input_units, output_units : list of str, optional
        Such as "K" or "kg/s". They go into FMUs, and a signal file that states other units
        gives a notice. Nothing is converted.
    points : array, shape (n, dimensions), optional
        The coordinates of each state, for figures.
    output_ranges : mapping from str to [low, high], optional
        Where the model holds, by the names of outputs. None leaves an end open. ROMs keep the
        ranges, and `simulate` gives a notice when a run leaves them.

    Raises
    ------
    InputError
        If the sizes do not fit, an entry is not a finite real number, or an expression cannot
        be read.

    Examples
    --------
    >>> import nlmm, numpy as np
    >>> cubic = nlmm.Term("-z**3", {"z": np.eye(2)}, into=np.eye(2))
    >>> coupling = np.array([[-1, 1], [1, -1]])
    >>> model = nlmm.MatrixModel({"k": coupling}, [1, 0], nonlinear=[cubic], mu={"k": 2})
    >>> model.rhs(np.array([1.0, 0.0]), np.array([0.5]))
    array([-2.5,  2. ])
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    constant: Array
    output_offset: Array

    def __init__(
        self,
        A: Matrix | None = None,
        B: Matrix | None = None,
        C: Matrix | None = None,
        D: Matrix | None = None,
        E: Matrix | None = None,
        *,
        nonlinear: Sequence[Term | Mapping[str, Any]] = (),
        quadratic: Matrix | None = None,
        constant: Any = None,
        x0: Any = None,
        fields: Sequence[int] | None = None,
        output_offset: Any = None,
        output_terms: Sequence[Term | Mapping[str, Any]] = (),
        mu: Mapping[str, float] | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        field_names: Sequence[str] | None = None,
        points: Any = None,
        input_units: Sequence[str] | None = None,
        output_units: Sequence[str] | None = None,
        output_ranges: Mapping[str, Any] | None = None,
    ) -> None:
        given = {"A": A, "B": B, "C": C, "D": D, "E": E, "quadratic": quadratic}
        given |= {"constant": constant, "x0": x0, "input_names": input_names}
        of_f = as_terms(nonlinear, "nonlinear")
        of_y = as_terms(output_terms, "output_terms")
        n = sizes.state_count(given, of_f)
        p = sizes.output_count(given, of_y, n)
        m = sizes.input_count(given, [*of_f, *of_y], n, p)
        super().__init__(n, m, E, x0, fields, mu)
        self.n_outputs = m if p is None else p
        self.is_dense = sizes.is_dense(given, of_f, n)

        self.affine["E"] = self.affine["E"].map(self._stored)
        self._add_matrix("A", A, n, n)
        self._add_matrix("B", B, n, m)
        if p is None:
            if B is None or m == 0:
                raise InputError("without B the model has no outputs: give C or output_terms")
            C = self.affine["B"].map(lambda part: part.T)
        self._add_matrix("C", C, self.n_outputs, n)
        is_scalar_zero = np.isscalar(D) and D == 0
        self._add_matrix("D", None if is_scalar_zero else D, self.n_outputs, m)
        self._add_vector("constant", constant, n)
        self._add_vector("output_offset", output_offset, self.n_outputs)

        self.nonlinear = self._checked(of_f, "nonlinear", n)
        self.output_terms = self._checked(of_y, "output_terms", self.n_outputs)
        self.expression_terms = tuple(read_term(term, m, self.mu) for term in self.nonlinear)
        self.terms_of_output = tuple(read_term(term, m, self.mu) for term in self.output_terms)
        self.products: Products | None = None
        if quadratic is not None:
            self.products = Products.checked(quadratic, n, self.is_dense)
        self.is_linear = not self.nonlinear and self.products is None
        self.label(input_names, output_names, field_names, points, input_units, output_units)
        self.limit_outputs(output_ranges)
        super().apply_mu()

    def _stored(self, matrix: Matrix) -> Matrix:
        return np.ascontiguousarray(dense(matrix)) if self.is_dense else sp.csr_array(matrix)

    def _add_matrix(self, name: str, given: Any, rows: int, columns: int) -> None:
        def check(part: Any, where: str) -> Matrix:
            if given is None:
                return self._stored(sp.csr_array((rows, columns)))
            return self._stored(as_matrix(part, where, rows, columns))

        self.affine[name] = Affine.checked(given, name, self.mu, check)

    def _add_vector(self, name: str, given: Any, size: int) -> None:
        check = functools.partial(as_vector, size=size)
        self.affine[name] = Affine.checked(given, name, self.mu, check)

    def _checked(self, terms: Sequence[Term], name: str, rows: int) -> tuple[Term, ...]:
        return tuple(
            checked_term(term, f"{name}.{index}", rows, self.n_states, self.n_inputs, self._stored)
            for index, term in enumerate(terms)
        )

    def apply_mu(self) -> None:
        super().apply_mu()
        self.expression_terms = tuple(term.at(self.mu) for term in self.expression_terms)
        self.terms_of_output = tuple(term.at(self.mu) for term in self.terms_of_output)
        for cached in ("terms", "layout"):
            vars(self).pop(cached, None)

    @functools.cached_property
    def terms(self) -> tuple[PointwiseTerm, ...]:
        """All that is nonlinear in f. The quadratic part comes last, as a pointwise term too."""
        if self.products is None:
            return self.expression_terms
        term = self.products.as_term(unused_name("a", self.mu), unused_name("b", self.mu))
        return (*self.expression_terms, PointwiseTerm(term, self.n_inputs, self.mu))

    @property
    def quadratic(self) -> Matrix | None:
        """H, of shape (n, n^2). The column of x_k x_j has been added to that of x_j x_k."""
        return None if self.products is None else self.products.as_matrix()

    @property
    def is_analytic(self) -> bool:
        return all(term.g.is_analytic for term in self.expression_terms)

    def parts(self) -> dict[str, Any]:
        parts = {name: self.affine[name].as_given() for name in ("A", "B", "C", "D", "E")}
        parts |= {
            "constant": self.affine["constant"].as_given(),
            "x0": self.x0,
            "fields": self.fields,
            "output_offset": self.affine["output_offset"].as_given(),
            "nonlinear": [term.parts() for term in self.expression_terms],
        }
        if self.products is not None:
            parts["quadratic"] = self.quadratic
        if self.output_terms:
            parts["output_terms"] = [term.parts() for term in self.terms_of_output]
        if self.mu:
            parts["mu"] = self.mu
        return parts | self.labels

    @property
    def has_layout(self) -> bool:
        """Whether the kernels can evaluate it. They work point by point."""
        return not any(term.reduces for term in self.expression_terms)

    @functools.cached_property
    def layout(self) -> Layout:
        if self.is_dense and self.products is not None:
            return Layout(self.A, self.B, self.constant, self.expression_terms, self.products.into)
        return Layout(self.A, self.B, self.constant, self.terms)

    def _is_compiled(self, x: Array, u: Array) -> bool:
        if np.shape(x) != (self.n_states,) or np.shape(u) != (self.n_inputs,):
            raise InputError(f"expected {self.n_states} states and {self.n_inputs} inputs")
        is_complex = np.iscomplexobj(x) or np.iscomplexobj(u)
        return self.has_layout and not (self.is_dense or is_complex)

    def rhs(self, x: Array, u: Array) -> Array:
        if self._is_compiled(x, u):
            return self.layout.rhs(x, u)
        f = self.A @ x + self.B @ u + self.constant
        for term in self.expression_terms:
            f = f + term.into @ term.values(x, u)
        return f if self.products is None else f + self.products(np.asarray(x))

    def jacobian(self, x: Array, u: Array) -> Matrix:
        if self._is_compiled(x, u) and self.layout.assembly:
            return self.layout.jacobian(x, u)
        J = self.A.copy()
        for term in self.expression_terms:
            J = term.add_jacobian(J, x, u)
        return J if self.products is None else J + self.products.jacobian(np.asarray(x))

    def output(self, x: Array, u: Array) -> Array:
        y = self.C @ x + self.D @ u + self.output_offset
        for term in self.terms_of_output:
            y = y + term.into @ term.values(x, u)
        return y

    def outputs(self, states: Array, inputs: Array) -> Array:
        if self.is_dense:
            y = states @ self.C.T
        else:
            seen = np.unique(self.C.indices)  # most outputs read a few states, so copy only those
            y = states[:, seen] @ self.C[:, seen].T
        y = y + inputs @ self.D.T + self.output_offset
        for term in self.terms_of_output:
            y += (term.into @ term.values(states.T, inputs.T)).T
        return y

    def linearize(self, x: Array, u: Array) -> Linearization:
        B, C, D = self.B, self.C, self.D
        for term in self.expression_terms:
            B = B + term.into @ term.input_slopes(x, u)
        for term in self.terms_of_output:
            C = term.add_jacobian(C, x, u)
            D = D + term.into @ term.input_slopes(x, u)
        return Linearization(self.jacobian(x, u), B, C, D)

    def rescaled(self, d: Array, r: Array) -> "MatrixModel":
        affine = self.affine
        return MatrixModel(
            E=affine["E"].map(lambda E: scaled(E, r, 1 / d)),
            A=affine["A"].map(lambda A: scaled(A, r, 1 / d)),
            B=affine["B"].map(lambda B: scaled(B, r, None)),
            C=affine["C"].map(lambda C: scaled(C, None, 1 / d)),
            D=affine["D"],
            constant=affine["constant"].map(lambda constant: r * constant),
            output_offset=affine["output_offset"],
            nonlinear=[term.rescaled(d, r) for term in self.expression_terms],
            quadratic=self.products and self.products.rescaled(d, r),
            output_terms=[term.rescaled(d, None) for term in self.terms_of_output],
            x0=d * self.x0,
            fields=self.fields,
            mu=self.mu,
            **self.labels,
        )

    def projected(self, V: Array, W: Array) -> "MatrixModel":
        parts = self.linear_parts(V, W) | self.projected_terms(V, W)
        return MatrixModel(**parts).as_rom_of(self, V, W)

    def linear_parts(self, V: Array, W: Array) -> dict[str, Any]:
        """The constructor's arguments for all of the projected model but its pointwise terms."""
        affine, x0 = self.affine, self.x0
        at_x0 = affine["A"].map(lambda A: A @ x0).plus(affine["constant"])
        parts = {
            "E": affine["E"].map(lambda E: W.T @ (E @ V)),
            "A": affine["A"].map(lambda A: W.T @ (A @ V)),
            "B": affine["B"].map(lambda B: W.T @ B),
            "C": affine["C"].map(lambda C: C @ V),
            "D": affine["D"].map(dense),
            "constant": at_x0.map(lambda f: f @ W),
            "output_offset": affine["C"].map(lambda C: C @ x0).plus(affine["output_offset"]),
        }
        if self.products is not None:
            parts["A"] = parts["A"].plus({FIXED: W.T @ (self.products.jacobian(x0) @ V)})
            parts["constant"] = parts["constant"].plus({FIXED: self.products(x0) @ W})
        given = {name: part.as_given() for name, part in parts.items()}
        return given | {"quadratic": self.products and self.products.projected(V, W), "mu": self.mu}

    def projected_terms(self, V: Array, W: Array) -> dict[str, list[Term]]:
        """The constructor's arguments for the projected terms, at all of their points."""
        return {
            "nonlinear": [term.projected(V, self.x0, W) for term in self.expression_terms],
            "output_terms": [term.projected(V, self.x0, None) for term in self.terms_of_output],
        }


def unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name
