"""Formulas that act point by point. Equal formulas are one object, so `is` compares them.

Whatever makes or rearranges an expression does so on these, and then writes its text. A `Graph`
cannot be written back, since its tables and shorthands have become operations.
"""

import ast
import collections
import functools
import hashlib
import itertools
import math
import re
import weakref
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix
from nlmm.expressions.syntax import MAX_LENGTH, length_without_tables, parse

# Stands for an infinite bound, as in np.minimum(x, np.inf), since models hold finite numbers only.
_HUGE = 1e300
_LONGEST_REPEATED = 24  # characters; a longer part that is used twice gets a definition
_DEEPEST_NESTING = 50  # well within the parser's limit
_LONGEST = MAX_LENGTH * 2 // 3  # leaves room for the numbers that replace data in the end
_SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "%"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}


@dataclass(frozen=True, eq=False)
class Formula:
    """An operator or function of the expression language with its operands, or else a leaf.

    The leaves "number", "text" (a name or a table) and "reduced" are the same at all points.
    "variables" and "data" hold a matrix with one row a point, which multiplies (x, u) or 1.
    """

    operation: str
    operands: tuple["Formula", ...] = ()
    value: Any = field(default=None, repr=False)


class FieldReduction(NamedTuple):
    """The sum or the maximum of a formula over its own points."""

    kind: str
    values: Formula
    n_points: int


_known: weakref.WeakValueDictionary[Any, Formula] = weakref.WeakValueDictionary()


def _leaf(operation: str, value: Any, key: Any) -> Formula:
    return _known.setdefault((operation, key), Formula(operation, value=value))


def number(value: float) -> Formula:
    value = float(np.clip(value, -_HUGE, _HUGE))
    return _leaf("number", value, value)


def text(content: str) -> Formula:
    return _leaf("text", content, content)


def reduced(kind: str, values: Formula, n_points: int) -> Formula:
    field = FieldReduction(kind, values, n_points)
    return _leaf("reduced", field, field)


ZERO = number(0)
ONE = number(1)


def formula(operation: str, *operands: Formula) -> Formula:
    """The operation on these operands. A sum or product leaves out what is neutral."""
    a, b = operands[0], operands[-1]
    if operation == "*" and ZERO in operands:
        return ZERO
    if (operation, a) in (("+", ZERO), ("*", ONE)):
        return b
    if (operation, b) in (("+", ZERO), ("*", ONE)):
        return a
    return _known.setdefault((operation, operands), Formula(operation, operands))


def total(parts: Iterable[Formula]) -> Formula:
    return functools.reduce(functools.partial(formula, "+"), parts, ZERO)


def product(factors: Iterable[Formula]) -> Formula:
    return functools.reduce(functools.partial(formula, "*"), factors, ONE)


def variables(matrix: Matrix) -> Formula:
    """The leaf `matrix @ (x, u)`."""
    return _matrix_leaf("variables", matrix)


def data(values: Array) -> Formula:
    """The leaf with these values at the points, or a number if they are all the same.

    The value of a single point stays data, so that the formulas which a loop over scalars makes
    have one shape, and can be stacked.
    """
    if (values == values[0]).all() and (len(values) > 1 or values[0] == 1):
        return number(values[0])
    return _matrix_leaf("data", sp.csr_array(np.clip(values, -_HUGE, _HUGE)[:, None]))


def _matrix_leaf(operation: str, matrix: Matrix) -> Formula:
    if matrix.nnz == 0:
        return ZERO
    matrix.sort_indices()
    digest = hashlib.sha256(matrix.data.tobytes())
    for indices in (matrix.indptr, matrix.indices):
        digest.update(indices.astype(np.int64))
    return _leaf(operation, matrix, (matrix.shape, digest.digest()))


def like(leaf: Formula, matrix: Matrix) -> Formula:
    """A leaf of the same kind with another matrix."""
    return variables(matrix) if leaf.operation == "variables" else data(matrix.toarray().ravel())


