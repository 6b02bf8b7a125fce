"""An expression as a sum of products, each of a coefficient in u and mu and a pointwise rest."""

import ast
import copy
from collections import defaultdict
from collections.abc import Collection, Mapping

from nlmm.errors import InputError
from nlmm.expressions.syntax import MAX_LENGTH, MAX_LENGTH_WITH_TABLES, length_without_tables, parse
from nlmm.models.affine import FIXED

# The factors of each coefficient, in alphabetical order, and the text of what they multiply.
_Sum = dict[tuple[str, ...], str]

_MOST_SUMMANDS = 64  # each may cost the ROM a matrix; a product with more is left whole
_LARGEST_POWER = 4  # of a sum that is multiplied out; higher ones would cancel too many digits


def separated(
    text: str, scalars: Collection[str], vectors: Collection[str], sums: Mapping[str, _Sum]
) -> dict[str, str]:
    """{coefficient: rest}, such that the expression is the sum of coefficient * rest.

    A coefficient has only the names in `scalars`. A rest has those too where they cannot be
    taken out, as in exp(u1 * z). `sums` gives the vectors that are such sums themselves.
    """
    tree = parse(text)
    *definitions, result = tree.elts if isinstance(tree, ast.Tuple) else [tree]
    reader = _Reader(scalars, vectors, sums)
    for definition in definitions:
        assert isinstance(definition, ast.NamedExpr)
        reader.define(definition.target.id, definition.value)
    return {
        " * ".join(factors) or FIXED: "; ".join([*reader.definitions, rest])
        for factors, rest in reader.read(result).items()
    }


class _Reader(ast.NodeTransformer):
    def __init__(
        self, scalars: Collection[str], vectors: Collection[str], sums: Mapping[str, _Sum]
    ) -> None:
        self.definitions: list[str] = []
        self._scalars = set(scalars)  # these two grow by the defined names that depend on them
        self._vectors = set(vectors)
        self._sums = dict(sums)
        self._scalar_texts: dict[str, str] = {}  # of the definitions that have no vector

    def define(self, name: str, value: ast.expr) -> None:
        self.definitions.append(f"{name} = {ast.unparse(value)}")
        parts = self.read(value)
        if set(parts) != {()}:
            self._sums[name] = parts
        if self._uses(value, self._scalars):
            self._scalars.add(name)
        if self._uses(value, self._vectors):
            self._vectors.add(name)
        else:
            self._scalar_texts[name] = self._without_definitions(value)

    def read(self, node: ast.expr) -> _Sum:
        parts = self._multiplied_out(node)
        if parts is not None and len(parts) <= _MOST_SUMMANDS:
            return {factors: _short(rest) for factors, rest in parts.items()}
        if self._uses(node, self._scalars) and not self._uses(node, self._vectors):
            return {(self._without_definitions(node),): "1"}
        return {(): f"({ast.unparse(node)})"}

    def _multiplied_out(self, node: ast.expr) -> _Sum | None:
        match node:
            case ast.Name(id=name) if name in self._sums:
                return self._sums[name]
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.read(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _negative(self.read(operand))
            case ast.BinOp(left=left, op=ast.Add(), right=right):
                return _sum([*self.read(left).items(), *self.read(right).items()])
            case ast.BinOp(left=left, op=ast.Sub(), right=right):
                return _sum([*self.read(left).items(), *_negative(self.read(right)).items()])
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return _product(self.read(left), self.read(right))
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return _product(self.read(left), self._reciprocal(right))
            case ast.BinOp(left=base, op=ast.Pow(), right=ast.Constant(value=int() as power)):
                if 1 <= power <= _LARGEST_POWER and self._uses(base, self._vectors):
                    return _power(self.read(base), power)
        return None

    def _reciprocal(self, node: ast.expr) -> _Sum:
        if self._uses(node, self._scalars) and not self._uses(node, self._vectors):
            return {(f"(1 / {self._without_definitions(node)})",): "1"}
        parts = self.read(node)
        if len(parts) > 1:
            return {(): f"(1 / ({ast.unparse(node)}))"}
        ((factors, rest),) = parts.items()
        return {tuple(f"(1 / {factor})" for factor in factors): f"(1 / {rest})"}

    def _uses(self, node: ast.expr, names: Collection[str]) -> bool:
        return any(isinstance(part, ast.Name) and part.id in names for part in ast.walk(node))

    def _without_definitions(self, node: ast.expr) -> str:
        text = ast.unparse(self.visit(copy.deepcopy(node)))
        return _short(text if text.isidentifier() else f"({text})")

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return ast.Name(self._scalar_texts.get(node.id, node.id))


def _short(text: str) -> str:
    if length_without_tables(text) > MAX_LENGTH or len(text) > MAX_LENGTH_WITH_TABLES:
        raise InputError("multiplied out, the expression is too long")
    return text


def _negative(parts: _Sum) -> _Sum:
    return {factors: f"(-{rest})" for factors, rest in parts.items()}


def _sum(summands: list[tuple[tuple[str, ...], str]]) -> _Sum:
    rests = defaultdict(list)
    for factors, rest in summands:
        rests[factors].append(rest)
    return {
        factors: texts[0] if len(texts) == 1 else f"({' + '.join(texts)})"
        for factors, texts in rests.items()
    }


def _product(left: _Sum, right: _Sum) -> _Sum:
    return _sum(
        [
            (tuple(sorted(first + second)), f"({a} * {b})")
            for first, a in left.items()
            for second, b in right.items()
        ]
    )


def _power(base: _Sum, power: int) -> _Sum | None:
    if set(base) == {()}:
        return None
    result = base
    for _ in range(power - 1):
        result = _product(result, base)
        if len(result) > _MOST_SUMMANDS:
            return None
    return result
