"""Numbers, comments and expressions as C. Users' text never becomes code."""

import math
import re
import textwrap
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import UnsupportedError
from nlmm.expressions.expression import Expression
from nlmm.expressions.operations import OPERATIONS, Table

_LINE_WIDTH = 100
_COMMENT_LENGTH = 200
_NAME_LENGTH = 100  # it is also part of the names of files
_CALL = re.compile(r"\b(\w+)\(")
_NOT_FROM_LIBM = {"isnan", "isfinite", "find_piece"}
LIBM = sorted({name for op in OPERATIONS.values() for name in _CALL.findall(op.c)} - _NOT_FROM_LIBM)


def number(value: float) -> str:
    """A literal that gives this double exactly."""
    if math.isnan(value):
        return "NAN"
    return repr(float(value)).replace("inf", "INFINITY")


@dataclass(frozen=True)
class Precision:
    """A floating-point type of C. Code in floats holds no double, which a chip may only emulate."""

    type: str
    suffix: str  # of its literals, and of its functions in libm
    limits: np.finfo

    def number(self, value: float) -> str:
        if not (self.suffix and math.isfinite(value)):
            return number(value)
        if abs(value) > float(self.limits.max):
            raise UnsupportedError(
                f"this model holds the number {value:.3g}, which is too large for single "
                "precision; give it other units, or keep precision='double'"
            )
        return str(np.float32(value)) + self.suffix

    def rows(self, values: Array) -> str:
        """The body of an array's initialiser. Each row of a matrix starts a line."""
        wrapper = textwrap.TextWrapper(_LINE_WIDTH, "    ", "    ", break_on_hyphens=False)
        rows = np.atleast_2d(values).tolist()
        return "\n".join(wrapper.fill(" ".join(f"{self.number(v)}," for v in row)) for row in rows)

    def function(self, name: str) -> str:
        return name + self.suffix if name in LIBM else name

    def operation(self, name: str) -> str:
        """Its C in this type, with the operands still to be filled in."""
        code = OPERATIONS[name].c.replace("(double)", f"({self.type})")
        code = re.sub(r"\d\.\d+", lambda literal: literal[0] + self.suffix, code)
        return _CALL.sub(lambda call: self.function(call[1]) + "(", code)


PRECISIONS = {
    "double": Precision("double", "", np.finfo(np.float64)),
    "single": Precision("float", "f", np.finfo(np.float32)),
}


def comment(text: str) -> str:
    """Printable ASCII that can neither end a comment, nor open one, nor form a trigraph."""
    text = " ".join(text.split())
    if len(text) > _COMMENT_LENGTH:
        text = text[:_COMMENT_LENGTH] + " ..."
    text = text.encode("unicode_escape").decode("ascii")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=\\)$", " ", text)


def identifier(text: str) -> str:
    """A name for C. Where letters of the text are lost, a checksum keeps it apart from others."""
    whole = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")
    name = whole[:_NAME_LENGTH].rstrip("_")
    name = name if name[:1].isalpha() else f"rom_{name}".rstrip("_")
    return name if text.isascii() and len(whole) <= _NAME_LENGTH else with_checksum(name, text)


def with_checksum(name: str, text: str) -> str:
    return f"{name}_{zlib.crc32(text.encode(errors='replace')):08x}"


def without_comments(code: str) -> str:
    code = re.sub(r"^ */\*(?:(?!\*/).)*\*/\n", "", code, flags=re.DOTALL | re.MULTILINE)
    return re.sub(r"\n{3,}", "\n\n", re.sub(r" */\*.*?\*/", "", code))


def with_own_names(code: str, suffix: str) -> str:
    """Code without comments, with a suffix on each name that it defines for its file alone."""
    definitions = r"^static [^(\[=]*?(\w+)[(\[]|^#define (\w+)|^(?:typedef .*|\}) (\w+);"
    names = {"".join(groups) for groups in re.findall(definitions, code, flags=re.MULTILINE)}
    not_a_member = r"(?<!->)(?<![.\w])\w+"
    return re.sub(not_a_member, lambda word: word[0] + suffix * (word[0] in names), code)


@dataclass(frozen=True)
class Statements:
    lines: list[str]
    results: list[str]  # the operand that holds each expression's value after those lines
    operations: set[str]


def statements(
    expressions: Sequence[Expression],
    variables: Mapping[str, str],
    table_name: Callable[[Table], str],
    precision: Precision,
    prefix: str = "t",
) -> Statements:
    """One line for each operation. What the expressions have in common is computed once.

    `variables` gives the C for each name, and `table_name` the array that holds a table.
    The names of the temporaries begin with `prefix`.
    """
    temporaries: dict[str, str] = {}  # by the code that computes them
    operations = set()

    def of_constant(value: float | Table) -> str:
        if isinstance(value, Table):
            return table_name(value)
        literal = precision.number(value)
        return f"({literal})" if literal.startswith("-") else literal

    def of_operation(name: str, operands: list[str]) -> str:
        operations.add(name)
        code = precision.operation(name).format_map(dict(zip("abc", operands, strict=False)))
        return temporaries.setdefault(code, f"{prefix}{len(temporaries) + 1}")

    def result_of(g: Expression) -> str:
        return g.interpreted(lambda k: variables[g.variables[k]], of_constant, of_operation)

    results = [result_of(g) for g in expressions]
    lines = [f"const real {name} = {code};" for code, name in temporaries.items()]
    return Statements(lines, results, operations)