def steps(root: Formula) -> list[Formula]:
    """All parts of a formula, each once and after its operands."""
    done: dict[Formula, None] = {}
    stack = [root]
    while stack:
        waiting = [operand for operand in stack[-1].operands if operand not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def arguments(root: Formula) -> list[Formula]:
    """The leaves that differ from point to point."""
    return [step for step in steps(root) if step.operation in ("variables", "data")]


def replaced(root: Formula, replacements: Mapping[Formula, Formula]) -> Formula:
    """The formula with other formulas in place of some leaves."""
    new = dict(replacements)
    for step in steps(root):
        if step.operands:
            new[step] = formula(step.operation, *(new.get(part, part) for part in step.operands))
    return new.get(root, root)


def at_points(root: Formula, points: Array) -> Formula:
    """The formula at some of its points, which may repeat."""
    return replaced(root, {leaf: like(leaf, leaf.value[points]) for leaf in arguments(root)})


def shape_of(root: Formula) -> Formula:
    """What formulas have in common that differ only in the matrices of their leaves."""
    slots = {leaf: text(f"{leaf.operation} {k}") for k, leaf in enumerate(arguments(root))}
    return replaced(root, slots)


def namer(prefix: str, taken: Collection[str]) -> Callable[[int], str]:
    """Numbered names that are none of the taken ones."""
    while any(re.fullmatch(rf"{prefix}\d+", name) for name in taken):
        prefix += "_"
    return lambda index: f"{prefix}{index + 1}"


def read(expression: str) -> Formula:
    """The formula of an expression. Each of its free names and tables becomes a "text"."""
    defined: dict[str, Formula] = {}

    def formula_of(node: ast.expr) -> Formula:
        match node:
            case ast.Constant(value=int() | float() as value):
                return _leaf("number", float(value), float(value))
            case ast.Name(id=name):
                return defined.get(name) or text(name)
            case ast.UnaryOp(op=sign, operand=operand):
                unsigned = formula_of(operand)
                return formula("-", unsigned) if isinstance(sign, ast.USub) else unsigned
            case ast.BinOp(left=left, op=op, right=right):
                return formula(_SYMBOLS[type(op)], formula_of(left), formula_of(right))
            case ast.Compare(left=left, ops=ops, comparators=others):
                pairs = itertools.pairwise(map(formula_of, [left, *others]))
                tests = zip(ops, pairs, strict=True)
                return product(formula(_SYMBOLS[type(op)], *pair) for op, pair in tests)
            case ast.Call(func=ast.Name(id=name), args=operands):
                return formula(name, *map(formula_of, operands))
            case ast.NamedExpr(target=target, value=definition):
                return defined.setdefault(target.id, formula_of(definition))
            case ast.Tuple(elts=definitions_and_result):
                return [formula_of(part) for part in definitions_and_result][-1]
        return text(ast.unparse(node))

    return formula_of(parse(expression))


def written(root: Formula, names: Mapping[Formula, str], taken: Collection[str] = ()) -> str:
    """The text of an expression with these names for its arguments. It defines no taken name."""
    parts = steps(root)
    uses = collections.Counter(operand for part in parts for operand in part.operands)
    defined = namer("s", taken)
    texts = dict(names)
    depths: dict[Formula, int] = collections.defaultdict(int)
    definitions: list[str] = []
    for part in parts:
        if part in texts:
            continue
        texts[part] = _spelled(part, [texts[operand] for operand in part.operands])
        if part.operands:
            depths[part] = 1 + max(depths[operand] for operand in part.operands)
            is_repeated = uses[part] > 1 and len(texts[part]) > _LONGEST_REPEATED
            if is_repeated or depths[part] > _DEEPEST_NESTING:
                name = defined(len(definitions))
                definitions.append(f"{name} = {texts[part]}")
                texts[part] = name
                depths[part] = 0
    return "; ".join([*definitions, texts[root]])


def _spelled(part: Formula, operands: list[str]) -> str:
    if part.operation == "number":
        return f"({part.value!r})" if math.copysign(1, part.value) < 0 else repr(part.value)
    if part.operation == "text":
        return str(part.value)
    if part.operation == "reduced":  # until it is written out, only its length matters
        return str(part.value.kind)
    if part.operation.isidentifier():
        return f"{part.operation}({', '.join(operands)})"
    if len(operands) == 1:
        return f"({part.operation}{operands[0]})"
    left, right = operands
    if part.operation == "+" and part.operands[1].operation == "number" and right[0] == "(":
        return f"({left} - {-part.operands[1].value!r})"
    return f"({left} {part.operation} {right})"


def length(root: Formula) -> int:
    """That of its text, as MAX_LENGTH limits it."""
    names = {leaf: f"z{k}" for k, leaf in enumerate(arguments(root), start=1)}
    return length_without_tables(written(root, names))


def is_short_enough(root: Formula) -> bool:
    """Whether a traced formula will fit into the text of an expression."""
    return length(root) <= _LONGEST
