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
from nlmm.simulation.runs import Run
from nlmm.simulation.signals import Signal, as_signal
from nlmm.simulation.time_grid import TimeGrid

Role = Literal["train", "test", "run"]
_STREAMS: dict[Role, int] = {"train": 0, "test": 1, "run": 2}  # so that their samples differ


class RunEntry(Options):
    """One run, or with `vary` a sample of runs."""

    input: Any = None
    """A number or an expression in t for each input, or `{file: PATH}`."""
    file: Any = None
    """In place of `input`: a CSV file of the time and one column an input."""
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
    input: Any  # a list of expressions in t, {"file": PATH}, or a function of t
    mu: dict[str, float] = field(default_factory=dict)  # only what differs from the defaults
    x0: Any = None  # {"file": PATH}, a list of numbers, one number, or None for the model's
    group: str = ""  # the name of the entry that it comes from
    values: dict[str, float] = field(default_factory=dict)  # what `vary` chose for it

    @property
    def content(self) -> dict[str, Any]:
        """What decides the run's result. `RunSpec(name, **content)` is the same run."""
        return {"input": self.input, "mu": self.mu, "x0": self.x0}

    def run(self, model: Model, grid: TimeGrid) -> Run:
        signal = as_signal(self.input, model.n_inputs)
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
    return not _is_list_of_runs(given)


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
    if _is_list_of_runs(given) and len(given) > 1:
        return {f"{role}[{index}]": entry for index, entry in enumerate(given)}
    return {role: given[0] if _is_list_of_runs(given) else given}


def _is_entry(given: Mapping[Any, Any], role: Role, model: Model) -> bool:
    """Whether the mapping's keys describe one entry, and are not the names of several."""
    if role == "test" and set(given) in ({"input"}, {"file"}):
        return False  # the same run either way, and studies have always had this name for it
    if "input" in given or "file" in given:
        return role != "test" or set(given) <= set(RunEntry.model_fields) or "vary" in given
    if not given or not set(given) <= set(RunEntry.model_fields):
        return False
    return model.n_inputs == 0 or any(isinstance(given.get(key), Mapping) for key in ("mu", "vary"))


def _is_list_of_runs(given: Any) -> bool:
    """A list of numbers and expressions is one run, with an entry for each input."""

    def is_run(item: Any) -> bool:
        return isinstance(item, Mapping | list | tuple) or callable(item) or _is_csv(item)

    return isinstance(given, list | tuple) and len(given) > 0 and all(map(is_run, given))


def _is_csv(given: Any) -> bool:
    is_named_so = isinstance(given, str) and given.lower().endswith(".csv")
    return is_named_so or isinstance(given, os.PathLike)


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
            known = known.union(*map(sampling.free_names, template.input))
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
            signal = [sampling.substituted(text, values) for text in signal]
        return replace(template, input=signal, mu=mu, values=point)

    def _input(self, entry: RunEntry) -> Any:
        if entry.file is not None:
            if entry.input is not None:
                raise InputError("give `input` or `file`, not both")
            return {"file": self._path(entry.file)}
        given = self.default_input if entry.input is None else entry.input
        if given is None:
            raise InputError("input: is required")
        if isinstance(given, list) and len(given) == 1 and _is_list_of_runs(given):
            given = given[0]
        if isinstance(given, Signal) or callable(given):
            return given
        if isinstance(given, Mapping):
            if set(given) != {"file"}:
                raise InputError(f"a signal from a file is {{file: PATH}}, not {given!r:.60}")
            return {"file": self._path(given["file"])}
        if _is_csv(given):
            return {"file": self._path(given)}
        is_list = isinstance(given, list | tuple) or np.ndim(given) > 0
        return [canonical(part) for part in (given if is_list else [given])]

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
