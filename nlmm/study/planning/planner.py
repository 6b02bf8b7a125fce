"""From a study to its plan: every check that can fail is made here, before the first job."""

import functools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nlmm.errors import InputError, UnsupportedError, context, notify
from nlmm.io.user_code import split_reference
from nlmm.models.model import Model
from nlmm.reduction import methods
from nlmm.reduction.methods import Axis, Method
from nlmm.study.plan import digest
from nlmm.study.planning import grid
from nlmm.study.planning.entries import Entry, left_out, pairs, read_study
from nlmm.study.planning.files import StudyFiles, contents
from nlmm.study.planning.jobs import Code, Jobs
from nlmm.study.planning.models import StudyModel, StudyModels
from nlmm.study.planning.paper import paper_role
from nlmm.study.planning.sources import library_digest, source_digest
from nlmm.study.reads import file_digest, files_read
from nlmm.study.records import Case, Plan, Size
from nlmm.study.schema import MethodEntry, ModelEntry
from nlmm.text import read_yaml

# The keys of a model that a method's grid may vary.
_MODEL_KEYS = ("parameters", "t_end", "dt", "scheme", "train", "envelope", "linear_solver")
_LONGEST_STEM = 60
_PACKAGE = Path(__file__).parents[2]


@dataclass(frozen=True)
class _Resolved:
    """A variant of a method, with the code of its two choices."""

    method: Method
    kind: Code
    rom: Code


class Planner:
    """`Planner(path, overrides).plan()`. Without a path, the overrides are the whole study."""

    def __init__(self, path: Path | None, overrides: Mapping[str, Any]) -> None:
        given = read_yaml(path) if path else {}
        self._where = str(path or "config")
        with context(self._where):
            self.study = read_study(given, path.stem if path else "study", overrides)
        self._files = StudyFiles(path.absolute().parent if path else Path.cwd())
        self._model = StudyModels(self._files, self.study.reference)
        self._jobs = Jobs(self._files)
        self._code = functools.cache(self._find_code)
        self._shown_methods: dict[str, dict[str, Any]] = {}
        self._levels = sorted(set(self.study.levels or []), reverse=True)
        self._stems: set[str] = set()
        self.models: dict[str, StudyModel] = {}  # by their names and variants, once planned

    def plan(self) -> Plan:
        study = self.study
        with context(self._where):
            cases = [case for pair in pairs(study) for case in self._cases(*pair)]
        absent = left_out(study)
        for name, reason in absent.items():
            notify(f"the model {name} is left out: it {reason}")
        shown = {
            "models": [_shown_model(name, model) for name, model in self.models.items()],
            "methods": list(self._shown_methods.values()),
        }
        return Plan(
            name=study.name,
            folder=str(self._files.folder),
            study=study.model_dump(exclude_none=True) | shown,
            reference=any(case.reference for case in cases),
            export=sorted({suffix for case in cases for suffix in case.export}),
            source=_results_source(),
            cases=cases,
            models={model.key: model.planned for model in self.models.values()},
            runs=self._jobs.runs,
            jobs=self._jobs.all,
            levels=self._levels,
            left_out=absent,
        )

    def _cases(self, model: Entry[ModelEntry], method: Entry[MethodEntry]) -> Iterator[Case]:
        model_grid = {_model_key(key): values for key, values in model.keys.grid.items()}
        whole_grid = model_grid | method.keys.grid
        short = grid.short_names(whole_grid)
        for point in grid.points(whole_grid):
            of_model = {
                key: value
                for key, value in point.items()
                if key in model_grid or key.partition(".")[0] in _MODEL_KEYS
            }
            of_method = {key: value for key, value in point.items() if key not in of_model}
            with context(model.where):
                variant = self._model(grid.with_values(model.given, of_model) | {"grid": {}})
                tests = self._jobs.runs_of(variant).tests
            with context(method.where):
                given = grid.with_values(method.given, of_method)
                resolved = self._resolve(method, given, variant.fom)
                sizes = self._sizes(method.keys, resolved.method)
                refusal = _refusal(variant, resolved.method, sizes, model.name)
                job = None if refusal else self._add_jobs(variant, resolved, sizes)
            model_variant = grid.variant_name(of_model, short)
            self.models[f"{model.name} {model_variant}".strip()] = variant
            yield Case(
                model=model.name,
                method=method.name,
                model_variant=model_variant,
                method_variant=grid.variant_name(of_method, short),
                variant=grid.variant_name(point, short),
                grid={short[key]: value for key, value in point.items()},
                method_grid=[short[key] for key in of_method],
                model_key=variant.key,
                sizes=sizes,
                tests=tests,
                reference=variant.reference,
                export=sorted(set(self.study.export or ([] if variant.reference else ["zarr"]))),
                file_stem=self._file_stem(model.name, method.name, grid.variant_name(point, short)),
                job=job,
                message=refusal,
                paper=paper_role(variant, resolved.method) if job and not self._levels else None,
                envelope=variant.envelope,
            )

    def _add_jobs(self, model: StudyModel, resolved: _Resolved, sizes: list[Size]) -> str:
        case = model, resolved.method, resolved.kind, resolved.rom, sizes
        if not self._levels:
            return self._jobs.add_case(*case)
        if sizes[0].tolerance:
            raise InputError("levels: the search is among the orders of r_defl, not tolerances")
        if not model.reference:
            raise InputError("levels: they are judged against the FOM, so `reference` must be true")
        return self._jobs.add_search(*case, self._levels, self.study.time_limit)

    def _find_code(self, axis: Axis, name: str) -> tuple[Callable[..., Any], Code]:
        if not split_reference(name):
            function = methods.find(axis, name)
            return function, Code(name, source_digest(function.__module__))
        source = self._files.path(name)
        with files_read() as reads:
            function = methods.find(axis, source)
        key = digest(self._files.code_key(source, reads.found), library_digest())
        return function, Code(source, key, is_users=True, files=reads.found)

    def _resolve(self, entry: Entry[MethodEntry], given: dict[str, Any], fom: Model) -> _Resolved:
        options = {key: given[key] for key in given if key not in MethodEntry.model_fields}
        function, kind = self._code("kind", str(given.get("kind", entry.keys.kind)))
        if isinstance(options.get("rom"), str):
            options["rom"] = self._code("rom", options["rom"])[1].source
        options = self._files.located(options)
        method = methods.resolve(function, options, tuple(MethodEntry.model_fields), fom)
        rom = self._code("rom", method.rom.name)[1]
        if declared := self._files.declared(entry.keys.depends_on or []):
            kind = _depending_on(kind, declared) if kind.is_users or not rom.is_users else kind
            rom = _depending_on(rom, declared)
        if entry.name not in self._shown_methods:
            self._shown_methods[entry.name] = _shown_method(entry.keys, method)
        return _Resolved(method, kind, rom)

    def _sizes(self, entry: MethodEntry, method: Method) -> list[Size]:
        """In order of rising accuracy."""
        own = entry.r_defl or entry.tolerance
        if method.kind.has_own_order:
            if own and own != ["full"]:
                raise InputError("r_defl: this basis has its own order, so expected 'full'")
            return [Size("full")]
        chosen = entry if own else self.study
        if chosen.tolerance:
            return [Size(tolerance=value) for value in sorted(set(chosen.tolerance), reverse=True)]
        orders = sorted(set(chosen.r_defl or ["full"]), key=lambda r: (r == "full", r))
        return [Size(order) for order in orders]

    def _file_stem(self, *names: str) -> str:
        """Readable, safe in a shell, and different from all others even where case is ignored."""
        stem = re.sub(r"[^\w.=-]+", "_", "-".join(filter(None, names)))
        stem = stem.lstrip(".=-")[:_LONGEST_STEM]
        if stem.lower() in self._stems:
            stem += f"-{digest(names)[:6]}"
        self._stems.add(stem.lower())
        return stem


