"""A MatrixModel's equations as the arrays and statements that the C templates are filled with."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, count_nonzero, dense
from nlmm.errors import UnsupportedError
from nlmm.export.c_text import Precision, Statements, statements
from nlmm.expressions.expression import Expression, Gradient, Reduction
from nlmm.expressions.operations import REDUCTIONS, Table
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import PointwiseTerm

MAX_NUMBERS = 4_000_000  # about 100 MB of source, for which a compiler needs gigabytes


@dataclass(frozen=True)
class NamedArray:
    name: str
    values: Array
    remark: str


@dataclass(frozen=True)
class CMatrix:
    """One of E, A, B, C, D, constant and output_offset."""

    name: str
    shape: tuple[int, ...]
    summands: list[tuple[int, str]]  # the number of a coefficient, and an array; none if it is zero
    varies: bool

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def value(self) -> str:
        """The array that holds it at the present mu."""
        return f"model->{self.name}" if self.varies else self.name


@dataclass(frozen=True)
class Argument:
    """z = of_states x + of_inputs u + offset. Each is an array's name, or "" if it is zero."""

    start: int  # in the work space
    of_states: str
    of_inputs: str
    offset: str


@dataclass(frozen=True)
class CReduction:
    """A sum or a maximum over the points, which a loop gathers in the variable `name`."""

    name: str
    start: str
    lines: list[str]
    update: str
    is_sum: bool


@dataclass(frozen=True)
class Slopes:
    count: int
    plain: Statements  # with ties, one more result follows the slopes, which is zero at a tie
    at_ties: Statements | None


@dataclass(frozen=True)
class CTerm:
    name: str
    source: PointwiseTerm
    variables: dict[str, str]  # the C for each name in its expression
    rows: int
    points: int
    into: str
    arguments: list[Argument]
    reductions: list[CReduction]
    value: Statements
    sloped: list[Argument]  # those that add to the Jacobian
    slopes: Slopes


