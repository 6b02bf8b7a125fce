"""What the planner, the jobs and the report pass to one another. All of it is plain JSON data."""

import dataclasses
import functools
import math
import types
import typing
from dataclasses import dataclass, field
from typing import Any, TypeVar

_Record = TypeVar("_Record")
OUT_OF_TIME = "the search had reached its time_limit"  # how such a row's message begins


@dataclass(frozen=True)
class Size:
    """One ROM of a basis, asked for either by its order or by its accuracy."""

    r_defl: int | str | None = None
    tolerance: float | None = None


@dataclass(frozen=True)
class PlannedModel:
    """How a job loads a model, and what the report calls its parts."""

    source: str  # with `parameters`, the arguments of `load_model`
    parameters: dict[str, Any]
    files: dict[str, str]  # what it read while it was planned, with the digest of each
    linear_solver: str
    n_states: int
    fields: list[int]
    field_names: list[str]
    input_names: list[str]
    output_names: list[str]
    is_data: bool  # its jobs are then named by its numbers, and not by its files


@dataclass(frozen=True)
class PlannedRun:
    spec: dict[str, Any]  # the fields of a RunSpec
    grid: dict[str, Any]  # the fields of a TimeGrid


@dataclass(frozen=True)
class PlannedChoice:
    """A method's `kind` or its `rom`. Runs and jobs are given by their names in the plan."""

    source: str
    options: dict[str, Any]
    stabilize: bool
    train: list[str]  # the training runs, if it needs them
    snapshots: list[str]  # the FOM's job for each of those, if it needs their states
    # For each run that an envelope drew, the FOM's job. If that fails, all methods leave it out.
    screens: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class PlannedTest:
    """A run that a ROM is tested on, and the jobs whose stores it is compared with."""

    run: str
    reference: str | None = None
    estimate: str | None = None
    training_index: int | None = None  # set if the basis holds this run's target, at that place
    is_drawn: bool = False  # from an envelope, so that it does not count if the FOM fails on it


@dataclass(frozen=True)
class FomTask:
    run: str


@dataclass(frozen=True)
class EstimateTask:
    run: str
    tolerance: float | None  # the smallest that its ROMs are to meet


@dataclass(frozen=True)
class BasisTask:
    choice: PlannedChoice
    share_fields: bool
    request: Size  # the best ROM that is asked of it; empty if the kind does not care


@dataclass(frozen=True)
class RomTask:
    choice: PlannedChoice
    basis: str
    sizes: list[Size]
    tests: list[PlannedTest]
    response: str | None
    envelope: dict[str, Any] = field(default_factory=dict)  # as it was given, if it was


@dataclass(frozen=True)
class SearchTask:
    """Find the lowest of the sizes that meets each level. It builds its own bases."""

    basis: BasisTask
    choice: PlannedChoice
    sizes: list[Size]
    tests: list[PlannedTest]
    envelope: dict[str, Any]
    levels: list[float]  # the loosest first
    time_limit: float | None


@dataclass(frozen=True)
class ResponseTask:
    """A frequency response depends on the model alone."""


Task = FomTask | EstimateTask | BasisTask | RomTask | SearchTask | ResponseTask


def choices_of(task: Task) -> list[PlannedChoice]:
    if isinstance(task, SearchTask):
        return [task.basis.choice, task.choice]
    return [task.choice] if isinstance(task, BasisTask | RomTask) else []


@dataclass(frozen=True)
class Resources:
    """What a job asks of a scheduler at its first attempt."""

    mem_mb: int
    runtime: int  # minutes
    is_short: bool  # so short that it shares a submission with others


@dataclass(frozen=True)
class PlannedJob:
    model: str
    task: Task
    runs: list[str]  # all that its task names
    inputs: list[str]  # the jobs whose stores it reads
    files: dict[str, str]  # the user's files that its task was planned with, and their digests
    resources: Resources


@dataclass(frozen=True)
class NamedRun:
    """A test run as the summary shows it."""

    name: str  # such as new[3]
    entry: str  # the name in the study, such as new
    run: str
    is_training: bool
    values: dict[str, float]  # of the names that its entry varies
    description: str = ""  # of a draw from an envelope


@dataclass(frozen=True)
class PaperRole:
    """Which of Table I's methods a case is, and what it calls the paper's test input."""

    method: str
    test: str