def _refusal(model: StudyModel, method: Method, sizes: list[Size], model_name: str) -> str:
    """Why a method cannot serve this model, if it cannot. A mistake in the study is raised."""
    if not model.train and (method.needs_training(model.fom) or sizes[0].tolerance):
        raise InputError(f"needs a training input, but the model '{model_name}' has no `train`")
    if model.envelope and sizes[0].tolerance and sizes[0].tolerance >= 1:
        raise InputError("tolerance: with an envelope it is a share of the full scale, below 1")
    try:
        method.check(model.fom)
    except UnsupportedError as error:
        notify(f"skipped on {model_name}: {error}")
        return str(error)
    except InputError as error:
        raise InputError(f"on the model '{model_name}': {error}") from None
    return ""


def _depending_on(code: Code, files: dict[str, str]) -> Code:
    return replace(code, key=digest(code.key, contents(files)), files=code.files | files)


def _model_key(key: str) -> str:
    """In a model's grid, `size` is short for `parameters.size`."""
    return key if key.partition(".")[0] in ModelEntry.model_fields else f"parameters.{key}"


def _results_source() -> str:
    """A digest of what makes the tables, the report and the exported files."""
    files = sorted(file for name in ("report", "export") for file in (_PACKAGE / name).rglob("*.*"))
    sources = [file for file in files if file.is_file() and "__pycache__" not in file.parts]
    return digest(list(map(file_digest, sources)), source_digest("nlmm.study.running.export"))


def _shown_model(name: str, model: StudyModel) -> dict[str, Any]:
    planned = model.planned
    return {
        "name": name,
        "source": planned.source,
        "parameters": planned.parameters,
        **model.grid.model_dump(),
        "reference": model.reference,
        "linear_solver": planned.linear_solver,
        **({"envelope": model.envelope} if model.envelope else {}),
        "train": {spec.name: spec.description or _shown_run(spec.content) for spec in model.train},
        "test": {spec.name: spec.description or _shown_run(spec.content) for spec in model.tests},
    }


def _shown_run(content: dict[str, Any]) -> Any:
    given = {key: value for key, value in content.items() if value not in (None, {})}
    return given["input"] if list(given) == ["input"] else given


def _shown_method(entry: MethodEntry, method: Method) -> dict[str, Any]:
    """With its defaults filled in. One with a grid shows its first variant."""
    common = {
        "rom": method.rom.name,
        "share_fields": method.share_fields,
        "stabilize": method.stabilize,
    }
    return (
        entry.model_dump(exclude_none=True)
        | common
        | method.kind.options.model_dump(mode="json", exclude_none=True)
        | method.rom.options.model_dump(mode="json", exclude_none=True)
    )
