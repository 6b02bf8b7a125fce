"""What the heading of a table's column says: a name, a unit, and whether it is the time."""

import re
from dataclasses import dataclass

_BRACKETS = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))")
_TIME_WORDS = {"time", "zeit", "temps", "tiempo", "tempo", "tijd", "tid", "timestamp"}
_SECONDS = {"s", "sec", "secs", "second", "seconds"}
_TIME_UNITS = _SECONDS | {"ns", "us", "µs", "ms", "min", "minutes", "h", "hr", "hours", "d", "days"}
_UNIT_BEHIND = re.compile(rf"(.+?)(?:\s*/\s*|_| in )({'|'.join(_TIME_UNITS)})")
_TEMPERATURE_UNITS = {"K", "°C", "°F"}
_SPELLINGS = {"deg": "°", "º": "°", "℃": "°C", "²": "2", "³": "3", "μ": "µ", "ohm": "Ω", "Ohm": "Ω"}
_NUMBERED_INPUT = re.compile(r"u_?([0-9]{1,6})\b.*", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    text: str  # as it was written
    name: str
    unit: str

    @classmethod
    def of(cls, text: str, unit: str = "") -> "Heading":
        """`unit` is what a row of units has below the heading."""
        if found := _BRACKETS.fullmatch(text):
            return cls(text, found[1], (found[2] or found[3] or "").strip())
        # Only behind a word for the time: T_s is a surface's temperature.
        if (found := _UNIT_BEHIND.fullmatch(text)) and _says_time(found[1]):
            return cls(text, found[1], found[2])
        return cls(text, text, unit.strip("[]() "))

    @property
    def is_temperature(self) -> bool:
        return plain_unit(self.unit) in _TEMPERATURE_UNITS

    @property
    def is_time(self) -> bool:
        """Whether it can be nothing else. A capital T is the time only with a unit of time."""
        is_named_so = _says_time(self.name) or self.name.lower() in _SECONDS - {"s"}
        has_unit = self.name in ("T", "") and self.unit in _TIME_UNITS
        return (is_named_so or has_unit) and not self.is_temperature

    @property
    def mentions_time(self) -> bool:
        """As `Test_Time` does, which may be the time, and `dead time`, which is not."""
        return self.is_time or not _TIME_WORDS.isdisjoint(re.split(r"[\W_]+", self.name.lower()))

    @property
    def is_not_in_seconds(self) -> bool:
        return self.unit in _TIME_UNITS - _SECONDS

    @property
    def input_number(self) -> int | None:
        """That of u1, u2, ..."""
        found = _NUMBERED_INPUT.fullmatch(self.text)
        return int(found[1]) if found else None


def _says_time(name: str) -> bool:
    return name == "t" or name.lower() in _TIME_WORDS


def is_time_unit(text: str) -> bool:
    return text.lower() in _TIME_UNITS


def plain_unit(unit: str) -> str:
    """In one spelling, so that N*m is N m, and m^3 is m³."""
    for spelling, plain in _SPELLINGS.items():
        unit = unit.replace(spelling, plain)
    return "1" if unit == "-" else re.sub(r"[\s*^.·]", "", unit)


def matching(name: str, headings: list[Heading]) -> list[int]:
    """The columns that are headed so. Case and separators count only where they tell two apart."""

    def loosely(text: str) -> str:
        return re.sub(r"[\s_-]+", "", text.casefold())

    bare = Heading.of(name).name  # a model's own name may end in a unit, as PyBaMM's do
    for fits in (
        lambda heading: heading.text == name,
        lambda heading: heading.name == bare,
        lambda heading: loosely(heading.name) == loosely(bare),
    ):
        if found := [index for index, heading in enumerate(headings) if fits(heading)]:
            return found
    return []
