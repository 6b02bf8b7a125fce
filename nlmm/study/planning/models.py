"""A study's models with their runs: loaded and checked once, and named by what they contain."""

import functools
import inspect
import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from nlmm.arrays import Array
from nlmm.benchmarks._parts import benchmark
from nlmm.envelopes.bounds import Envelope
from nlmm.errors import InputError, context
from nlmm.io.loading import load_model
from nlmm.io.saved import fingerprint
from nlmm.io.user_code import blame, split_reference
from nlmm.linalg.choice import check_solver
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import validate
from nlmm.simulation.constraints import constraints_of
from nlmm.simulation.run_specs import RunSpec, run_specs, without_seen
from nlmm.simulation.time_grid import TimeGrid
from nlmm.study.plan import digest
from nlmm.study.planning.drawn import drawn_tests, drawn_training
from nlmm.study.planning.files import StudyFiles, contents
from nlmm.study.planning.sources import library_digest
from nlmm.study.reads import files_read
from nlmm.study.records import PlannedModel
from nlmm.study.schema import ModelEntry, check_name

_ONLY_SHOWN = ("output_names", "output_units", "field_names")  # no job's result depends on these


@dataclass(frozen=True, eq=False)
class StudyModel:
    """One variant of a model in a study."""

    fom: Model
    key: str  # of the model with the names that it shows
    data_key: str  # of all that its results depend on
    planned: PlannedModel
    grid: TimeGrid
    train: list[RunSpec]
    tests: list[RunSpec]
    reference: bool
    envelope: dict[str, Any]  # as it was given; empty if there is none

    @property
    def is_users_code(self) -> bool:
        return not self.planned.is_data and split_reference(self.planned.source) is not None

    @functools.cached_property
    def unnamed_envelope(self) -> dict[str, Any]:
        if not self.envelope:
            return {}
        envelope = Envelope.of(self.envelope, self.fom)
        return envelope.as_data() | {"outputs": _by_place(envelope.outputs, self.fom)}


@dataclass(frozen=True)
class _Loaded:
    fom: Model
    source: str
    parameters: dict[str, Any]
    files: dict[str, str]
    key: str  # of its data or, if it is not data, of its sources


