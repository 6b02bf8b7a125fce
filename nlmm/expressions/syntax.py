"""The grammar of expressions: a whitelist over Python's syntax tree. Nothing is executed."""

import ast
import functools
import math
import warnings
from typing import Annotated, Any

from pydantic import BeforeValidator

from nlmm.errors import InputError

MAX_LENGTH = 10_000
MAX_DEPTH = 200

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
}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{MULTIPLICATION SIGN}": "*"}
)


def shown(text: str) -> str:
    """An expression as messages quote it."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def parse(text: str) -> ast.expr:
    """The tree of `text`: only numbers, names, arithmetic, comparisons and plain calls."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression {shown(text)} is longer than {MAX_LENGTH} characters")
    too_deep = InputError(f"the expression {shown(text)} is nested deeper than {MAX_DEPTH} levels")
    try:
        if "#" in text:
            raise SyntaxError("'#' is not allowed")
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.translate(_TYPOGRAPHY).split()), mode="eval").body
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
    match node:
        case ast.Constant(value=float() | int() as value) if not isinstance(value, bool):
            if abs(value) > 1.7e308:
                raise InputError(f"a number in the expression {shown(text)} is too large")
            # One spelling for each number, so that 1e-2 and 0.01, or 1.0 and 1, hash alike.
            node.value = int(value) if value == int(value) and value < 1e15 else float(value)
            return []
        case ast.Name():
            return []
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return [node.operand]
        case ast.BinOp() if type(node.op) in OPERATORS:
            return [node.left, node.right]
        case ast.Compare() if all(type(op) in OPERATORS for op in node.ops):
            return [node.left, *node.comparators]
        case ast.Call(func=ast.Name(), keywords=[]):
            return node.args
    hint = " (the decimal mark is a point)" if isinstance(node, ast.Tuple) else ""
    raise InputError(
        f"the expression {shown(text)} may hold only numbers, names, + - * / ** %, "
        f"< <= > >= and function calls{hint}"
    )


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
    return ast.unparse(parse(text))


Formula = Annotated[str, BeforeValidator(canonical)]