@dataclass(frozen=True)
class Case:
    """One variant of a method on one variant of a model. It has a row for each size and test."""

    model: str
    method: str
    model_variant: str
    method_variant: str
    variant: str
    grid: dict[str, Any]  # the values of this variant, by their short names
    method_grid: list[str]  # those of the names that belong to the method
    model_key: str
    sizes: list[Size]
    tests: list[NamedRun]
    reference: bool  # whether the FOM is run on them; if not, the errors are estimates
    export: list[str]  # the formats
    file_stem: str  # how the names of its exported ROMs begin
    job: str | None  # None if the case is skipped,
    message: str  # for this reason
    paper: PaperRole | None
    envelope: dict[str, Any]  # in its own model's names: its job may be another case's too

    def exported_file(self, order: int, suffix: str) -> str:
        """The name of a ROM's file in the folder roms/."""
        return f"{self.file_stem}-r{order}.{suffix}"


@dataclass(frozen=True)
class Row:
    """What became of one ROM on one test run. docs/results.md explains the columns."""

    test: str  # the run's name in the plan
    r_defl: int | str | None
    tolerance: float | None
    status: str = "ok"
    message: str = ""
    order: int | None = None
    basis_rank: int | None = None
    projection: str = ""
    repair: str = ""
    rel_l1: float | None = None
    rel_l2: float | None = None
    rel_linf: float | None = None
    rel_change: float | None = None
    envelope_error: float | None = None
    state_error: float | None = None
    time_error: float | None = None
    error_estimate: float | None = None
    change_estimate: float | None = None
    freq_rel_l2: float | None = None
    freq_rel_linf: float | None = None
    reduction_s: float | None = None
    reduction_spread_s: float | None = None
    simulation_s: float | None = None
    simulation_spread_s: float | None = None
    fom_s: float | None = None
    fom_spread_s: float | None = None
    estimate_s: float | None = None
    comparable_timing: bool | None = None
    fom_steps: int | None = None
    factorizations: int | None = None
    linear_solver: str = ""

    @property
    def size(self) -> Size:
        return Size(self.r_defl, self.tolerance)

    @property
    def worst_error(self) -> float:
        """envelope_error, or the larger of rel_l1 and rel_change, or of their estimates, or inf."""
        if self.envelope_error is not None:
            return self.envelope_error
        errors = [self.rel_l1, self.rel_change]
        if self.rel_l1 is None:
            errors = [self.error_estimate, self.change_estimate]
        known = [error for error in errors if error is not None and not math.isnan(error)]
        return max(known, default=math.inf)

    def noting(self, *messages: str) -> "Row":
        """With more sentences in its message."""
        new = [text for text in dict.fromkeys(messages) if text not in self.message]
        return dataclasses.replace(self, message="; ".join(filter(None, [self.message, *new])))


@dataclass(frozen=True)
class Plan:
    """A study after every check. Models, runs and jobs are named by hashes of their content."""

    name: str
    folder: str  # where the study's relative paths start
    study: dict[str, Any]  # as the report prints it, with its defaults filled in
    reference: bool  # whether any case has one
    export: list[str]  # the formats of all cases
    source: str  # a digest of the code that makes the tables, so that they follow an edit to it
    cases: list[Case] = field(repr=False)
    models: dict[str, PlannedModel] = field(repr=False)
    runs: dict[str, PlannedRun] = field(repr=False)
    jobs: dict[str, PlannedJob] = field(repr=False)
    levels: list[float] = field(default_factory=list)  # that the orders are searched for
    left_out: dict[str, str] = field(default_factory=dict)  # models, each with the reason

    @property
    def has_league(self) -> bool:
        return bool(self.levels) or len({(c.model, c.model_variant) for c in self.cases}) > 1

    @property
    def has_paper(self) -> bool:
        return any(case.paper for case in self.cases)


def from_plain(record: type[_Record], data: Any) -> _Record:
    """The inverse of `dataclasses.asdict`, guided by the annotations."""
    return _decoded(record, data)


_field_types = functools.cache(typing.get_type_hints)


def _decoded(annotation: Any, data: Any) -> Any:
    if not isinstance(data, dict | list):
        return data
    container = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if container is types.UnionType:  # of records, which differ in the names of their fields
        annotation = next(a for a in arguments if _field_types(a).keys() == set(data))
    if isinstance(data, list):
        return [_decoded(arguments[0], item) for item in data] if container is list else data
    if container is dict:
        return {key: _decoded(arguments[1], value) for key, value in data.items()}
    if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
        known = _field_types(annotation)
        return annotation(**{key: _decoded(known[key], value) for key, value in data.items()})
    return data