class StudyModels:
    """`models(entry)` gives the StudyModel. Entries that differ only in their runs share a FOM."""

    def __init__(self, files: StudyFiles, reference: bool) -> None:
        self._reference = reference
        self._files = files
        self._model = functools.cache(self._read_entry)
        self._load = functools.cache(self._load_model)

    def __call__(self, given: Mapping[str, Any]) -> StudyModel:
        return self._model(json.dumps(given))

    def _read_entry(self, text: str) -> StudyModel:
        given = {key: value for key, value in json.loads(text).items() if value is not None}
        name = validate(ModelEntry, given).benchmark
        defaults = benchmark(name).EXPERIMENT if name else {}
        envelope = given.get("envelope")
        if envelope is True and name:
            envelope = benchmark(name).ENVELOPE
        left_out = ("train", "test") if envelope is not None else ()
        usual = {key: value for key, value in defaults.items() if key not in left_out}
        entry = validate(ModelEntry, {**usual, **given})
        timing = entry.model_dump(include=set(TimeGrid.model_fields), exclude_none=True)
        grid = validate(TimeGrid, timing)
        check_solver(entry.linear_solver)
        loaded = self._load(*self._source(entry))
        fom = loaded.fom
        if envelope is None:
            train, tests = self._runs(entry, fom, defaults, has_own_tests="test" in given)
        else:
            train, tests = self._drawn_runs(entry, fom, defaults, Envelope.of(envelope, fom), grid)
        for role, specs in (("train", train), ("test", tests)):
            for spec in specs:
                with context(role if spec.name == role else f"{role}.{spec.name}"):
                    check_name(spec.group)
                    first_input = spec.run(fom, grid).inputs[0]
        try_out(fom, first_input)
        constraints_of(fom)  # refuses a singular pencil, and an index above 2

        declared = self._files.declared(entry.depends_on or [])
        undetected = [] if _is_data(fom) else contents(declared)
        data_key = digest(loaded.key, undetected, entry.linear_solver)
        key = digest(data_key, [getattr(fom, label) for label in _ONLY_SHOWN])
        planned = PlannedModel(
            source=loaded.source,
            parameters=loaded.parameters,
            files=loaded.files | declared,
            linear_solver=entry.linear_solver,
            n_states=fom.n_states,
            fields=list(fom.fields),
            field_names=list(fom.field_names),
            input_names=list(fom.input_names),
            output_names=list(fom.output_names),
            is_data=_is_data(fom),
        )
        reference = self._reference if entry.reference is None else entry.reference
        return StudyModel(
            fom, key, data_key, planned, grid, train, tests, reference, envelope or {}
        )

    def _runs(
        self, entry: ModelEntry, fom: Model, defaults: Mapping[str, Any], has_own_tests: bool
    ) -> tuple[list[RunSpec], list[RunSpec]]:
        """The training runs and the test runs."""
        read = functools.partial(run_specs, model=fom, folder=self._files.folder)
        usual_input = defaults.get("train")
        train: list[RunSpec] = []
        if entry.train is not None:
            train = read(entry.train, "train", default_input=usual_input)
        elif fom.n_inputs == 0:
            train = read([], "train")
        if train and all(spec.input == train[0].input for spec in train):
            usual_input = train[0].input
        tests: list[RunSpec] = []
        if entry.test is not None:
            tests = without_seen(read(entry.test, "test", default_input=usual_input), train)
        if not has_own_tests:
            taken = {spec.name for spec in train}
            tests = [*train, *(spec for spec in tests if spec.name not in taken)]
        if not tests:
            raise InputError("expected `train` or `test`, to have an input to run")
        return train, _distinctly_named(tests)

    def _drawn_runs(
        self,
        entry: ModelEntry,
        fom: Model,
        defaults: Mapping[str, Any],
        envelope: Envelope,
        grid: TimeGrid,
    ) -> tuple[list[RunSpec], list[RunSpec]]:
        """The same for a model with an envelope."""
        read = functools.partial(
            run_specs, model=fom, folder=self._files.folder, default_input=defaults.get("train")
        )
        # The user's come first, so that they keep their places if a draw is left out.
        train = [] if entry.train is None else read(entry.train, "train")
        train += drawn_training(envelope, fom, grid)
        if entry.test is None:
            return train, drawn_tests(envelope, fom, grid)
        return train, _distinctly_named(without_seen(read(entry.test, "test"), train))

    def _source(self, entry: ModelEntry) -> tuple[str, str]:
        """The arguments of `_load_model`."""
        parameters = self._files.located(entry.parameters)
        if entry.benchmark:
            with context("parameters"):
                schema = benchmark(entry.benchmark).Parameters
                parameters = validate(schema, parameters).model_dump()
        return entry.benchmark or self._files.path(entry.file or ""), json.dumps(parameters)

    def _load_model(self, source: str, parameters_text: str) -> _Loaded:
        parameters = json.loads(parameters_text)
        with files_read() as reads:
            fom = load_model(source, **parameters)
        files = reads.found
        arguments = self._files.by_content(parameters, files)
        if _is_data(fom):
            key = _data_key(fom)
        else:
            key = digest(library_digest(), arguments, self._files.code_key(source, files))
        return _Loaded(fom, source, parameters, files, key)


def _is_data(fom: Model) -> TypeGuard[MatrixModel]:
    """A subclass is code, and so is a function that has been put in the place of a method."""
    return type(fom) is MatrixModel and not any(map(inspect.isroutine, vars(fom).values()))


def _data_key(fom: MatrixModel) -> str:
    """The inputs' names and units are data, since they pick and convert the columns of a file."""
    parts = {name: part for name, part in fom.parts().items() if name not in _ONLY_SHOWN}
    parts["output_ranges"] = _by_place(fom.output_ranges, fom)
    parts["in_use"] = [getattr(fom, name) for name in fom.affine]  # which a script may have set
    parts["lift"] = fom.lift and [fom.lift.V, fom.lift.offset, fom.lift.left]
    return fingerprint(dict(sorted(parts.items())))


def _by_place(ranges: Mapping[str, Any], fom: Model) -> list[Any]:
    return [ranges.get(name) for name in fom.output_names]


def _distinctly_named(tests: list[RunSpec]) -> list[RunSpec]:
    name, uses = Counter(spec.name for spec in tests).most_common(1)[0]
    if uses > 1:
        raise InputError(f"test: two runs are called '{name}'; rename one")
    return tests


def try_out(fom: Model, u: Array) -> None:
    """Call a user's functions once, so that a slip in them stops the study before any job."""
    if isinstance(fom, MatrixModel) or not fom.origin:
        return
    try:
        with np.errstate(all="ignore"):
            if not np.isfinite(fom.rhs(fom.x0, u)).all():
                raise InputError("f(x0, u) is not finite")
            if getattr(fom, "has_jacobian", False):
                fom.jacobian(fom.x0, u)
    except Exception as error:
        raise blame(Path(fom.origin["file"]), error) from error
