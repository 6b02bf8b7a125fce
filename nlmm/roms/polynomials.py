"""The operators that operator inference fits, and the model that their entries stand for."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.models.affine import FIXED, Affine
from nlmm.models.matrix_model import unused_name
from nlmm.models.terms import Term


@dataclass(frozen=True)
class Coefficient:
    """A function of mu. In the fit it stands shifted and scaled to the interval from -1 to 1."""

    text: str
    values: Array  # at each sample

    @property
    def middle(self) -> float:
        return float(self.values.max() + self.values.min()) / 2

    @property
    def radius(self) -> float:
        return float(np.ptp(self.values)) / 2


@dataclass(frozen=True)
class Operator:
    """It acts on the products of `degree` states, and of one input if it `has_input`.

    It is one fixed matrix, and one more for each coefficient.
    """

    order: int
    n_inputs: int
    degree: int
    has_input: bool
    coefficients: Sequence[Coefficient]

    @property
    def factors(self) -> Array:
        """Shape (products, factors): the indices into (q, u) of each product's factors."""
        products = list(itertools.combinations_with_replacement(range(self.order), self.degree))
        if self.has_input:
            inputs = range(self.order, self.order + self.n_inputs)
            products = [(*states, index) for states in products for index in inputs]
        return np.array(products, dtype=int).reshape(len(products), self.degree + self.has_input)

    @property
    def width(self) -> int:
        return len(self.factors) * (1 + len(self.coefficients))

    def data(self, variables: Array, samples: slice) -> Array:
        """Its columns of the data matrix, from (q, u) at each sample."""
        products = variables[samples][:, self.factors].prod(axis=2)
        weights = [(c.values[samples, None] - c.middle) / c.radius for c in self.coefficients]
        return np.hstack([products, *(weight * products for weight in weights)])

    def matrices(self, entries: Array, sizes: Array) -> Affine:
        """Its parts by their coefficients, for variables that were fitted divided by `sizes`."""
        product_sizes = sizes[self.factors].prod(axis=1)
        fixed, *others = np.hsplit(entries, 1 + len(self.coefficients))
        parts = Affine({FIXED: fixed / product_sizes})
        for coefficient, part in zip(self.coefficients, others, strict=True):
            slope = part / product_sizes / coefficient.radius
            parts = parts.plus({coefficient.text: slope, FIXED: -coefficient.middle * slope})
        return parts


def model_parts(
    fitted: Sequence[tuple[Operator, Affine]], mu: Mapping[str, float]
) -> dict[str, Any]:
    """The arguments of the MatrixModel whose f is the sum of these operators."""
    parts: dict[str, Any] = {"nonlinear": []}
    for operator, matrices in fitted:
        if operator.degree == 0 and not operator.has_input:
            parts["constant"] = matrices.map(np.ravel).as_given()
        elif operator.degree + operator.has_input == 1:
            parts["B" if operator.has_input else "A"] = matrices.as_given()
        else:
            for text, matrix in matrices.items():
                if operator.degree == 2 and text == FIXED:
                    parts["quadratic"] = _quadratic(operator, matrix)  # faster than a term
                else:
                    parts["nonlinear"].append(_term(operator, text, matrix, mu))
    return parts


def _quadratic(operator: Operator, matrix: Array) -> Array:
    first, second = operator.factors.T
    H = np.zeros((operator.order, operator.order**2))
    H[:, first * operator.order + second] = matrix
    return H


def _term(operator: Operator, coefficient: str, matrix: Array, mu: Mapping[str, float]) -> Term:
    identity = np.eye(operator.order + operator.n_inputs)
    arguments, inputs = {}, {}
    for number, indices in enumerate(operator.factors.T):
        name = unused_name(f"q{number}", mu)
        if number < operator.degree:
            arguments[name] = identity[indices, : operator.order]
        else:
            inputs[name] = identity[indices, operator.order :]
    factors = [*arguments, *inputs]
    if coefficient != FIXED:
        factors.insert(0, f"({coefficient})")
    return Term(" * ".join(factors), arguments, matrix, inputs=inputs)
