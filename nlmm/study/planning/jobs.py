"""The jobs that one method on one model needs. Equal jobs get equal names, and so run once."""

import functools
import re
from dataclasses import asdict, dataclass, field, replace

from nlmm.reduction.methods import Choice, Method
from nlmm.simulation.run_specs import RunSpec
from nlmm.simulation.time_grid import TimeGrid
from nlmm.study.plan import digest
from nlmm.study.planning.existing import ExistingStores
from nlmm.study.planning.files import StudyFiles
from nlmm.study.planning.models import StudyModel
from nlmm.study.planning.resources import resources
from nlmm.study.planning.sources import source_digest
from nlmm.study.records import (
    BasisTask,
    EstimateTask,
    FomTask,
    NamedRun,
    PlannedChoice,
    PlannedJob,
    PlannedRun,
    PlannedTest,
    ResponseTask,
    RomTask,
    SearchTask,
    Size,
    Task,
    choices_of,
)

_ONE_STEP = TimeGrid(t_end=1, dt=1)


@dataclass(frozen=True)
class Code:
    """Where a `kind` or a `rom` comes from: a module of ours, or a file of the user's."""

    source: str
    key: str
    is_users: bool = False
    files: dict[str, str] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return "own" if self.is_users else self.source


@dataclass(frozen=True)
class _ModelRuns:
    train: list[str]
    tests: list[NamedRun]


class Jobs:
    def __init__(self, files: StudyFiles) -> None:
        self._files = files
        self._existing = ExistingStores(files.folder)
        self._after_users_code: set[str] = set()  # the jobs whose results depend on some
        self._run_files: dict[str, dict[str, str]] = {}
        self.runs_of = functools.cache(self._add_runs)
        self._cases_of = functools.cache(self._add_cases)
        self._fom = functools.cache(self._add_fom)
        self.runs: dict[str, PlannedRun] = {}
        self.all: dict[str, PlannedJob] = {}

    def add_case(
        self, model: StudyModel, method: Method, kind: Code, rom: Code, sizes: list[Size]
    ) -> str:
        """Add all that a method needs on a model, and return the job that tests its ROMs.

        The sizes come in order of rising accuracy.
        """
        runs = self.runs_of(model)
        basis = self._add("basis", kind.label, model, self._basis(model, method, kind, sizes), kind)
        has_response = (
            model.reference
            and model.fom.is_linear
            and model.fom.n_inputs > 0
            and any(not spec.mu for spec in model.tests)  # it is taken at the default mu
        )
        tests = {test.run: self._test(model, method, test, basis, sizes) for test in runs.tests}
        task = RomTask(
            choice=self._choice(model, method, method.rom, rom, runs.train),
            basis=basis,
            sizes=sizes,
            tests=[tests[run] for run in sorted(tests)],
            response=self._add("response", "bode", model, ResponseTask()) if has_response else None,
            envelope=model.envelope,
        )
        return self._add("rom", rom.label, model, task, rom)

    def add_search(
        self,
        model: StudyModel,
        method: Method,
        kind: Code,
        rom: Code,
        sizes: list[Size],
        levels: list[float],
        time_limit: float | None,
    ) -> str:
        """In place of `add_case`: one job that searches the sizes, and the FOM's runs for it."""
        runs = self.runs_of(model)
        is_drawn = {test.run: bool(test.description) for test in runs.tests}
        task = SearchTask(
            basis=self._basis(model, method, kind, sizes),
            choice=self._choice(model, method, method.rom, rom, runs.train),
            sizes=sizes,
            tests=[
                PlannedTest(run, self._fom(model, run), is_drawn=is_drawn[run])
                for run in sorted(is_drawn)
            ],
            envelope=model.envelope,
            levels=levels,
            time_limit=time_limit,
        )
        is_users = kind.is_users or rom.is_users
        both = Code(kind.source, digest(kind.key, rom.key), is_users, kind.files | rom.files)
        return self._add("search", kind.label, model, task, both)

    def _add_runs(self, model: StudyModel) -> _ModelRuns:
        train = [self._add_run(spec, model.grid) for spec in model.train]
        seen = set(train)
        tests = []
        for spec in model.tests:
            run = self._add_run(spec, model.grid)
            named = NamedRun(spec.name, spec.group, run, run in seen, spec.values, spec.description)
            tests.append(named)
        return _ModelRuns(train, tests)

    def _add_cases(self, model: StudyModel) -> list[str]:
        """The training runs without their inputs and times, for a kind that needs neither."""
        if not any(spec.mu or spec.x0 is not None for spec in model.train):
            return []
        at_rest = ["0"] * model.fom.n_inputs
        runs = (self._add_run(replace(spec, input=at_rest), _ONE_STEP) for spec in model.train)
        return list(dict.fromkeys(runs))

    def _add_run(self, spec: RunSpec, grid: TimeGrid) -> str:
        files: dict[str, str] = {}
        name = digest(self._files.by_content(spec.content, files), grid.model_dump())
        self.runs.setdefault(name, PlannedRun(spec.content, grid.model_dump()))
        self._run_files.setdefault(name, files)
        return name

    def _add_fom(self, model: StudyModel, run: str) -> str:
        return self._add("fom", model.grid.scheme, model, FomTask(run))

    def _basis(self, model: StudyModel, method: Method, code: Code, sizes: list[Size]) -> BasisTask:
        kind = method.kind
        train = []
        if kind.needs("training", model.fom) or kind.needs("snapshots", model.fom):
            train = self.runs_of(model).train
        elif kind.needs("cases", model.fom):
            train = self._cases_of(model)
        request = sizes[-1] if kind.needs("request", model.fom) else Size()
        if request.r_defl == "full":
            request = Size()
        return BasisTask(
            self._choice(model, method, kind, code, train), method.share_fields, request
        )

    def _choice(
        self, model: StudyModel, method: Method, choice: Choice, code: Code, train: list[str]
    ) -> PlannedChoice:
        simulated = train if choice.needs("snapshots", model.fom) else []
        return PlannedChoice(
            source=code.source,
            options=choice.options.model_dump(mode="json"),
            stabilize=method.stabilize,
            train=train,
            snapshots=[self._fom(model, run) for run in simulated],
            screens={
                run: self._fom(model, run)
                for run, spec in zip(self.runs_of(model).train, model.train, strict=True)
                if spec.description and model.reference and run in train
            },
        )

    def _test(
        self, model: StudyModel, method: Method, test: NamedRun, basis: str, sizes: list[Size]
    ) -> PlannedTest:
        reference = self._fom(model, test.run) if model.reference else None
        estimates_errors = method.kind.traits.estimates_errors
        if estimates_errors and test.is_training:
            return PlannedTest(
                test.run, reference, basis, self.runs_of(model).train.index(test.run)
            )
        # An estimate costs a reduction of its own, which is too much for each of many samples.
        is_sample = bool(test.values or test.description)
        is_of_interest = (estimates_errors or sizes[0].tolerance is not None) and not is_sample
        if reference and not is_of_interest:
            return PlannedTest(test.run, reference, is_drawn=bool(test.description))
        task = EstimateTask(test.run, sizes[-1].tolerance)
        estimate = self._add("estimate", "auto_nlmm", model, task)
        return PlannedTest(test.run, reference, estimate)

    def _add(
        self, stage: str, label: str, model: StudyModel, task: Task, code: Code | None = None
    ) -> str:
        runs, inputs = _runs_and_inputs(task)
        files = dict(code.files) if code else {}
        content = self._files.by_content(asdict(_without_names(task, model)), files)
        source = source_digest("nlmm.study.running.runner", f"nlmm.study.running.{stage}")
        is_users_method = code is not None and code.is_users  # which may pick an output by its name
        model_key = model.key if is_users_method else model.data_key
        name = digest(model_key, content, source, code and code.key)
        name = f"{stage}/{re.sub(r'[^a-z0-9_]', '_', label.lower())}-{name}"
        runs_users_code = model.is_users_code or is_users_method
        if runs_users_code or not self._after_users_code.isdisjoint(inputs):
            name = self._existing.name_for(name)
            self._after_users_code.add(name)
        if name not in self.all:
            for run in sorted(runs):
                files |= self._run_files[run]
            uses_snapshots = any(choice.snapshots for choice in choices_of(task))
            needed = resources(model, stage, len(runs), uses_snapshots)
            self.all[name] = PlannedJob(
                model.key, task, sorted(runs), sorted(inputs), files, needed
            )
        return name


