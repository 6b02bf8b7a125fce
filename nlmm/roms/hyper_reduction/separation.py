"""An expression as a sum of products, each of a coefficient in u and mu and a pointwise rest."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from nlmm.expressions import formulas
from nlmm.expressions.formulas import ONE, ZERO, Formula, formula
from nlmm.expressions.syntax import canonical

_Factors = tuple[Formula, ...]  # of a coefficient, in alphabetical order
_Sum = dict[_Factors, Formula]  # what each coefficient multiplies

_MOST_SUMMANDS = 64  # each may cost the ROM a matrix; a product with more is left whole
_POWERS = (1, 2, 3, 4)  # of a sum that are multiplied out; higher ones would cancel too many digits


def separated(
    text: str,
    scalars: Collection[str],
    vectors: Collection[str],
    sums: Mapping[str, Mapping[tuple[str, ...], str]],
) -> dict[str, str]:
    """{coefficient: rest}, such that the expression is the sum of coefficient * rest.

    A coefficient has only the names in `scalars`. A rest has those too where they cannot be
    taken out, as in exp(u1 * z). `sums` gives the vectors that are such sums themselves.
    """
    root = formulas.read(text)
    steps = formulas.steps(root)
    coefficients = _depending_on(scalars, steps) - _depending_on(vectors, steps)
    known = {formulas.text(name): _of_names(parts) for name, parts in sums.items()}
    for step in steps:
        parts = known.get(step) or _multiplied_out(step, known, coefficients)
        if parts is None or len(parts) > _MOST_SUMMANDS:
            parts = {(step,): ONE} if step in coefficients else {(): step}
        known[step] = parts

    taken = [*scalars, *vectors, *(name for parts in sums.values() for name in parts.values())]

    def text_of(part: Formula) -> str:
        return canonical(formulas.written(part, {}, taken))

    # A product that was left whole may be the same coefficient as its factors are.
    summands = _sum(((formulas.product(factors),), rest) for factors, rest in known[root].items())
    return {text_of(coefficient): text_of(rest) for (coefficient,), rest in summands.items()}


def _depending_on(names: Collection[str], steps: Sequence[Formula]) -> set[Formula]:
    found = set(map(formulas.text, names))
    for step in steps:
        if not found.isdisjoint(step.operands):
            found.add(step)
    return found


def _of_names(parts: Mapping[tuple[str, ...], str]) -> _Sum:
    name = formulas.text
    return {tuple(map(name, factors)): name(rest) for factors, rest in parts.items()}


def _multiplied_out(
    step: Formula, known: Mapping[Formula, _Sum], coefficients: Collection[Formula]
) -> _Sum | None:
    """A step from the sums of its operands. None if nothing can be taken out of it."""
    if all(known[operand] == {(): operand} for operand in step.operands):
        return None
    match step.operation, step.operands:
        case "-", [a]:
            return _negative(known[a])
        case "-", [a, b]:
            return _sum([*known[a].items(), *_negative(known[b]).items()])
        case "+", [a, b]:
            return _sum([*known[a].items(), *known[b].items()])
        case "*", [a, b]:
            return _product(known[a], known[b])
        case "/", [a, b] if b in coefficients:
            return _product(known[a], {(_reciprocal(b),): ONE})
        case "/", [a, b] if len(known[b]) > 1:
            return _product(known[a], {(): _reciprocal(b)})
        case "/", [a, b]:
            ((factors, rest),) = known[b].items()
            return _product(known[a], {tuple(map(_reciprocal, factors)): _reciprocal(rest)})
        case "**", [a, b] if b.value in _POWERS and a not in coefficients:
            return _power(known[a], int(b.value))
    return None


def _reciprocal(part: Formula) -> Formula:
    return formula("/", ONE, part)


def _negative(parts: _Sum) -> _Sum:
    return {factors: formula("-", rest) for factors, rest in parts.items()}


def _sum(summands: Iterable[tuple[_Factors, Formula]]) -> _Sum:
    total: _Sum = {}
    for factors, rest in summands:
        total[factors] = formula("+", total.get(factors, ZERO), rest)
    return total


def _product(left: _Sum, right: _Sum) -> _Sum:
    return _sum(
        (_in_order(first + second), formula("*", a, b))
        for first, a in left.items()
        for second, b in right.items()
    )


def _in_order(factors: _Factors) -> _Factors:
    return tuple(sorted(factors, key=lambda factor: formulas.written(factor, {})))


def _power(base: _Sum, power: int) -> _Sum | None:
    result = base
    for _ in range(power - 1):
        result = _product(result, base)
        if len(result) > _MOST_SUMMANDS:
            return None
    return result
