"""Free parameters, and matrices that are sums of fixed parts with coefficients in them."""

import functools
import keyword
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeGuard

import scipy.sparse as sp

from nlmm.arrays import Matrix
from nlmm.errors import InputError, context, suggestion
from nlmm.expressions.expression import Expression
from nlmm.expressions.syntax import canonical

FIXED = "1"  # the coefficient of the part that no parameter changes


def is_variable_name(name: Any) -> bool:
    """Whether expressions can use it, without mistaking it for an input."""
    return (
        isinstance(name, str)
        and name.isidentifier()
        and not keyword.iskeyword(name)
        and not re.fullmatch(r"u\d+", name)
    )


def checked_mu(given: Mapping[str, float] | None) -> dict[str, float]:
    """The names and default values of a model's parameters."""
    if given is None:
        return {}
    _require_mapping(given)
    for name in given:
        if not is_variable_name(name) or name == "t":
            raise InputError(
                f"mu: {name!r} cannot name a parameter; use letters, digits and _, "
                "but not t, u1, u2, ... or one of Python's keywords"
            )
        spelled = unicodedata.normalize("NFKC", name)
        if spelled != name:
            raise InputError(f"mu: expressions read {name!r} as {spelled!r}, so spell it that way")
    return {name: _finite(name, value) for name, value in given.items()}


def updated_mu(present: Mapping[str, float], changes: Mapping[str, float]) -> dict[str, float]:
    """The values of all parameters, in the model's order, after some have been changed."""
    _require_mapping(changes)
    for name in changes:
        if name not in present:
            raise InputError(f"mu: unknown parameter '{name}': {suggestion(str(name), present)}")
    return {name: _finite(name, changes.get(name, value)) for name, value in present.items()}


def _require_mapping(given: Any) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"mu must map names to numbers, as in {{'kappa': 2}}, not {given!r:.60}")


def _finite(name: str, value: Any) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"mu: {name} must be a finite number, not {value!r:.60}")
    return float(value)


@functools.lru_cache(maxsize=1024)
def _read(coefficient: str, names: tuple[str, ...]) -> Expression:
    return Expression(coefficient, names)


def has_coefficients(given: Any) -> TypeGuard[Mapping[Any, Any]]:
    """Whether a matrix is given as {coefficient: part}. scipy's DOK format is a mapping too."""
    return isinstance(given, Mapping) and not sp.issparse(given)


def given_parts(given: Any) -> list[Any]:
    """The parts of what a user gave for a matrix, not yet checked."""
    if given is None:
        return []
    return list(given.values()) if has_coefficients(given) else [given]


class Affine(Mapping[str, Matrix]):
    """The sum of coefficient(mu) * part, as a mapping from each coefficient's text to its part."""

    def __init__(self, parts: Mapping[str, Matrix]) -> None:
        self._parts = dict(parts)

    @classmethod
    def checked(
        cls, given: Any, name: str, mu: Mapping[str, float], check: Callable[[Any, str], Matrix]
    ) -> "Affine":
        """From one matrix or {coefficient: matrix}. `check(part, its name)` converts each."""
        if not has_coefficients(given):
            return cls({FIXED: check(given, name)})
        if not given:
            raise InputError(f"{name} has no parts; give a matrix, or coefficients and matrices")
        total = cls({})
        for coefficient, part in given.items():
            with context(name):
                text = canonical(coefficient)
                _read(text, tuple(mu))
            total = total.plus({text: check(part, f"{name}[{text}]")})
        with context(name):
            total.coefficients(mu)
        return total

    def __getitem__(self, coefficient: str) -> Matrix:
        return self._parts[coefficient]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    @property
    def varies(self) -> bool:
        """Whether it is more than one fixed matrix."""
        return list(self) != [FIXED]

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.values())).shape

    def coefficients(self, mu: Mapping[str, float]) -> list[float]:
        """The value of each part's coefficient."""
        values = [float(_read(text, tuple(mu))(*mu.values())) for text in self]
        for text, value in zip(self, values, strict=True):
            if not math.isfinite(value):
                raise InputError(f"the coefficient {text} is not finite at mu = {dict(mu)}")
        return values

    def at(self, mu: Mapping[str, float]) -> Matrix:
        """The sum. A fixed matrix is not copied."""
        if not self.varies:
            return self[FIXED]
        pairs = zip(self.coefficients(mu), self.values(), strict=True)
        first, *others = (value * part for value, part in pairs)
        return sum(others, start=first)

    def map(self, linear: Callable[[Matrix], Matrix]) -> "Affine":
        """The image under a linear map, such as a projection."""
        return Affine({text: linear(part) for text, part in self.items()})

    def plus(self, other: Mapping[str, Matrix]) -> "Affine":
        parts = dict(self)
        for text, part in other.items():
            parts[text] = parts[text] + part if text in parts else part
        return Affine(parts)

    def as_given(self) -> Any:
        """One matrix if it is fixed, or else a dict, as the constructors take it."""
        return dict(self) if self.varies else self[FIXED]
