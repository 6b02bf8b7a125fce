"""Measured signals in CSV files: which column is the time, and which belongs to which input."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import InputError, listed, notify, suggestion
from nlmm.io.headings import Heading, matching, plain_unit
from nlmm.io.tables import read_numbers
from nlmm.models.names import numbered


@dataclass(frozen=True)
class Input:
    name: str
    unit: str = ""


@dataclass(frozen=True)
class Columns:
    """The columns of a file that may be inputs. Without a header they are called u1, u2, ..."""

    path: Path
    headings: list[Heading]
    values: Array  # (rows, columns)
    has_header: bool

    def find(self, name: str) -> int | None:
        found = matching(name, self.headings)
        if len(found) > 1:
            raise InputError(f"{self.path}: two columns are headed {name!r:.40}")
        return found[0] if found else None

    def one(self, heading: str | None, wanted: Input) -> Array:
        """The column with that heading. By default it is the input's own, or the only one."""
        name = heading or wanted.name
        index = 0 if heading is None and len(self.headings) == 1 else self.find(name)
        if index is None:
            hint = suggestion(name, [each.text for each in self.headings])
            raise InputError(f"{self.path} has no column {name!r:.40}: {hint}")
        return self._taken([index], [wanted])

    def for_all(self, inputs: Sequence[Input]) -> Array:
        """Shape (rows, inputs): by name, or else by the numbers of u1, u2, ..., or in order."""
        found = [self.find(each.name) if self.has_header else None for each in inputs]
        named = [index for index in found if index is not None]
        if len(set(named)) == len(inputs) > 0:
            if unused := [each.text for i, each in enumerate(self.headings) if i not in named]:
                notify(f"{self.path}: not used, since no input is called so: {listed(unused)}")
            return self._taken(named, inputs)
        if len(self.headings) != len(inputs):
            raise self._mismatch(
                f"gives {len(self.headings)} input(s), but the model has {len(inputs)}", inputs
            )
        order = list(range(len(inputs)))
        numbers = [heading.input_number for heading in self.headings]
        if None not in numbers and len(set(numbers)) == len(numbers):
            return self._taken(sorted(order, key=lambda index: numbers[index] or 0), inputs)
        if any(index not in (None, place) for place, index in enumerate(found)):
            raise self._mismatch("names only some inputs, and not in the model's order", inputs)
        has_names = tuple(each.name for each in inputs) != numbered("u", len(inputs))
        if has_names and len(inputs) > 1:
            pairs = zip(self.headings, inputs, strict=True)
            reading = [f"{heading.text!r:.40} as {each.name}" for heading, each in pairs]
            notify(f"{self.path}: the columns are read in their order: {listed(reading)}")
        return self._taken(order, inputs)

    def _mismatch(self, what: str, inputs: Sequence[Input]) -> InputError:
        columns = f"Its columns are {listed([each.text for each in self.headings])}. "
        return InputError(
            f"{self.path} {what}. {columns if self.has_header else ''}Head them "
            f"{listed([each.name for each in inputs])}, or give each input its own "
            "{file: PATH, column: HEADING}"
        )

    def _taken(self, indices: list[int], inputs: Sequence[Input]) -> Array:
        for index, wanted in zip(indices, inputs, strict=True):
            heading = self.headings[index]
            unit = wanted.unit or Heading.of(wanted.name).unit
            if heading.unit and unit and plain_unit(heading.unit) != plain_unit(unit):
                notify(
                    f"{self.path}: {heading.name!r:.40} is in {heading.unit:.20}, but the input "
                    f"{wanted.name} is in {unit}; the numbers are not converted"
                )
        return self.values[:, indices]


def read_signals(path: Path, inputs: Sequence[Input] = ()) -> tuple[Array, Columns]:
    """The times, which never fall, and the other columns."""
    table = read_numbers(path, starts_with_time=True, known=[each.name for each in inputs])
    rows, width = table.values.shape
    headings = table.headings or [Heading.of(name) for name in ("", *numbered("u", width - 1))]
    if table.follows_text and not any(heading.mentions_time for heading in headings):
        raise InputError(
            f"{path}: {table.remarks[0]} holds no plain numbers; the time must be a number, "
            "in the first column or under the heading 'time'"
        )
    if rows < 2 or width < 2:
        raise InputError(f"{path}: needs at least two rows, of time and one column an input")
    index = _time_column(path, headings, inputs)
    time, times = headings[index], table.values[:, index]
    _check_times(path, times)
    if time.is_not_in_seconds and any(each.unit for each in inputs):
        notify(f"{path}: the time is in {time.unit}, and is not converted to the model's unit")
    others = headings[:index] + headings[index + 1 :]
    return times, Columns(path, others, np.delete(table.values, index, 1), bool(table.names))


def read_generator_table(path: Path, inputs: Sequence[Input]) -> Array:
    """The columns x, s(x) and perhaps the inputs. They go by their headings, where those say so."""
    table = read_numbers(path, starts_with_time=True)
    names = [heading.name for heading in table.headings]
    rates = [index for index, name in enumerate(names) if name in ("s", "rate", "x'")]
    first = [names.index("x"), rates[0]] if "x" in names and rates else [0, 1]
    rest = [index for index in range(table.values.shape[1]) if index not in first]
    if not (names and rest):
        return table.values[:, first] if names else table.values
    others = Columns(path, [table.headings[i] for i in rest], table.values[:, rest], True)
    return np.hstack([table.values[:, first], others.for_all(inputs)])


def _time_column(path: Path, headings: list[Heading], inputs: Sequence[Input]) -> int:
    """The one that is headed as the time, or else the first."""
    names = {each.name for each in inputs}
    free = [i for i, heading in enumerate(headings) if not {heading.text, heading.name} & names]
    certain = [index for index in free if headings[index].is_time]
    found = certain or [index for index in free if headings[index].mentions_time]
    if not found:
        if 0 not in free or headings[0].is_temperature:
            raise InputError(
                f"{path}: the first column, {headings[0].text!r:.40}, is not the time, and no "
                "other is headed so; head the time 'time'"
            )
        return 0
    if found[0] > 0 and len(found) > 1:
        rivals = " and ".join(repr(headings[index].text) for index in found)
        raise InputError(f"{path}: {rivals} could each be the time; put the right one first")
    if found[0] > 0 and not certain:
        notify(f"{path}: the column {headings[found[0]].text!r:.40} is read as the time")
    return found[0]


def _check_times(path: Path, times: Array) -> None:
    steps = np.diff(times)
    if (steps < 0).any() or not steps.any():
        at = int(np.argmax(steps < 0))
        raise InputError(f"{path}: time must increase, but {times[at + 1]:g} follows {times[at]:g}")
    if (thrice := times[2:] == times[:-2]).any():
        raise InputError(
            f"{path}: three rows have the time {times[thrice.argmax()]:g}. Two rows make a jump; "
            "if the times were rounded, save them with more digits"
        )
