"""The grammar of expressions: a whitelist over Python's syntax tree. Nothing is executed."""

import ast
import functools
import math
import re
import sys
import warnings
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from nlmm.errors import InputError

MAX_LENGTH = 10_000  # characters, not counting those of tables
MAX_LENGTH_WITH_TABLES = 4_000_000  # room for a bicubic spline on a grid of 100 by 100
MAX_DEPTH = 200  # Python's own parser stops near this depth

_LONGEST_QUOTE = 80  # characters of an expression that a message shows
_LARGEST_WHOLE_NUMBER = 1e15  # above this, a number reads better with an exponent

OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "div",
    ast.Pow: "pow",
    ast.Mod: "mod",
    ast.Lt: "less",
    ast.LtE: "at_most",
    ast.Gt: "greater",
    ast.GtE: "at_least",
    ast.Eq: "equal",
    ast.NotEq: "unequal",
}
# The functions that take lists of numbers, and how each is written.
TABLE_FORMS = {
    "interp": "a table is written interp(x, [knots, ...], [values, ...]), "
    "and a map interp(x, y, [knots of x], [knots of y], [[values], ...])",
    "spline": "a spline is written spline(x, [knots, ...], [[coefficients], ...]), "
    "or spline(x, y, [knots of x], [knots of y], [[[[coefficients], ...]]])",
}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{MULTIPLICATION SIGN}": "*"}
)
_LISTS_OF_NUMBERS = re.compile(r"\[[-+0-9.eE,\s\[\]]*")


def shown(text: str) -> str:
    """An expression as messages quote it."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def length_without_tables(text: str) -> int:
    """The length that MAX_LENGTH limits."""
    return len(_LISTS_OF_NUMBERS.sub("[]", text))


def parse(text: str) -> ast.expr:
    """The tree of `text`: only numbers, names, arithmetic, comparisons and plain calls.

    Definitions may come first, as in "a = t - 1; a * exp(a)". The tree is then a tuple of named
    expressions, followed by the result.
    """
    plain = " ".join(_checked_length(text).translate(_TYPOGRAPHY).split())
    *definitions, result = plain.split(";")
    parts: list[ast.expr] = []
    for definition in definitions:
        name, equals, value = (part.strip() for part in definition.partition("="))
        target = _read(name, text) if equals and name.isidentifier() else None
        if not isinstance(target, ast.Name):
            raise InputError(
                f"cannot read the expression {shown(text)}: "
                "only a definition, NAME = ..., may stand before a ';'"
            )
        parts.append(ast.NamedExpr(target, _read(value, text)))
    tree = _read(result.strip(), text)
    return ast.Tuple([*parts, tree], ast.Load()) if parts else tree


def _checked_length(text: str) -> str:
    if len(text) > MAX_LENGTH_WITH_TABLES:
        limit = MAX_LENGTH_WITH_TABLES
    elif length_without_tables(text) > MAX_LENGTH:
        limit = MAX_LENGTH
    else:
        return text
    raise InputError(f"the expression {shown(text)} is longer than {limit} characters")


def _read(part: str, text: str) -> ast.expr:
    """The checked tree of one part of `text` between semicolons."""
    too_deep = InputError(f"the expression {shown(text)} is nested deeper than {MAX_DEPTH} levels")
    try:
        if "#" in part:
            raise SyntaxError("'#' is not allowed")
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(part, mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise too_deep from None
        reason = getattr(error, "msg", error)
        raise InputError(f"cannot read the expression {shown(text)}: {reason}") from None
    level = [tree]
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in _operands(node, text)]
        if not level:
            return tree
    raise too_deep


def _operands(node: ast.expr, text: str) -> list[ast.expr]:
    """The children of a node that the grammar allows. Any other node is refused."""
    match node:
        case ast.Constant(value=float() | int() as value) if not isinstance(value, bool):
            if value > sys.float_info.max:
                raise InputError(f"a number in the expression {shown(text)} is too large")
            # One spelling for each number, so that 1e-2 and 0.01, or 1.0 and 1, hash alike.
            is_whole = value == int(value) and value < _LARGEST_WHOLE_NUMBER
            node.value = int(value) if is_whole else float(value)
            return []
        case ast.Name():
            return []
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return [node.operand]
        case ast.BinOp() if type(node.op) in OPERATORS:
            return [node.left, node.right]
        case ast.Compare() if all(type(op) in OPERATORS for op in node.ops):
            return [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name in TABLE_FORMS:
            return [leaf for argument in node.args for leaf in _entries(argument, text)]
        case ast.Call(func=ast.Name(), keywords=[]):
            return node.args
    hint = ""
    if isinstance(node, ast.Tuple):
        hint = " (the decimal mark is a point)"
    elif isinstance(node, ast.IfExp):
        hint = " (a choice is written where(condition, a, b))"
    elif isinstance(node, ast.List):
        hint = f" ({TABLE_FORMS['interp']})"
    raise InputError(
        f"the expression {shown(text)} may hold only numbers, names, + - * / ** %, "
        f"< <= > >= == != and function calls{hint}"
    )


def _entries(node: ast.expr, text: str) -> list[ast.expr]:
    """The numbers in a list, which may be nested, or else the node itself."""
    if not isinstance(node, ast.List):
        return [node]
    if not all(isinstance(entry, ast.List) or _is_number(entry) for entry in node.elts):
        raise InputError(f"a table in the expression {shown(text)} may hold only numbers")
    return [leaf for entry in node.elts for leaf in _entries(entry, text)]


def _is_number(node: ast.expr) -> bool:
    unsigned = node.operand if isinstance(node, ast.UnaryOp) else node
    return isinstance(unsigned, ast.Constant)


def _spelled(tree: ast.expr) -> str:
    if isinstance(tree, ast.Tuple):
        return "; ".join(_spelled(part) for part in tree.elts)
    if isinstance(tree, ast.NamedExpr):
        return f"{tree.target.id} = {ast.unparse(tree.value)}"
    return ast.unparse(tree)


def canonical(value: Any) -> str:
    """A number or an expression, in the one spelling that is hashed and stored."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"expected a number or an expression, got {value!r:.60}")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"expected a finite number, got {value}")
    return _respelled(str(value))


@functools.lru_cache(maxsize=1024)
def _respelled(text: str) -> str:
    return _spelled(parse(text))


def _free_uses(tree: ast.expr) -> list[ast.Name]:
    """Each use of a name that is neither a function nor defined in the expression itself."""
    nodes = list(ast.walk(tree))
    functions = {node.func for node in nodes if isinstance(node, ast.Call)}
    defined = {node.target.id for node in nodes if isinstance(node, ast.NamedExpr)}
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in functions]
    return [node for node in names if node.id not in defined]


def free_names(text: str) -> set[str]:
    """The names that an expression needs values for, `pi` and `e` among them."""
    return {node.id for node in _free_uses(parse(text))}


def substituted(text: str, values: Mapping[str, float]) -> str:
    """The expression with numbers in place of these names."""
    tree = parse(text)
    for node in _free_uses(tree):
        if node.id in values:
            node.id = f"({float(values[node.id])!r})"
    return canonical(_spelled(tree))


ExpressionText = Annotated[str, BeforeValidator(canonical)]
