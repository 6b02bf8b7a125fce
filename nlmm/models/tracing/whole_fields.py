"""The sum or the maximum of a whole field, as one scalar of any number of points.

Such a scalar is a leaf of formulas, like a parameter. In the end it is written into a term's
expression as `sum_over_points` or `max_over_points`.
"""

import contextlib
import contextvars
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from nlmm.expressions import formulas
from nlmm.expressions.formulas import ONE, FieldReduction, Formula, formula
from nlmm.models.tracing.forms import (
    VARIABLES,
    Form,
    Key,
    check_entries,
    filled_rows,
    from_entries,
    scattering,
)
from nlmm.models.tracing.merging import Part

FEW = 8  # so many scalars are reduced one by one
# A function of a sum of k nonlinear values can be written out, with k copies of their formula.
# This is the largest k; a longer sum would not fit into an expression.
WIDEST_SUM = 100

_in_output = contextvars.ContextVar("in_output", default=False)


@contextlib.contextmanager
def tracing(is_output: bool) -> Iterator[None]:
    token = _in_output.set(is_output)
    try:
        yield
    finally:
        _in_output.reset(token)


def in_output() -> bool:
    return _in_output.get()


def is_long(count: int, n_lines: int) -> bool:
    """Whether lines of so many entries are reduced as a whole, and not written out.

    The equations write out all they can, since the kernels and C take only such terms there.
    """
    return count > (FEW if in_output() and n_lines <= FEW else WIDEST_SUM)


def scalar(leaf: Formula, row: int, size: int) -> Form:
    """The vector with this scalar in one row."""
    return Form.constant(1.0 * (np.arange(size) == row), leaf)


def is_wide(form: Form, *, counts_linear: bool = False) -> bool:
    """Whether it is a few sums of many nonlinear values, or of many values of any kind."""
    blocks = form.blocks.items() if form.size <= FEW else ()
    widths = [np.diff(m.indptr).max() for key, m in blocks if key.is_nonlinear or counts_linear]
    return is_long(max(widths, default=0), form.size)


def collapsed_if_wide(form: Form) -> Form:
    return collapsed(form) if is_wide(form) else form


def collapsed(form: Form) -> Form:
    """The same few entries, with each sum over a field held as one scalar."""
    result = Form(form.size, {key: m for key, m in form.blocks.items() if key.source is ONE})
    for key, matrix in form.blocks.items():
        if key.source is ONE:
            continue
        for row in filled_rows(matrix):
            entries = matrix[[row]]
            count = entries.nnz
            if key.source is VARIABLES:
                shape = (count, matrix.shape[1])
                rows = from_entries(entries.data, np.arange(count), entries.indices, shape)
                summands = formulas.variables(rows)
            else:
                values = formulas.at_points(key.source, entries.indices)
                summands = formula("*", formulas.data(entries.data), values)
            total = formulas.reduced("sum_over_points", summands, count)
            result += scalar(formula("*", key.coefficient, total), int(row), form.size)
    return result


def has_any(root: Formula) -> bool:
    return any(step.operation == "reduced" for step in formulas.steps(root))


def check_coupling(form: Form) -> None:
    """In the Jacobian, a row that holds such a scalar has an entry for each point of its field."""
    if in_output():
        return
    for key, matrix in form.blocks.items():
        check_entries(len(filled_rows(matrix)) * max(map(_most_points, key)))


def as_part(key: Key, matrix: sp.csr_array) -> Part:
    """A block that holds such scalars, with as many points as the largest of their fields has."""
    source, into = key.source, matrix
    if source is VARIABLES:
        rows = filled_rows(matrix)
        source = formulas.variables(matrix[rows])
        into = scattering(rows, matrix.shape[0])
    root = formula("*", key.coefficient, source)
    count = max(into.shape[1], _most_points(root))
    wider = sp.csr_array((into.data, into.indices, into.indptr), shape=(into.shape[0], count))
    return Part(_written_out(root, into.shape[1], count), wider)


def _scalars(root: Formula) -> dict[Formula, FieldReduction]:
    return {step: step.value for step in formulas.steps(root) if step.operation == "reduced"}


def _most_points(root: Formula) -> int:
    fields = _scalars(root).values()
    return max((max(field.n_points, _most_points(field.values)) for field in fields), default=0)


def _written_out(root: Formula, own: int, count: int) -> Formula:
    """A formula of `own` points at `count` of them. The last repeats, and adds nothing to a sum."""
    calls = {}
    for leaf, field in _scalars(root).items():
        values = _written_out(field.values, field.n_points, count)
        if field.kind == "sum_over_points":
            values = formula("*", formulas.data(1.0 * (np.arange(count) < field.n_points)), values)
        calls[leaf] = formula(field.kind, values)
    padded = formulas.at_points(root, np.minimum(np.arange(count), own - 1))
    return formulas.replaced(padded, calls)
