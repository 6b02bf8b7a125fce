"""Scalar `if`s. The function is traced along each way through them, and the results are joined."""

import itertools
from collections.abc import Callable, Hashable, Iterator

import numpy as np

from nlmm.arrays import Matrix
from nlmm.expressions import formulas
from nlmm.expressions.formulas import ZERO, Formula, formula
from nlmm.models.tracing import frames, nonlinear, whole_fields
from nlmm.models.tracing.forms import Form, Key, filled_rows, scattering
from nlmm.models.tracing.refusals import Refusal

MOST_WAYS = 64

_AS_ARRAYS = "Write np.where(condition, a, b) in place of `if`, and & | ~ in place of and, or, not."


class Path:
    """One way through the `if`s: the given choices, and then True at each new condition."""

    def __init__(self, choices: list[bool], n_states: int, ways: Iterator[int]) -> None:
        self.choices = choices
        self._ways = ways  # each new condition, on any path, adds one
        self._n_states = n_states
        self.restart()

    def restart(self) -> None:
        self.conditions: list[Form] = []
        self._known: dict[Hashable, bool] = {}
        self._places: set[frames.Place] = set()

    def decide(self, condition: Form) -> bool:
        key = tuple((key, matrix.toarray().tobytes()) for key, matrix in condition.blocks.items())
        if key not in self._known:
            self._check(condition)
            if len(self.conditions) == len(self.choices):
                if next(self._ways) > MOST_WAYS:
                    raise Refusal(
                        f"There are over {MOST_WAYS} ways through the `if`s. {_AS_ARRAYS}"
                    )
                self.choices.append(True)
            self._known[key] = self.choices[len(self.conditions)]
            self.conditions.append(condition)
        return self._known[key]

    def _check(self, condition: Form) -> None:
        """A loop over the states is refused at any length, since a finer mesh would have to be."""
        place = frames.place()
        if place in self._places and self._depends_on_states(condition):
            raise Refusal(
                f"This branches on the state in each round of a loop. {_AS_ARRAYS} A loop must "
                "run a fixed number of times."
            )
        self._places.add(place)

    def _depends_on_states(self, condition: Form) -> bool:
        if any(whole_fields.has_any(part) for key in condition.blocks for part in key):
            return True
        leaves = [leaf for key in condition.blocks for leaf in formulas.arguments(key.source)]
        matrices = [leaf.value for leaf in leaves if leaf.operation == "variables"]
        return any(matrix.indices.min() < self._n_states for matrix in matrices)


def all_ways(call: Callable[[Path], Form], n_states: int) -> Form:
    """The result on any way, from those on each."""
    ways = itertools.count(2)

    def after(choices: list[bool]) -> Form:
        path = Path(list(choices), n_states, ways)
        result = call(path)
        for k in reversed(range(len(choices), len(path.conditions))):
            result = _chosen(path.conditions[k], result, after([*path.choices[:k], False]))
        return result

    return after([])


def _chosen(condition: Form, a: Form, b: Form) -> Form:
    """where(condition, a, b). What both have stays as it is, so that linear parts stay linear."""
    if a.size != b.size:
        raise Refusal(
            f"It returns {a.size} values on one side of an `if`, and {b.size} on the other."
        )
    shared = {
        key: _equal_entries(a.blocks[key], b.blocks[key]) for key in a.blocks if key in b.blocks
    }
    result = Form.of(a.size, shared.items())
    for side, rule in ((a, _if_true), (b, _if_false)):
        for key, matrix in side.blocks.items():
            own = matrix - shared[key] if key in shared else matrix
            if own.nnz:
                result += _switched(rule, condition, key, own)
    return result


def _if_true(condition: Formula, value: Formula) -> Formula:
    return formula("where", condition, value, ZERO)


def _if_false(condition: Formula, value: Formula) -> Formula:
    return formula("where", condition, ZERO, value)


def _equal_entries(a: Matrix, b: Matrix) -> Matrix:
    return a - a.multiply(a != b)


def _switched(rule: nonlinear.Rule, condition: Form, key: Key, matrix: Matrix) -> Form:
    """One block, switched at its own points. No product with 0 would stop a NaN."""
    size = matrix.shape[0]
    if condition.is_parametric and not key.is_nonlinear:
        coefficient = rule(nonlinear.as_scalar(condition), key.coefficient)
        return Form(size, {Key(coefficient, key.source): matrix})
    if key.is_nonlinear:
        count = matrix.shape[1]
        values = Form.pointwise(key.source, count).scaled(np.ones(count), key.coefficient)
        into = matrix
    else:
        rows = filled_rows(matrix)
        count = len(rows)
        values = Form(count, {key: matrix[rows]})
        into = scattering(rows, size)
    return nonlinear.apply(rule, condition.take(np.zeros(count, int)), values).mapped(into)
