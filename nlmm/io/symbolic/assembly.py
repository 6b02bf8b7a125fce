"""The values of a scalar graph as a MatrixModel. Nodes of one shape are the points of one term."""

import collections
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, scaled
from nlmm.errors import InputError, notify
from nlmm.expressions import formulas
from nlmm.expressions.formulas import Formula, formula
from nlmm.expressions.operations import REDUCTIONS
from nlmm.expressions.syntax import MAX_LENGTH
from nlmm.io.symbolic.graph import ScalarGraph
from nlmm.io.symbolic.nodes import ONE
from nlmm.io.symbolic.sums import Sum
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing.equations import Equations, equations
from nlmm.models.tracing.forms import VARIABLES, Form, Key, from_entries
from nlmm.precision import ROUNDING

# More coefficients of one shape than this vary over the mesh. They then become a term, since each
# would need a matrix of its own.
_MOST_COEFFICIENTS = 8

Points = tuple[int, ...]  # a node for each point of a term
Entries = list[tuple[int, int, float]]  # the rows, columns and values of a matrix


@dataclass(frozen=True)
class Description:
    """All of a model but its equations. The graph's variables are the states, then the inputs."""

    E: Matrix
    x0: Array
    u0: Array  # at which added states get their initial values
    mu: Mapping[str, float]
    fields: Sequence[int] | None
    field_names: Sequence[str] | None
    labels: Mapping[str, Any]  # further arguments of MatrixModel


def assembled(
    graph: ScalarGraph, f: Sequence[Sum], y: Sequence[Sum], given: Description
) -> MatrixModel:
    n, m = len(given.x0), len(given.u0)
    kinds = [_kind(graph, index) for index in range(len(graph.added))]
    order = sorted(range(len(kinds)), key=kinds.__getitem__)
    added = [graph.added[index] for index in order]
    # The added states go between the states and the inputs, with those of one kind together.
    columns = np.concatenate([np.arange(n), n + len(added) + np.arange(m), n + np.argsort(order)])
    assembler = _Assembler(graph, columns.astype(int), m, given.mu)
    of_f = assembler.equations([*f, *(state.equation for state in added)], "equation")
    of_y = assembler.equations(y, "output")
    if of_f.is_nearly_full:
        of_f = of_f.densified()

    is_time = np.array([state.stands_for is None for state in added], float)
    fields, field_names = _fields(given, sorted(kinds))
    model = MatrixModel(
        **of_f.as_f(),
        **of_y.as_outputs(),
        E=sp.block_diag([given.E, sp.diags_array(is_time)], format="csr") if added else given.E,
        x0=np.pad(given.x0, (0, len(added))),
        mu=given.mu,
        fields=fields,
        field_names=field_names,
        **given.labels,
    )
    if is_time.any():
        notify("the equations depend on the time, which has been added as a state")
    if is_time.all():
        return model
    depths = np.pad(_depths(graph)[order], (n, 0))
    notify(
        f"{np.count_nonzero(depths)} algebraic state(s) have been added after the model's own. "
        "They hold results that are too long for one expression, or that many equations share"
    )
    return model.starting_at(_with_definitions_met(model, depths, given.u0))


def _kind(graph: ScalarGraph, index: int) -> int:
    """Added states of one shape share a field. The time comes first."""
    node = graph.added[index].stands_for
    return -1 if node is None else graph.shapes[node]


def _fields(given: Description, kinds: Sequence[int]) -> tuple[Any, Any]:
    if not kinds:
        return given.fields, given.field_names
    sizes = collections.Counter(kinds)
    fields = [*(given.fields or [len(given.x0)]), *sizes.values()]
    if given.field_names is None:
        return fields, None
    numbers = itertools.count(1)
    names = ["time (added)" if kind < 0 else f"intermediate {next(numbers)}" for kind in sizes]
    return fields, [*given.field_names, *names]


def _depths(graph: ScalarGraph) -> Array:
    """For each added state, the longest chain of algebraic ones that ends in it."""
    of_nodes: list[int] = []

    def of_variable(index: int) -> int:
        added = index - graph.n_variables
        node = graph.added[added].stands_for if added >= 0 else None
        return 0 if node is None else of_nodes[node] + 1

    for node in graph.nodes:
        variables = node.label if node.operation == "linear" else ()
        below = [*(of_nodes[k] for k in node.operands), *(of_variable(int(k)) for k in variables)]
        of_nodes.append(max(below, default=0))
    return np.array([of_variable(graph.n_variables + k) for k in range(len(graph.added))])


def _with_definitions_met(model: MatrixModel, depths: Array, u: Array) -> Array:
    """A state w has the equation 0 = g - w, where g depends only on states of less depth."""
    x = model.x0.copy()
    for depth in range(1, depths.max() + 1):
        with np.errstate(all="ignore"):
            values = model.rhs(x, u)[depths == depth]
        x[depths == depth] = np.where(np.isfinite(values), values, 1.0)  # u is only a guess
    return x


