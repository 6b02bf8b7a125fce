"""The sizes and the storage of a MatrixModel, from whichever parts are given."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import as_matrix, as_real
from nlmm.errors import InputError
from nlmm.models.affine import given_parts
from nlmm.models.names import as_names
from nlmm.models.quadratic import Products
from nlmm.models.terms import Term

_ALWAYS_DENSE = 64  # up to this order, sparse storage saves no time
_DENSE_FILL = 0.25  # of n^2; from here on dense products are faster than sparse ones
_INPUT = re.compile(r"(?<![\w.])u([1-9]\d{0,3})\b")


def _shape(value: Any, name: str) -> tuple[int, ...]:
    return value.shape if hasattr(value, "shape") else as_real(value, name).shape


def state_count(given: Mapping[str, Any], terms: Sequence[Term]) -> int:
    """n, from the first part that leaves no doubt. `given` holds the constructor's arguments."""
    if isinstance(given["quadratic"], Products):
        return given["quadratic"].n_states
    for name in ("A", "E", "quadratic"):
        for part in given_parts(given[name]):
            return (_shape(part, name) or (1,))[0]
    for name in ("x0", "constant"):
        for part in given_parts(given[name]):
            return int(np.prod(_shape(part, name)))
    for index, term in enumerate(terms):
        return (_shape(term.into, f"nonlinear.{index}.into") or (1,))[0]
    for part in given_parts(given["B"]):
        return (_shape(part, "B") or (1,))[0]
    raise InputError("a model needs A, or another part that gives its number of states")


def input_count(given: Mapping[str, Any], terms: Sequence[Term], n: int, p: int | None) -> int:
    """m, from B, the names, D or the terms. Without any sign of an input there is none."""
    for part in given_parts(given["B"]):
        return int(as_matrix(part, "B", n, None).shape[1])
    if given["input_names"] is not None:
        return len(as_names(given["input_names"], "input_names"))
    for part in given_parts(given["D"]):
        if _shape(part, "D"):
            return int(as_matrix(part, "D", p, None).shape[1])
    for term in terms:
        for name, matrix in term.inputs.items():
            shape = _shape(matrix, f"inputs.{name}")
            return shape[1] if len(shape) == 2 else 1
    used = [int(number) for term in terms for number in _INPUT.findall(str(term.expression))]
    return max(used, default=0)


def output_count(given: Mapping[str, Any], output_terms: Sequence[Term], n: int) -> int | None:
    """p, from C or the output terms. None means that the outputs are B^T x."""
    for part in given_parts(given["C"]):
        return int(as_matrix(part, "C", None, n).shape[0])
    for index, term in enumerate(output_terms):
        return int(as_matrix(term.into, f"output_terms.{index}.into", None, None).shape[0])
    return None


def is_dense(given: Mapping[str, Any], terms: Sequence[Term], n: int) -> bool:
    """Whether f is given by dense arrays, and is either small or really full."""
    quadratic = given["quadratic"]
    matrices = [quadratic.into] if isinstance(quadratic, Products) else given_parts(quadratic)
    matrices += given_parts(given["A"])
    for term in terms:
        matrices += [term.into, *(G for G in term.arguments.values() if G is not None)]
    if any(sp.issparse(matrix) for matrix in matrices):
        return False
    matrices += [part for part in given_parts(given["E"]) if not sp.issparse(part)]
    return n <= _ALWAYS_DENSE or _entries(matrices) > _DENSE_FILL * n * n


def _entries(matrices: Iterable[Any]) -> int:
    try:
        return sum(int(np.count_nonzero(matrix)) for matrix in matrices)
    except ValueError:  # ragged rows, which the constructor then refuses by name
        return 0
