"""Nonlinear operations on forms, which make new formulas."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nlmm.arrays import Array, Matrix
from nlmm.expressions import formulas
from nlmm.expressions.expression import Expression
from nlmm.expressions.formulas import ONE, Formula, formula
from nlmm.models.tracing import whole_fields
from nlmm.models.tracing.forms import VARIABLES, Form, Key, assembled, is_everything, scattering
from nlmm.models.tracing.refusals import OR_BLACK_BOX, Refusal
from nlmm.models.tracing.whole_fields import WIDEST_SUM

Rule = Callable[..., Formula]  # gives an operation's formula from those of its operands

# A product with a sum is multiplied out, with a point for each summand, if the sum is above this
# width, which the averages and differences on a grid stay under.
_WIDEST_FACTOR = 4
# A function of a field with at most this many materials stays affine in the parameters.
_MOST_MATERIALS = 8


def apply(rule: Rule, *operands: Form) -> Form:
    """A function of these forms, entry by entry."""
    return _by_groups(functools.partial(_apply, rule), operands)


def largest(form: Form) -> Formula:
    """The scalar that is the maximum of all entries."""
    values = _as_formula(form)
    _check_length(values)
    return formulas.reduced("max_over_points", values, form.size)


def multiply(a: Form, b: Form) -> Form:
    if a.is_parametric or b.is_parametric:
        return _multiply(a, b)
    if whole_fields.in_output() and whole_fields.is_wide(a) and whole_fields.is_wide(b):
        return _multiply(a, whole_fields.collapsed(b))
    for wide, other in ((a, b), (b, a)):
        if _split(wide, _WIDEST_FACTOR)[0]:
            return _multiplied_out(multiply, wide, other)
    return _by_groups(_multiply, [a, b])


def divide(a: Form, b: Form) -> Form:
    b = whole_fields.collapsed_if_wide(b)
    if b.is_parametric:
        return _divide(a, b)
    if _split(a, _WIDEST_FACTOR)[0]:
        return _multiplied_out(divide, a, b)
    return _by_groups(_divide, [a, b])


def with_scalar(operation: Callable[[Form, Form], Form], a: Form, scalar: Form) -> Form:
    """`a` times, or divided by, one entry. That moves inside any sums of nonlinear values."""

    def spread(size: int) -> Form:
        return scalar.take(np.zeros(size, int))

    sums, rest = _split(a, widest=1)
    if operation is divide or (sums and whole_fields.in_output()):
        scalar = whole_fields.collapsed_if_wide(scalar)
    if scalar.is_parametric or not sums:
        return operation(a, spread(a.size))
    result = operation(rest, spread(a.size))
    for key, matrix in sums.items():
        points = matrix.shape[1]
        inside = operation(Form.pointwise(key.source, points), spread(points))
        result += inside.scaled(np.ones(points), key.coefficient).mapped(matrix)
    return result


def _by_groups(operation: Callable[..., Form], operands: Sequence[Form]) -> Form:
    """Apply an operation to each group of rows that hold the same nonlinear formulas.

    Otherwise a vector of several fields would have all their formulas evaluated in every row.
    """
    size = operands[0].size
    groups = np.zeros(size, int)
    for operand in operands:
        for key, matrix in operand.blocks.items():
            is_present = np.diff(matrix.indptr) > 0
            if key.is_nonlinear and not is_present.all():
                groups = np.unique(2 * groups + is_present, return_inverse=True)[1]
    if not groups.any():
        return operation(*operands)
    parts = []
    for group in range(groups.max() + 1):
        rows = np.flatnonzero(groups == group)
        parts.append((rows, operation(*(operand.take(rows) for operand in operands))))
    return assembled(size, parts)


def _multiply(a: Form, b: Form) -> Form:
    if b.is_parametric:
        a, b = b, a
    if a.is_parametric:
        product = Form(a.size, {})
        for key, column in a.blocks.items():
            product += b.scaled(column.toarray().ravel(), key.coefficient)
        return product
    return _apply(functools.partial(formula, "*"), a, b)


def _divide(a: Form, b: Form) -> Form:
    if not a.blocks:
        return a
    if b.is_parametric:
        return multiply(a, _apply(functools.partial(formula, "/", ONE), b))
    return _apply(functools.partial(formula, "/"), a, b)


def _split(form: Form, widest: int) -> tuple[dict[Key, Matrix], Form]:
    """The blocks that sum more than so many nonlinear values in some row, and the rest."""
    wide = {
        key: matrix
        for key, matrix in form.blocks.items()
        if key.is_nonlinear and np.diff(matrix.indptr).max() > widest
    }
    rest = {key: matrix for key, matrix in form.blocks.items() if key not in wide}
    return wide, Form(form.size, rest)


def _multiplied_out(operation: Callable[[Form, Form], Form], a: Form, b: Form) -> Form:
    """(F g) * b as the sum of F[i, k] * (g[k] * b[i]), with a point for each entry of F."""
    sums, rest = _split(a, _WIDEST_FACTOR)
    result = operation(rest, b)
    for key, matrix in sums.items():
        entries = matrix.tocoo()
        summands = Form.pointwise(key.source, matrix.shape[1]).take(entries.col)
        products = operation(summands, b.take(entries.row))
        weighted = products.scaled(entries.data, key.coefficient)
        result += weighted.mapped(scattering(entries.row, a.size))
    return result


def _apply(rule: Rule, *operands: Form) -> Form:
    size = operands[0].size
    if size == 0:
        return Form(0, {})
    values = [operand.values() for operand in operands]
    if all(value is not None for value in values):
        return Form.constant(_evaluated(rule, values))
    if all(operand.is_parametric for operand in operands):
        result = _by_materials(rule, operands)
        if result is not None:
            return result
    source = rule(*map(_as_formula, operands))
    _check_length(source)
    return Form.pointwise(source, size)


def _check_length(source: Formula) -> None:
    if not formulas.is_short_enough(source):
        raise Refusal(
            "The formula for one entry has grown too long for an expression. Make an "
            f"intermediate result a state of its own, with a zero row in E, {OR_BLACK_BOX}."
        )


def _evaluated(rule: Rule, values: Sequence[Any]) -> Array:
    names = [f"z{k}" for k in range(len(values))]
    function = Expression(formulas.written(rule(*map(formulas.text, names)), {}), names)
    return np.asarray(function(*values))


def _by_materials(rule: Rule, operands: Sequence[Form]) -> Form | None:
    """A function of parameters, with a coefficient for each distinct row, if there are few."""
    size = operands[0].size
    columns = [
        {key.coefficient: column.toarray().ravel() for key, column in operand.blocks.items()}
        for operand in operands
    ]
    result = Form(size, {})
    is_left = np.ones(size, bool)
    for _ in range(_MOST_MATERIALS):
        row = is_left.argmax()
        is_alike = is_left.copy()
        entries = []
        for parts in columns:
            summands = []
            for coefficient, column in parts.items():
                is_alike &= column == column[row]
                summands.append(formula("*", formulas.number(column[row]), coefficient))
            entries.append(formulas.total(summands))
        if all(entry.operation == "number" for entry in entries):
            value = _evaluated(rule, [entry.value for entry in entries])
            result += Form.constant(np.where(is_alike, value, 0.0))
        else:
            result += Form.constant(is_alike * 1.0, rule(*entries))
        is_left &= ~is_alike
        if not is_left.any():
            return result
    return None


def as_scalar(form: Form) -> Formula:
    """The formula of a single entry that depends on the parameters alone."""
    blocks = form.blocks.items()
    return formulas.total(
        [formula("*", formulas.number(entry.data[0]), key.coefficient) for key, entry in blocks]
    )


def _as_formula(form: Form) -> Formula:
    """The formula whose points are the form's entries."""
    varying = []
    constant = []
    for (coefficient, source), matrix in form.blocks.items():
        if source is ONE:
            constant.append(formula("*", formulas.data(matrix.toarray().ravel()), coefficient))
        elif source is VARIABLES:
            varying.append(formula("*", coefficient, formulas.variables(matrix)))
        else:
            varying.append(formula("*", coefficient, _sum_in_each_row(matrix, source)))
    return formulas.total([*varying, *constant])


def _sum_in_each_row(matrix: Matrix, source: Formula) -> Formula:
    """matrix @ source, as the first summand of each row, plus the second of each, and so on."""
    matrix.sort_indices()
    counts = np.diff(matrix.indptr)
    if counts.max() > WIDEST_SUM:
        raise Refusal(
            f"This is a nonlinear function of many sums, each of up to {counts.max():,} nonlinear "
            f"values, and tracing follows at most {WIDEST_SUM}. Make the sums states of their own, "
            f"with zero rows in E, {OR_BLACK_BOX}."
        )
    summands = []
    for k in range(counts.max()):
        # A row with fewer summands repeats its last one, with the weight zero.
        entries: Array = matrix.indptr[:-1] + np.minimum(k, counts - 1)
        weights = formulas.data(np.where(k < counts, matrix.data[entries], 0.0))
        points = matrix.indices[entries]
        is_same = is_everything(points, matrix.shape[1])
        summand = source if is_same else formulas.at_points(source, points)
        summands.append(formula("*", weights, summand))
    return formulas.total(summands)