class _Assembler:
    def __init__(self, graph: ScalarGraph, columns: Array, m: int, mu: Collection[str]) -> None:
        self._graph = graph
        self._columns = columns  # of each variable, in (x, u)
        self._n = len(columns) - m
        self._m = m
        self._mu = mu

    def equations(self, values: Sequence[Sum], name: str) -> Equations:
        graph = self._graph
        entries = [
            (row, node, weight)
            for row, value in enumerate(values)
            for node, weight in value.weights.items()
        ]
        for row, _, weight in entries:
            if not math.isfinite(weight):
                raise InputError(f"{name} {row} holds a constant that is infinite or NaN")
        coefficients = self._few_coefficients({node for _, node, _ in entries})
        linear: dict[int, Entries] = collections.defaultdict(list)
        constant: dict[int, Entries] = collections.defaultdict(list)
        by_shape: dict[int, Entries] = collections.defaultdict(list)
        for row, node, weight in entries:
            coefficient, variable = graph.split(node)
            if variable is not None and coefficient in coefficients:
                linear[coefficient].append((row, self._columns[variable], weight))
            elif node in coefficients:
                constant[node].append((row, 0, weight))
            else:
                by_shape[graph.shapes[node]].append((row, node, weight))

        size = len(values)
        blocks = []
        for parts, source, width in (
            (linear, VARIABLES, len(self._columns)),
            (constant, formulas.ONE, 1),
        ):
            for node, part in parts.items():
                coefficient_formula = self._formula((node,), {})
                blocks.append((Key(coefficient_formula, source), _matrix(part, (size, width))))
        for part in by_shape.values():
            numbers: dict[int, int] = {}
            part = [(row, numbers.setdefault(node, len(numbers)), w) for row, node, w in part]
            blocks += self._terms(tuple(numbers), _matrix(part, (size, len(numbers))))
        return equations(Form.of(size, blocks), f"the {name}s", self._n, self._m, self._mu)

    def _few_coefficients(self, nodes: Collection[int]) -> set[int]:
        """The functions of the parameters that get matrices of their own."""
        graph = self._graph
        by_shape = collections.defaultdict(set)
        for node in nodes:
            coefficient = node if graph.is_parametric[node] else graph.split(node)[0]
            by_shape[graph.shapes[coefficient]].add(coefficient)
        few = (alike for alike in by_shape.values() if len(alike) <= _MOST_COEFFICIENTS)
        return {ONE}.union(*few)

    def _terms(self, points: Points, into: Matrix) -> Iterator[tuple[Key, Matrix]]:
        """One term, unless its points have too few parts in common for one expression."""
        try:
            source = self._formula(points, {})
        except _TooManyPartsError:
            source = None
        if source is not None and (len(points) == 1 or formulas.length(source) <= MAX_LENGTH):
            if source.operation == "number":
                totals = sp.csr_array(source.value * into.sum(axis=1)[:, None])
                yield Key(formulas.ONE, formulas.ONE), totals
            else:
                yield Key(formulas.ONE, source), into
            return
        half = len(points) // 2
        yield from self._terms(points[:half], into[:, :half])
        yield from self._terms(points[half:], into[:, half:])

    def _formula(self, points: Points, done: dict[Points, Formula]) -> Formula:
        """A part is computed once only if it is shared at every point."""
        if points not in done:
            if len(done) > MAX_LENGTH:
                raise _TooManyPartsError
            done[points] = self._new_formula(points, done)
        return done[points]

    def _new_formula(self, points: Points, done: dict[Points, Formula]) -> Formula:
        nodes = [self._graph.nodes[point] for point in points]
        operation, label = nodes[0].operation, nodes[0].label
        if operation == "one":
            return formulas.ONE
        if operation == "parameter":
            return formulas.text(str(label[0]))
        if operation == "linear":
            variables = np.concatenate([node.label for node in nodes])
            weights = np.concatenate([node.numbers for node in nodes])
            rows = np.repeat(np.arange(len(nodes)), [len(node.label) for node in nodes])
            shape = len(nodes), len(self._columns)
            return formulas.variables(from_entries(weights, rows, self._columns[variables], shape))
        if operation in REDUCTIONS:
            factors, shifts = np.reshape(nodes[0].numbers, (-1, 2)).T
            field = _times(_data(factors), self._formula(nodes[0].operands, done))
            return formulas.reduced(operation, formula("+", field, _data(shifts)), len(factors))
        operands = []
        for below in zip(*(node.operands for node in nodes), strict=True):
            operands.append(self._formula(below, done))
        numbers = [_data(column) for column in np.array([node.numbers for node in nodes]).T]
        if operation == "scaled":
            return formula("*", *operands)
        if operation == "sum":
            return formulas.total(list(map(_times, numbers, operands)))
        moved = [
            formula("+", _times(factor, operand), shift)
            for operand, factor, shift in zip(operands, numbers[::2], numbers[1::2], strict=True)
        ]
        if operation == "same":
            return moved[0]
        return formula(operation, *moved, *(formulas.text(str(text)) for text in label))


class _TooManyPartsError(Exception):
    """A formula has more parts than an expression has characters."""


def _times(factor: Formula, operand: Formula) -> Formula:
    """A factor that differs between points goes into an argument's matrix, where it is free."""
    if (factor.operation, operand.operation) == ("data", "variables"):
        return formulas.variables(scaled(operand.value, factor.value.toarray().ravel(), None))
    return formula("*", factor, operand)


def _data(values: Array) -> Formula:
    if np.allclose(values, values[0], rtol=ROUNDING, atol=0):
        return formulas.number(values[0])
    return formulas.data(values)


def _matrix(entries: Entries, shape: tuple[int, int]) -> Matrix:
    rows, columns, values = map(np.array, zip(*entries, strict=True))
    return from_entries(values, rows, columns, shape)
