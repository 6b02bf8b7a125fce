"""Every form in which users write runs (`train`, `test` and `u`), read into plain data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from nlmm.arrays import Array, as_real, as_vector, dense
from nlmm.errors import InputError, context, notify, suggestion
from nlmm.expressions.syntax import canonical
from nlmm.io.matrix_files import read_matrix
from nlmm.models.model import Model
from nlmm.options import Count, Natural, Options, Real, validate
from nlmm.simulation import sampling
from nlmm.simulation.breakpoints import notify_of_missed_pulses
from nlmm.simulation.runs import Run
from nlmm.simulation.signals import Signal, as_signal, as_source, is_file
from nlmm.simulation.time_grid import TimeGrid

Role = Literal["train", "test", "run"]
_ON_GRID = "on_grid"
_STREAMS: dict[Role, int] = {"train": 0, "test": 1, "run": 2}  # so that their samples differ


class RunEntry(Options):
    """One run, or with `vary` a sample of runs."""

    input: Any = None
    """For each input a number, an expression in t or `{file: PATH, column: HEADING}`."""
    file: Any = None
    """In place of `input`: a CSV file of the time and one column an input."""
    column: Any = None
    """Beside `file`, for a model with one input: the heading of the column to take."""
    mu: dict[str, Real] = Field({})
    """Values for the model's parameters. The others keep their defaults."""
    x0: Any = None
    """The initial state: a matrix file, a list, or one number for all states."""
    vary: dict[str, Any] | None = None
    """`[low, high]` or `[low, high, log]` for parameters and free names, or `{file: PATH}`."""
    samples: Count | None = None
    """How many points `vary` draws, or takes from the top of its file."""
    seed: Natural = 0
    """Another number gives another sample."""


@dataclass(frozen=True)
class RunSpec:
    """One run. Unless its input is a Python function, all its parts are JSON data."""

    name: str  # `hot`, or `sweep[3]` for a sample
    input: Any  # {"file": PATH}, a function, `as_samples`, or expressions and files' columns
    mu: dict[str, float] = field(default_factory=dict)  # only what differs from the defaults
    x0: Any = None  # {"file": PATH}, a list of numbers, one number, or None for the model's
    group: str = ""  # the name of the entry that it comes from
    values: dict[str, float] = field(default_factory=dict)  # what `vary` chose for it
    description: str = ""  # of a draw from an envelope

    @property
    def content(self) -> dict[str, Any]:
        """What decides the run's result. `RunSpec(name, **content)` is the same run."""
        return {"input": self.input, "mu": self.mu, "x0": self.x0}

    def run(self, model: Model, grid: TimeGrid) -> Run:
        if isinstance(self.input, Mapping) and _ON_GRID in self.input:
            signal = _through_samples(self.input[_ON_GRID], grid)
        else:
            signal = as_signal(self.input, model)
            notify_of_missed_pulses(signal, grid)
        return Run(signal, grid, self.mu, self._initial_state(model))

    def _initial_state(self, model: Model) -> Array | None:
        if self.x0 is None:
            return None
        n_full = len(model.lift.offset) if model.lift else model.n_states
        if isinstance(self.x0, float):
            return np.full(n_full, self.x0)
        state = self.x0
        if isinstance(state, Mapping):
            state = dense(read_matrix(Path(state["file"]), "x0"))
        return as_vector(
            state, "x0", model.n_states if np.size(state) == model.n_states else n_full
        )


def as_samples(inputs: Array) -> dict[str, list[str]]:
    """A RunSpec's input from its values on the grid, which as an expression are slow to read."""
    return {_ON_GRID: [" ".join(map(repr, column)) for column in inputs.T.tolist()]}


def _through_samples(texts: list[str], grid: TimeGrid) -> Signal:
    columns = [np.array(text.split(), float) for text in texts]

    def values(times: Array) -> Array:
        rows = [np.interp(times, grid.times, column) for column in columns]
        return np.reshape(rows, (len(columns), len(times))).T

    return Signal(values, "the drawn signal", len(columns))


def run_specs(
    given: Any, role: Role, model: Model, *, folder: Path | None = None, default_input: Any = None
) -> list[RunSpec]:
    """The runs that `given` stands for. Relative paths start at `folder`.

    An entry that names no input gets `default_input`.
    """
    if default_input is None and model.n_inputs == 0:
        default_input = []
    reader = _Reader(role, model, folder or Path(), default_input)
    specs: list[RunSpec] = []
    for name, entry in _named_entries(given, role, model).items():
        with context(role if name == role else f"{role}.{name}"):
            specs += reader.specs(name, entry)
            sampling.check_count(len(specs))
    return specs


def is_single(given: Any, model: Model) -> bool:
    """Whether `given` is written as one run, and not as a collection that may hold just one."""
    if isinstance(given, Mapping):
        return _is_entry(given, "run", model) and "vary" not in given
    return not _is_list_of_runs(given, model)


def without_seen(tests: Sequence[RunSpec], training: Sequence[RunSpec]) -> list[RunSpec]:
    """The test runs, less any sample of `vary` that is a training run too."""
    seen = {repr(spec.content) for spec in training}
    repeated = {spec.name for spec in tests if spec.values and repr(spec.content) in seen}
    if len(repeated) == len(tests) > 0:
        raise InputError("test: every sample is a training run too; give other points")
    if repeated:
        message = f"{len(repeated)} test sample(s) are training runs too, and are left out"
        notify(message)
    return [spec for spec in tests if spec.name not in repeated]


