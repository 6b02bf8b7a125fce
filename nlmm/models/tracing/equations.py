"""A traced result as the matrices and terms that a MatrixModel takes."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix
from nlmm.errors import InputError
from nlmm.expressions import formulas
from nlmm.expressions.formulas import ONE, Formula, formula
from nlmm.expressions.syntax import canonical
from nlmm.models.terms import Term
from nlmm.models.tracing import whole_fields
from nlmm.models.tracing.forms import VARIABLES, Form
from nlmm.models.tracing.merging import Part, merged

_SPARSE_COST = 4  # an entry of a sparse matrix takes about as long as so many of a dense one
_FEW_PLACES = 2000  # dense matrices of this size in all cost less than any sparse bookkeeping


@dataclass(frozen=True)
class Equations:
    """of_states @ x + of_inputs @ u + constant + the terms. Each dict is {coefficient: part}."""

    size: int
    of_states: dict[str, Matrix]
    of_inputs: dict[str, Matrix]
    constant: dict[str, Array]
    terms: list[Term]

    @property
    def is_nearly_full(self) -> bool:
        """Whether dense arrays would be faster than the sparse matrices."""
        matrices = list(self.of_states.values())
        for term in self.terms:
            matrices += [term.into, *term.arguments.values()]
        places = sum(math.prod(matrix.shape) for matrix in matrices)
        return places <= _FEW_PLACES + _SPARSE_COST * sum(matrix.nnz for matrix in matrices)

    def as_f(self) -> dict[str, Any]:
        """MatrixModel's arguments, where these are its right-hand side."""
        linear = {"A": self.of_states, "B": self.of_inputs}
        return linear | {"constant": self.constant, "nonlinear": self.terms}

    def as_outputs(self) -> dict[str, Any]:
        linear = {"C": self.of_states, "D": self.of_inputs}
        return linear | {"output_offset": self.constant, "output_terms": self.terms}

    def densified(self) -> "Equations":
        terms = [
            dataclasses.replace(term, arguments=_dense(term.arguments), into=term.into.toarray())
            for term in self.terms
        ]
        return dataclasses.replace(self, of_states=_dense(self.of_states), terms=terms)


def _dense(matrices: Mapping[str, Matrix]) -> dict[str, Array]:
    return {name: matrix.toarray() for name, matrix in matrices.items()}


def equations(form: Form, name: str, n: int, m: int, mu: Collection[str]) -> Equations:
    of_states: dict[str, Matrix] = {}
    of_inputs: dict[str, Matrix] = {}
    constant: dict[str, Matrix] = {}
    parts = []
    reducing = []
    for key, matrix in form.blocks.items():
        _check_finite(matrix, name)
        if any(map(whole_fields.has_any, key)):
            reducing.append(whole_fields.as_part(key, matrix))
            continue
        coefficient, source = key
        text = canonical(formulas.written(coefficient, {}, mu))
        if source is VARIABLES:
            _add(of_states, text, matrix[:, :n])
            _add(of_inputs, text, matrix[:, n:])
        elif source is ONE:
            _add(constant, text, matrix)
        else:
            parts.append(Part(formula("*", coefficient, source), matrix))
    return Equations(
        form.size,
        of_states or {"1": sp.csr_array((form.size, n))},
        of_inputs or {"1": sp.csr_array((form.size, m))},
        {text: part.toarray().ravel() for text, part in constant.items()}
        or {"1": np.zeros(form.size)},
        [_term(part, name, n, mu) for part in [*merged(parts), *reducing]],
    )


def _add(parts: dict[str, Matrix], coefficient: str, matrix: Matrix) -> None:
    if matrix.nnz:
        parts[coefficient] = parts[coefficient] + matrix if coefficient in parts else matrix


def _check_finite(matrix: Matrix, name: str) -> None:
    is_bad = ~np.isfinite(matrix.data)
    if is_bad.any():
        raise _not_finite(name, matrix.tocoo().row[is_bad.argmax()])


def _not_finite(name: str, row: int) -> InputError:
    return InputError(
        f"cannot trace {name}: its entry {row} holds a constant that is infinite or NaN. Look for "
        "a division by zero, or an entry of np.empty that is never assigned."
    )


def _term(part: Part, name: str, n: int, mu: Collection[str]) -> Term:
    """The part as a Term. Data and inputs that are the same at all points go into its text."""
    uniform = {}
    for leaf in formulas.arguments(part.formula):
        is_bad = ~np.isfinite(leaf.value.data)
        if is_bad.any():
            point = leaf.value.tocoo().row[is_bad.argmax()]
            rows = part.into[:, [point]].tocoo().row
            raise _not_finite(name, rows[0] if len(rows) else part.into.tocoo().row[0])
        scalar = _as_scalar(leaf, n)
        if scalar is not None:
            uniform[leaf] = scalar
    root = formulas.replaced(part.formula, uniform)
    numbers = [step.value for step in formulas.steps(root) if step.operation == "number"]
    if np.isnan(numbers).any():
        raise _not_finite(name, part.into.tocoo().row[0])

    leaves = formulas.arguments(root)
    named = formulas.namer("z", mu)
    names = {leaf: named(index) for index, leaf in enumerate(leaves)}
    arguments = {}
    offsets = {}
    inputs = {}
    for leaf, key in names.items():
        if leaf.operation == "data":
            offsets[key] = leaf.value.toarray().ravel()
        else:
            arguments[key] = leaf.value[:, :n]
            if arguments[key].nnz < leaf.value.nnz:
                inputs[key] = leaf.value[:, n:]
    return Term(canonical(formulas.written(root, names, mu)), arguments, part.into, offsets, inputs)


def _as_scalar(leaf: Formula, n: int) -> Formula | None:
    """A leaf without states that is the same at all points, as a formula in u1, u2, ..."""
    matrix = leaf.value
    if leaf.operation == "variables" and matrix.indices.min() < n:
        return None
    first = matrix[[0]]
    if (matrix != matrix[np.zeros(matrix.shape[0], int)]).nnz:
        return None
    if leaf.operation == "data":
        return formulas.number(first.data[0])
    inputs = [formulas.text(f"u{column - n + 1}") for column in first.indices]
    pairs = zip(first.data, inputs, strict=True)
    return formulas.total([formula("*", formulas.number(weight), u) for weight, u in pairs])