def _without_names(task: Task, model: StudyModel) -> Task:
    """`Code.key` stands for the path of a user's file, and an output's place for its name."""
    if isinstance(task, RomTask | SearchTask):
        task = replace(task, envelope=model.unnamed_envelope)
    if isinstance(task, SearchTask):
        kind = replace(task.basis.choice, source="")
        task = replace(task, basis=replace(task.basis, choice=kind))
    if isinstance(task, BasisTask | RomTask | SearchTask):
        return replace(task, choice=replace(task.choice, source=""))
    return task


def _runs_and_inputs(task: Task) -> tuple[set[str], set[str]]:
    """The runs that a task takes, and the jobs whose stores it reads."""
    match task:
        case FomTask(run) | EstimateTask(run):
            return {run}, set()
        case BasisTask(kind):
            return set(kind.train), {*kind.snapshots, *kind.screens.values()}
        case RomTask(rom, basis, _, tests, response):
            compared = [job for test in tests for job in (test.reference, test.estimate)]
            inputs = filter(
                None, [basis, response, *rom.snapshots, *rom.screens.values(), *compared]
            )
            return {*rom.train, *(test.run for test in tests)}, set(inputs)
        case SearchTask(basis, rom, _, tests):
            trained, read = _runs_and_inputs(basis)
            read |= {*rom.snapshots, *rom.screens.values()}
            read |= {test.reference for test in tests if test.reference}
            return {*trained, *rom.train, *(test.run for test in tests)}, read
    return set(), set()
