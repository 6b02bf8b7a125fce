"""Numbers, comments and expressions as C. Users' text never becomes code."""

import math
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nlmm.arrays import Array
from nlmm.expressions.expression import Expression
from nlmm.expressions.operations import OPERATIONS, Table

_LINE_WIDTH = 100
_COMMENT_LENGTH = 200
_NAME_LENGTH = 40  # C99 tells names apart by their first 63 characters, and we append to it


def number(value: float) -> str:
    """A literal that gives this double exactly."""
    if math.isnan(value):
        return "NAN"
    return repr(float(value)).replace("inf", "INFINITY")


def rows(values: Array) -> str:
    """The body of an array's initialiser. Each row of a matrix starts a line."""
    wrapper = textwrap.TextWrapper(_LINE_WIDTH, "    ", "    ", break_on_hyphens=False)
    lines = (" ".join(f"{number(v)}," for v in row) for row in np.atleast_2d(values).tolist())
    return "\n".join(map(wrapper.fill, lines))


def comment(text: str) -> str:
    """Printable ASCII that can neither end a comment, nor open one, nor form a trigraph."""
    text = " ".join(text.split())
    if len(text) > _COMMENT_LENGTH:
        text = text[:_COMMENT_LENGTH] + " ..."
    text = text.encode("unicode_escape").decode("ascii")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=\\)$", " ", text)


def identifier(text: str) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:_NAME_LENGTH]
    return name if name[:1].isalpha() else f"rom_{name}".rstrip("_")


@dataclass(frozen=True)
class Statements:
    lines: list[str]
    results: list[str]  # the operand that holds each expression's value after those lines
    operations: set[str]


def statements(
    expressions: Sequence[Expression],
    variables: Mapping[str, str],
    table_name: Callable[[Table], str],
    prefix: str = "t",
) -> Statements:
    """One line for each operation. What the expressions have in common is computed once.

    `variables` gives the C for each name, and `table_name` the array that holds a table.
    The names of the temporaries begin with `prefix`.
    """
    temporaries: dict[str, str] = {}  # by the code that computes them
    operations = set()
    results = []
    for expression in expressions:
        operands: dict[int, str] = {}
        for index, node in expression.steps.items():
            if node.operation == "number":
                literal = number(node.value)
                operands[index] = f"({literal})" if literal.startswith("-") else literal
            elif node.operation == "variable":
                operands[index] = variables[expression.variables[int(node.value)]]
            elif node.operation == "table":
                operands[index] = table_name(node.value)
            else:
                operations.add(node.operation)
                named = zip("abc", (operands[part] for part in node.operands), strict=False)
                code = OPERATIONS[node.operation].c.format_map(dict(named))
                operands[index] = temporaries.setdefault(code, f"{prefix}{len(temporaries) + 1}")
        results.append(operands[expression.root])
    lines = [f"const double {name} = {code};" for code, name in temporaries.items()]
    return Statements(lines, results, operations)
