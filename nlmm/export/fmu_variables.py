"""An FMU's variables, in the order of their value references in templates/fmu/instance.c.j2."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from nlmm.arrays import Array, dense
from nlmm.errors import notify
from nlmm.export.c_code import CCode
from nlmm.export.nominals import nominal_sizes
from nlmm.export.validity import Ranges, range_in_words, ranges_of
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model


@dataclass(frozen=True, eq=False)
class Unit:
    """What the description and the code of an FMU must agree on."""

    code: CCode
    token: str
    ranges: Ranges
    mu_starts: list[float]
    nominals: Array  # of the states; for model exchange, those of a companion follow

    @classmethod
    def of(cls, code: CCode, token: str) -> Self:
        model = code.model
        ranges = ranges_of(model)
        starts = []
        for (name, value), (low, high) in zip(model.mu.items(), ranges.mu, strict=True):
            starts.append(float(np.clip(value, low, high)) if low < high else value)
            if starts[-1] != value:
                within = f"since the ROM {range_in_words(low, high)}"
                notify(f"in the FMU, {name} starts at {starts[-1]:g} and not {value:g}, {within}")
        nominals = nominal_sizes(model)
        if code.companion and code.is_explicit:
            lift = code.companion.model.lift
            assert lift is not None
            sizes = np.abs(lift.coordinates(lift.offset + np.diag(nominals))).max(axis=0)
            nominals = np.append(nominals, np.maximum(sizes, nominals.min()))
        return cls(code, token, ranges, starts, nominals)


@dataclass(frozen=True)
class Variable:
    name: str
    causality: str
    variability: str = "continuous"
    description: str = ""
    unit: str = ""
    numbers: dict[str, float] = field(default_factory=dict)  # start, min, max and nominal
    derivative_of: int | None = None  # a value reference, as are the dependencies
    dependencies: list[int] = field(default_factory=list)  # of an output

    @property
    def is_calculated(self) -> bool:
        return "start" not in self.numbers and self.causality != "independent"


def variables(unit: Unit) -> list[Variable]:
    code, ranges = unit.code, unit.ranges
    model, companion = code.model, code.companion
    first_state = model.n_inputs + model.n_outputs + len(model.mu)
    states = list(range(first_state, first_state + len(unit.nominals))) if code.is_explicit else []
    feeds = _feedthrough(model)
    found = []

    columns = model.input_names, model.input_units, ranges.input_starts, ranges.inputs
    for name, in_unit, start, bounds in zip(*columns, strict=True):
        words, numbers = range_in_words(*bounds), _start_and_limits(start, *bounds)
        found.append(Variable(name, "input", description=words, unit=in_unit, numbers=numbers))

    def output(name: str, words: str, in_unit: str, inputs: Array, known: list[int]) -> Variable:
        # An input that is listed here without need would look like an algebraic loop.
        dependencies = [*np.flatnonzero(inputs).tolist(), *known]
        return Variable(name, "output", "continuous", words, in_unit, dependencies=dependencies)

    outputs = list(enumerate(zip(model.output_names, model.output_units, strict=True)))
    for i, (name, in_unit) in outputs:
        words = range_in_words(*ranges.outputs[i])
        found.append(output(name, words, in_unit, feeds[i], states[: model.n_states]))

    for name, start, bounds in zip(model.mu, unit.mu_starts, ranges.mu, strict=True):
        is_fixed = name in model.info.get("fixed_mu", ())  # the ROM was fitted at this value only
        kind = ("local", "constant") if is_fixed else ("parameter", "tunable")
        numbers = _start_and_limits(start, *bounds)
        found.append(Variable(name, *kind, range_in_words(*bounds), numbers=numbers))

    names = [f"q{i + 1}" for i in range(model.n_states)]
    names += [f"companion_q{i + 1}" for i in range(len(unit.nominals) - model.n_states)]
    for i, (name, nominal) in enumerate(zip(names, unit.nominals, strict=True)):
        own_start = {"start": model.x0[i]} if i < model.n_states else {}
        found.append(Variable(name, "local", numbers=own_start | {"nominal": nominal}))
    for name, state in zip(names, states, strict=False):
        found.append(Variable(f"der({name})", "local", derivative_of=state))

    if companion:
        either = feeds | _feedthrough(companion.model)
        for i, (name, in_unit) in outputs:
            words = f"An estimate of the error of {name}"
            if np.isfinite(limit := companion.limits[i]):
                words += f". Beyond {limit:.3g}, the tolerance is likely exceeded"
            found.append(output(f"{name}_error", words, in_unit, either[i], states))
    if ranges.are_known:
        words = "1 while an input, a parameter or an output is outside its range, and else 0"
        inputs = np.ones(model.n_inputs)
        found.append(output("outside_envelope", words, "", inputs, states[: model.n_states]))
    if code.settings.fmi == 3:
        found.append(Variable("time", "independent"))
    return found


def _start_and_limits(start: float, low: float, high: float) -> dict[str, float]:
    """A range of one value gives no limits, since an importer would then refuse any change."""
    has_limits = -np.inf < low < high < np.inf
    return {"start": start} | ({"min": low, "max": high} if has_limits else {})


def _feedthrough(model: Model) -> Array:
    """Shape (p, m): whether an output may change at once with an input."""
    assert isinstance(model, MatrixModel)

    def pattern(matrices: Iterable[Array]) -> Array:
        return np.any([dense(matrix) != 0 for matrix in matrices], axis=0)

    feeds = pattern(model.affine["D"].values())
    for term in model.terms_of_output:
        named = np.isin(term.input_variables, list(term.g.used_variables))
        read = pattern([np.tile(named, (term.n_points, 1)), *term.inputs.values()])
        feeds |= pattern([term.into]) @ read
    return feeds
