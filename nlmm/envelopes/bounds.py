"""An envelope as users write it, and its tolerance, checked against the model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field

from nlmm.arrays import Array
from nlmm.errors import InputError, context, listed, suggestion
from nlmm.models.model import Model
from nlmm.models.names import checked_ranges, with_open_ends
from nlmm.options import Options, Positive, Real, validate

# An output that moves by less than this part of its size is constant but for the solver's noise.
_CONSTANT = 1e-6


@dataclass(frozen=True)
class Bounds:
    """Of one input or parameter. It is held if low == high."""

    low: float
    high: float
    rise_time: float = 0.0  # that an input needs to cross its range
    start: float | None = None  # an input's value at t = 0, if that is known
    is_log: bool = False  # a parameter is drawn evenly in its logarithm

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def rest(self) -> float:
        """The value of an input that is taken to drive the model least."""
        return min(max(0.0, self.low), self.high) if self.start is None else self.start

    def at(self, share: Any) -> Any:
        """The values that lie at these shares of the range, from 0 to 1."""
        if self.is_log:
            return np.clip(self.low * (self.high / self.low) ** share, self.low, self.high)
        return np.clip(self.low + share * self.width, self.low, self.high)


@dataclass(frozen=True)
class Envelope:
    """It has every input and every parameter, in the model's order."""

    inputs: Mapping[str, Bounds]
    mu: Mapping[str, Bounds]
    outputs: Mapping[str, list[float | None]]  # a run ends where one leaves its range

    @classmethod
    def of(cls, given: Any, model: Model) -> Self:
        with context("envelope"):
            _check_names(given, model)
            inputs = {name: _bounds(name, given[name], True) for name in model.input_names}
            others = {name: entry for name, entry in given.items() if name not in inputs}
            mu = {
                name: _bounds(name, others.pop(name, value), False)
                for name, value in model.mu.items()
            }
            try:
                outputs = checked_ranges(model.output_ranges | others, model.output_names)
            except InputError as error:
                raise InputError(str(error).replace("output_ranges: ", "the output ")) from None
            if not any(bounds.width for bounds in (*inputs.values(), *mu.values())):
                raise InputError("nothing in it varies; give a range, or use `train` for one run")
        return cls(inputs, mu, outputs)

    @property
    def held_mu(self) -> dict[str, float]:
        return {name: bounds.low for name, bounds in self.mu.items() if not bounds.width}

    def as_data(self) -> dict[str, Any]:
        """For a ROM's `info`."""
        return {
            "inputs": {
                name: {"range": [one.low, one.high], "rise_time": one.rise_time, "start": one.start}
                for name, one in self.inputs.items()
            },
            "mu": {
                name: {"range": [one.low, one.high], "log": one.is_log}
                for name, one in self.mu.items()
            },
            "outputs": dict(self.outputs),
        }

    def rows_within(self, model: Model, y: Array) -> int:
        """How many of the outputs' rows come before the first that leaves a range."""
        is_outside = np.zeros(len(y), dtype=bool)
        for name, ends in self.outputs.items():
            low, high = with_open_ends(ends)
            values = y[:, model.output_names.index(name)]
            is_outside |= (values < low) | (values > high)
        return int(is_outside.argmax()) if is_outside.any() else len(y)


def _check_names(given: Any, model: Model) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a range for each input, by its name, but got {given!r:.60}")
    known = dict.fromkeys([*model.input_names, *model.mu, *model.output_names])
    for name in given:
        if name not in known:
            hint = suggestion(str(name), known)
            raise InputError(f"'{name}' is no input, parameter or output of the model: {hint}")
    if missing := [f"'{name}'" for name in model.input_names if given.get(name) is None]:
        raise InputError(
            f"no range is given for the input {listed(missing)}. Give [low, high], or one number "
            "for an input that is held"
        )


class _Entry(Options):
    range: Any
    rise_time: Real = Field(0.0, ge=0)
    start: Real | None = None


def _bounds(name: str, given: Any, is_input: bool) -> Bounds:
    with context(name):
        entry = validate(_Entry, given if isinstance(given, Mapping) else {"range": given})
        low, high, is_log = _ends(entry.range)
        if is_input and is_log:
            raise InputError("only a parameter's range can be logarithmic, and this is an input")
        if not is_input and (entry.rise_time or entry.start is not None):
            raise InputError("a parameter is constant in a run, so it has no rise_time or start")
        if entry.start is not None and not low <= entry.start <= high:
            raise InputError(f"start: {entry.start:g} is outside the range {low:g} to {high:g}")
    return Bounds(low, high, entry.rise_time, entry.start, is_log)


def _ends(given: Any) -> tuple[float, float, bool]:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    is_range = isinstance(given, list | tuple)
    parts = list(given) if is_range else [given, given]
    is_log = len(parts) == 3 and parts[2] == "log"
    try:
        if any(isinstance(part, bool) for part in parts):
            raise TypeError
        low, high = map(float, parts[:2] if is_log else parts)
    except (TypeError, ValueError, OverflowError):
        expected = "a number, [low, high] or [low, high, log]"
        raise InputError(f"expected {expected}, got {given!r:.60}") from None
    if not math.isfinite(high - low):
        raise InputError("the ends of a range must be finite")
    if is_range and low >= high:
        remedy = "; to hold it, give one number" if low == high else ""
        raise InputError(f"the range from {low:g} to {high:g} is empty{remedy}")
    if is_log and low <= 0:
        raise InputError("a logarithmic range must lie above zero")
    return low, high, is_log


class _Tolerances(Options):
    tolerance: Positive


@dataclass(frozen=True, eq=False)
class Tolerance:
    """Of the largest error at any time: a share of each output's full scale, or in its units."""

    share: float | None = None
    in_units: Array | None = None  # for each output; infinite where none is given

    @classmethod
    def of(cls, given: Any, model: Model) -> Self:
        if not isinstance(given, Mapping):
            share = validate(_Tolerances, {"tolerance": given}).tolerance
            if share >= 1:
                example = f"{{'{model.output_names[0]}': {share:g}}}"
                raise InputError(
                    f"tolerance: {share:g} would be a share of the full scale, which is below 1. "
                    f"For an error in an output's units, write {example}"
                )
            return cls(share)
        if not given:
            raise InputError("tolerance: expected an error for at least one output")
        in_units = np.full(model.n_outputs, np.inf)
        for name, value in given.items():
            if name not in model.output_names:
                hint = suggestion(str(name), model.output_names)
                raise InputError(f"tolerance: unknown output '{name}': {hint}")
            with context(name):
                checked = validate(_Tolerances, {"tolerance": value}).tolerance
            in_units[model.output_names.index(name)] = checked
        return cls(None, in_units)

    def allowed(self, scales: Array) -> Array:
        """The error of each output, in its units, given their full scales."""
        return (self.share or np.inf) * scales if self.in_units is None else self.in_units


def full_scales(outputs: list[Array]) -> Array:
    """The span of each output over these runs."""
    rows = np.vstack(outputs)
    span = np.ptp(rows, axis=0)
    scales = np.maximum(span, _CONSTANT * np.abs(rows).max(axis=0))
    return np.where(scales > 0, scales, np.inf)  # an output that stays zero has no scale
