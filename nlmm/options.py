"""Typed options: one declaration gives validation, defaults, hashes and the reference page."""

import cmath
import contextlib
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator

from nlmm.errors import InputError, suggestion

T = TypeVar("T")


class Options(pydantic.BaseModel):
    """Base of every set of options. Attribute docstrings become the help text."""

    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(
                        f"unknown key '{key}': {suggestion(str(key), cls.model_fields)}"
                    )
        return given


def _real(value: Any) -> float:
    try:
        if not isinstance(value, bool | complex):
            return float(value) + 0.0  # -0.0 and 0.0 are one value, with one hash
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"expected a number, got {value!r:.60}")


def _complex(value: Any) -> complex | float:
    try:
        text = isinstance(value, str)
        number = complex(value.replace(" ", "").replace("i", "j") if text else value)
        if cmath.isfinite(number) and not isinstance(value, bool):
            return number if number.imag else number.real
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"expected a number such as 2 or 1+2j, got {value!r:.60}")


def _listed(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _order(value: Any) -> int | str:
    with contextlib.suppress(ValueError):
        if (number := _real(value)).is_integer() and number >= 1:
            return int(number)
    if not (isinstance(value, str) and value == "full"):
        raise ValueError(f"expected a whole number from 1 up, or 'full', got {value!r:.60}")
    return value


def _increasing(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"expected [low, high], got {ends}")
    return ends


Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_real)]
Positive = Annotated[Real, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=10**9), BeforeValidator(_real)]
Natural = Annotated[int, Field(ge=0, le=10**9), BeforeValidator(_real)]
Order = Annotated[int | str, PlainValidator(_order)]
# Written 1+2j. A real value stays a float, so that real arithmetic stays real.
Complex = Annotated[
    complex,
    PlainValidator(_complex),
    PlainSerializer(lambda z: str(z).strip("()") if isinstance(z, complex) else z),
]
# A list, or a single value where a list of one is meant.
Many = Annotated[list[T], Field(min_length=1), BeforeValidator(_listed)]
AnyNumberOf = Annotated[list[T], BeforeValidator(_listed)]  # the list may be empty
Interval = Annotated[Many[Real], AfterValidator(_increasing)]

_Model = TypeVar("_Model", bound=pydantic.BaseModel)


def validate(schema: type[_Model], given: Any) -> _Model:
    """`given` as a `schema`, or an InputError with each wrong key and what was expected."""
    try:
        return schema.model_validate(given)
    except pydantic.ValidationError as error:
        problems = [_explain(problem, given) for problem in error.errors()[:5]]
        raise InputError("; ".join(problems)) from None


def _explain(problem: Mapping[str, Any], given: Any) -> str:
    context, found = problem.get("ctx", {}), problem["input"]
    match problem["type"]:
        case "value_error":
            reason = str(context["error"])
        case "missing":
            reason = "is required"
        case "union_tag_not_found":
            reason = f"needs the key {context['discriminator']}"
        case "literal_error" | "union_tag_invalid":
            found = context.get("tag", found)
            choices = context.get("expected") or context["expected_tags"]
            names = choices.replace(" or ", ", ").replace("'", "").split(", ")
            reason = f"unknown value {found!r:.60}: {suggestion(str(found), names)}"
        case "model_type" | "model_attributes_type" | "dict_type":
            reason = f"expected keys with values, got {found!r:.60}"
        case _:
            reason = f"{problem['msg'].replace('Input should be', 'expected')}, got {found!r:.60}"
    key = _key(problem["loc"], given, missing=problem["type"] == "missing")
    return f"{key}: {reason}" if key else reason


def _key(location: tuple[Any, ...], given: Any, missing: bool) -> str:
    """The dotted key as the user wrote it, without the labels that pydantic gives to unions."""
    parts = []
    for index, part in enumerate(location):
        in_list = isinstance(given, list) and isinstance(part, int) and part < len(given)
        if in_list or (isinstance(given, Mapping) and part in given):
            given = given[part]
        elif not (missing and index == len(location) - 1):
            continue
        parts.append(str(part))
    return ".".join(parts)