def _named_entries(given: Any, role: Role, model: Model) -> dict[str, Any]:
    if isinstance(given, Mapping) and not _is_entry(given, role, model):
        if not given:
            raise InputError(f"{role}: expected at least one run")
        return {str(name): entry for name, entry in given.items()}
    if _is_list_of_runs(given, model) and len(given) > 1:
        return {f"{role}[{index}]": entry for index, entry in enumerate(given)}
    return {role: given[0] if _is_list_of_runs(given, model) else given}


def _is_entry(given: Mapping[Any, Any], role: Role, model: Model) -> bool:
    """Whether the mapping's keys describe one entry, and are not the names of several."""
    if role == "test" and set(given) in ({"input"}, {"file"}):
        return False  # the same run either way, and studies have always had this name for it
    if "input" in given or "file" in given:
        return role != "test" or set(given) <= set(RunEntry.model_fields) or "vary" in given
    if not given or not set(given) <= set(RunEntry.model_fields):
        return False
    return model.n_inputs == 0 or any(isinstance(given.get(key), Mapping) for key in ("mu", "vary"))


def _is_list_of_runs(given: Any, model: Model) -> bool:
    """A list of numbers, expressions and columns is one run, with an entry for each input."""

    def is_run(item: Any) -> bool:
        if isinstance(item, Mapping) and "column" in item:
            return model.n_inputs == 1
        return isinstance(item, list | tuple) or callable(item) or is_file(item)

    return isinstance(given, list | tuple) and len(given) > 0 and all(map(is_run, given))


@dataclass(frozen=True)
class _Reader:
    role: Role
    model: Model
    folder: Path
    default_input: Any

    def specs(self, name: str, given: Any) -> list[RunSpec]:
        entry = validate(RunEntry, given if isinstance(given, Mapping) else {"input": given})
        parameters = self.model.mu
        for key in entry.mu:
            if key not in parameters:
                raise InputError(f"mu: unknown parameter '{key}': {suggestion(key, parameters)}")
        template = RunSpec(name, self._input(entry), entry.mu, self._initial_state(entry.x0), name)
        if entry.vary is None:
            if entry.samples:
                raise InputError("samples: needs `vary`, which says what to draw")
            return [self._filled(template, {})]
        with context("vary"):
            points = self._points(entry)
            self._check_varied(list(points[0]), template)
        return [
            replace(self._filled(template, point), name=f"{name}[{index}]")
            for index, point in enumerate(points)
        ]

    def _points(self, entry: RunEntry) -> list[dict[str, float]]:
        assert entry.vary is not None
        if set(entry.vary) == {"file"}:
            return sampling.listed(Path(self._path(entry.vary["file"])), entry.samples)
        return sampling.drawn(entry.vary, entry.samples, (_STREAMS[self.role], entry.seed))

    def _check_varied(self, names: list[str], template: RunSpec) -> None:
        known = set(self.model.mu)
        if isinstance(template.input, list):
            expressions = [part for part in template.input if isinstance(part, str)]
            known = known.union(*map(sampling.free_names, expressions))
        for name in names:
            if name not in known:
                raise InputError(
                    f"unknown parameter '{name}', which is neither in the model's mu nor a free "
                    f"name in the input: {suggestion(name, known)}"
                )
            if name in template.mu:
                raise InputError(f"'{name}' is both varied and fixed by `mu`")

    def _filled(self, template: RunSpec, point: dict[str, float]) -> RunSpec:
        defaults = self.model.mu
        values = defaults | template.mu | point
        mu = {name: values[name] for name in sorted(defaults) if values[name] != defaults[name]}
        signal = template.input
        if isinstance(signal, list):
            signal = [
                sampling.substituted(part, values) if isinstance(part, str) else part
                for part in signal
            ]
        return replace(template, input=signal, mu=mu, values=point)

    def _input(self, entry: RunEntry) -> Any:
        given = self.default_input if entry.input is None else entry.input
        if source := entry.model_dump(include={"file", "column"}, exclude_none=True):
            if entry.input is not None:
                raise InputError("give `input`, or `file` and its `column`, but not both")
            given = source
        if given is None:
            raise InputError("input: is required")
        if isinstance(given, list) and len(given) == 1 and _is_list_of_runs(given, self.model):
            given = given[0]
        if isinstance(given, Signal) or callable(given):
            return given
        if is_file(given):
            return self._source(given)
        parts = given if isinstance(given, list | tuple) or np.ndim(given) > 0 else [given]
        return [self._source(part) if is_file(part) else canonical(part) for part in parts]

    def _source(self, given: Any) -> dict[str, str]:
        source = as_source(given)
        return source | {"file": self._path(source["file"])}

    def _initial_state(self, given: Any) -> Any:
        if isinstance(given, Mapping) and set(given) == {"file"}:
            given = given["file"]
        if isinstance(given, str | os.PathLike):
            return {"file": self._path(given)}
        if given is None:
            return None
        state = dense(as_real(given, "x0"))
        if state.ndim == 0:
            return float(state)
        if state.size != max(state.shape):
            raise InputError(f"x0 must be one state, but has the shape {state.shape}")
        return state.ravel().tolist()

    def _path(self, given: Any) -> str:
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"file: expected a path, got {given!r:.60}")
        return str(self.folder / Path(os.fspath(given).replace("\\", "/")).expanduser())