class CEquations:
    """Only what is used is listed, since compilers warn of the rest."""

    def __init__(self, model: MatrixModel, precision: Precision) -> None:
        self._model = model
        self._precision = precision
        self._tables: dict[Table, str] = {}
        self._coefficients: list[str] = []
        self._count = 0
        self.arrays: list[NamedArray] = []
        self.operations: set[str] = set()

        self.parts = {name: self._part(name) for name in model.affine}
        self.formulas = [Expression(text, list(model.mu)) for text in self._coefficients]
        self.coefficients = self._statements(self.formulas, elements("mu", list(model.mu)))
        self.terms = self._terms("f", model.expression_terms, needs_slopes=True)
        self.output_terms = self._terms("h", model.terms_of_output, needs_slopes=False)
        self.quadratic = self._quadratic()

    @property
    def work(self) -> dict[str, int]:
        """The lengths of the arrays that the terms share. C has no empty ones."""
        terms = self.terms + self.output_terms
        n = self._model.n_states
        pairs = n * (n + 1) // 2 if self.quadratic else 1
        return {
            "arguments": max([1, *(len(term.arguments) * term.points for term in terms)]),
            "results": max([pairs, *(term.points for term in terms)]),
        }

    def add(self, name: str, values: Matrix, remark: str = "") -> str:
        self._count += math.prod(values.shape)
        if self._count > MAX_NUMBERS:
            raise UnsupportedError(
                f"this model is too large for C, with over {MAX_NUMBERS:,} numbers in its dense "
                "matrices; export a ROM with `rom: deim`, which keeps a few points of each term"
            )
        self.arrays.append(NamedArray(name, dense(values), remark))
        return name

    def _add_unless_zero(self, name: str, values: Matrix | None, remark: str = "") -> str:
        return (
            self.add(name, values, remark) if values is not None and count_nonzero(values) else ""
        )

    def _part(self, name: str) -> CMatrix:
        affine = self._model.affine[name]
        parts = {text: part for text, part in affine.items() if count_nonzero(part)}
        varies = affine.varies and bool(parts)
        summands = []
        for number, (text, part) in enumerate(parts.items(), 1):
            if not varies:
                summands.append((0, self.add(name, part)))
                continue
            if text not in self._coefficients:
                self._coefficients.append(text)
            array = self.add(f"{name}_{number}", part, f"The part of {name} that is times {text}")
            summands.append((self._coefficients.index(text), array))
        return CMatrix(name, affine.shape, summands, varies)

    def _terms(self, of: str, terms: Sequence[PointwiseTerm], needs_slopes: bool) -> list[CTerm]:
        kept = [term for term in terms if count_nonzero(term.into)]
        return [self._term(f"{of}{i}", term, needs_slopes) for i, term in enumerate(kept, 1)]

    def _term(self, name: str, term: PointwiseTerm, needs_slopes: bool) -> CTerm:
        if needs_slopes and term.reduces:
            raise UnsupportedError(
                "C has sums and maxima over a whole field in the outputs only, and not in the "
                "equations; make a sum a state of its own, with a zero row in E"
            )
        variables = elements("u", term.input_variables) | elements("model->mu", list(term.mu))
        arguments = {}
        for index, key in enumerate(key for key in term.arguments if key in term.g.used_variables):
            start = index * term.n_points
            variables[key] = f"model->z[{start} + k]" if start else "model->z[k]"
            array = f"{name}_z{index + 1}"
            remark = f"The argument {key} of the term {name}"
            arguments[key] = Argument(
                start,
                self._add_unless_zero(f"{array}_of_states", term.arguments[key], remark),
                self._add_unless_zero(f"{array}_of_inputs", term.inputs.get(key), remark),
                self._add_unless_zero(f"{array}_offset", term.offsets[key], remark),
            )
        reductions: list[CReduction] = []
        for reduction in term.g.reductions:
            if reduction.name in term.g.used_variables:
                variables[reduction.name] = f"r{len(reductions) + 1}"
                reductions.append(self._reduction(reduction, variables))
        gradient = term.gradient if needs_slopes else Gradient([])

        def tie_step(number: int) -> str:
            remark = f"How an argument of {name} moves along the direction that decides ties"
            return self.add(f"{name}_step_{number + 1}", term.tie_steps()[number], remark) + "[k]"

        sloped, slopes = self.slopes(gradient, variables, tie_step)
        return CTerm(
            name=name,
            source=term,
            variables=variables,
            rows=term.into.shape[0],
            points=term.n_points,
            into=self.add(f"{name}_into", term.into),
            arguments=list(arguments.values()),
            reductions=reductions,
            value=self._statements([term.g], variables),
            sloped=[arguments[list(term.state_arguments)[number]] for number in sloped],
            slopes=slopes,
        )

    def _reduction(self, reduction: Reduction, variables: Mapping[str, str]) -> CReduction:
        name, reducer = variables[reduction.name], REDUCTIONS[reduction.kind]
        operand = self._statements([reduction.operand], variables)
        update = self._precision.operation(reducer.operation).format(a=name, b=operand.results[0])
        start = self._precision.number(reducer.neutral)
        return CReduction(name, start, operand.lines, update, reducer.operation == "add")

    def slopes(
        self, gradient: Gradient, variables: Mapping[str, str], step: Callable[[int], str]
    ) -> tuple[list[int], Slopes]:
        """The positions of the slopes that are not zero, and their code.

        `step(position)` gives the C for that variable's part in the direction that decides ties.
        """
        kept = [number for number, slope in enumerate(gradient.slopes) if not slope.is_zero]
        slopes = [gradient.slopes[number] for number in kept]
        ties = gradient.ties
        if not (ties and kept):
            return kept, Slopes(len(kept), self._statements(slopes, variables), None)
        tied = [ties.slopes[number] for number in kept]
        names = dict(variables)
        for number, key in enumerate(ties.step_names):
            if any(key in slope.used_variables for slope in tied):
                names[key] = step(number)
        plain = self._statements([*slopes, ties.gap], variables)
        return kept, Slopes(len(kept), plain, self._statements(tied, names, prefix="s"))

    def _quadratic(self) -> str:
        products = self._model.products
        if products is None:
            return ""
        n = self._model.n_states
        first, second = products.first, products.second
        pairs = first * n - first * (first + 1) // 2 + second  # as numpy.triu_indices counts them
        shape = len(pairs), n * (n + 1) // 2
        placed = sp.csr_array((np.ones(len(pairs)), (np.arange(len(pairs)), pairs)), shape=shape)
        remark = "The weights of the products x[j] x[k], for each j and then each k from j on"
        return self._add_unless_zero("quadratic", products.into @ placed, remark)

    def _statements(
        self, expressions: list[Expression], names: Mapping[str, str], prefix: str = "t"
    ) -> Statements:
        result = statements(expressions, names, self._table, self._precision, prefix)
        self.operations |= result.operations
        return result

    def _table(self, table: Table) -> str:
        if table not in self._tables:
            self._tables[table] = self.add(f"table_{len(self._tables) + 1}", table.stored)
        return self._tables[table]


def elements(array: str, names: Sequence[str]) -> dict[str, str]:
    return {name: f"{array}[{index}]" for index, name in enumerate(names)}
