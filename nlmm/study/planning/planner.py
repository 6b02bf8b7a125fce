"""From a study to its plan: every check that can fail is made here, before the first job."""

import functools
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from nlmm.errors import InputError, Notice, UnsupportedError, context, suggestion
from nlmm.io.user_code import split_reference
from nlmm.options import validate
from nlmm.reduction import methods
from nlmm.reduction.methods import Axis, Method
from nlmm.study.planning import grid
from nlmm.study.planning.hashing import digest, file_digest, files_read, source_digest
from nlmm.study.planning.jobs import Code, Jobs
from nlmm.study.planning.models import StudyModel, StudyModels
from nlmm.study.planning.paper import paper_role
from nlmm.study.schema import MethodEntry, ModelEntry, Study
from nlmm.text import read_yaml

_MODEL_KEYS = ("parameters", "t_end", "dt", "scheme", "train")


class Planner:
    """`Planner(path, overrides).plan()`. Without a path, the overrides are the whole study."""

    def __init__(self, path: Path | None, overrides: Mapping[str, Any]) -> None:
        given = read_yaml(path) if path else {}
        self._where = str(path or "config")
        with context(self._where):
            if not isinstance(given, dict):
                raise InputError("expected a study: the keys name, models and methods")
            self.study = validate(
                Study, {"name": path.stem if path else "study", **given, **overrides}
            )
        self._load = StudyModels(path.absolute().parent if path else Path.cwd())
        self._jobs = Jobs(self._load, self.study.reference)
        self._code = functools.cache(self._find_code)
        self._methods: dict[str, dict[str, Any]] = {}
        self.subjects: dict[str, StudyModel] = {}

    def plan(self) -> dict[str, Any]:
        with context(self._where):
            cases = list(self._cases())
        study, report = self.study, Path(__file__).parents[2] / "report"
        return {
            "name": study.name,
            "study": study.model_dump(exclude_none=True) | self._resolved(),
            "reference": study.reference,
            "export": sorted(set(study.export or ([] if study.reference else ["zarr"]))),
            "cases": cases,
            "models": self._jobs.models,
            "jobs": self._jobs.all,
            # So that the plan changes, and the tables and plots are made anew, with their source.
            "report": digest([file_digest(file) for file in sorted(report.glob("*.*"))]),
        }

    def _resolved(self) -> dict[str, Any]:
        """The entries with their defaults filled in. One with a grid shows its first variant."""
        models = [
            {
                "name": name,
                "source": subject.spec["source"],
                "parameters": subject.spec["parameters"],
            }
            | subject.grid
            | {"train": subject.train, "test": subject.tests}
            for name, subject in self.subjects.items()
        ]
        return {"models": models, "methods": list(self._methods.values())}

    def _entries(self) -> tuple[dict[str, ModelEntry], dict[str, MethodEntry]]:
        models: dict[str, ModelEntry] = {}
        for index, given in enumerate(self.study.models):
            with context(f"models.{index}"):
                model = validate(ModelEntry, given)
                stem = Path(str(model.file or "model").partition(".py:")[0]).stem
                _add_named(models, model.name or model.benchmark or stem, model)
        entries: dict[str, MethodEntry] = {}
        for index, given in enumerate(self.study.methods):
            with context(f"methods.{index}"):
                if "kind" not in given:
                    validate(MethodEntry, {key: given[key] for key in given if _near_kind(key)})
                entry = validate(
                    MethodEntry, {k: given[k] for k in MethodEntry.model_fields if k in given}
                )
                for name in set(entry.models or []) - set(models):
                    raise InputError(f"models: unknown model '{name}': {suggestion(name, models)}")
                _add_named(entries, entry.name or entry.kind, entry)
        total = sum(
            grid.count(entry.grid) * grid.count(models[name].grid)
            for entry in entries.values()
            for name in entry.models or models
        )
        if total > grid.MAX_VARIANTS:
            raise InputError(f"grid: gives {total:,} variants; the limit is {grid.MAX_VARIANTS:,}")
        return models, entries

    def _cases(self) -> Iterator[dict[str, Any]]:
        models, entries = self._entries()
        for i, (model_name, model) in enumerate(models.items()):
            own_grid = {_model_key(key): values for key, values in model.grid.items()}
            for j, (method_name, entry) in enumerate(entries.items()):
                if model_name not in (entry.models or models):
                    continue
                if reserved := set(entry.grid) & set(MethodEntry.model_fields) - {"kind"}:
                    raise InputError(f"methods.{j}: grid: cannot vary '{reserved.pop()}'")
                whole = own_grid | entry.grid
                short = grid.short_names(whole)
                for point in grid.points(whole):
                    of_model = {
                        key: value
                        for key, value in point.items()
                        if key in own_grid or key.partition(".")[0] in _MODEL_KEYS
                    }
                    of_method = {key: point[key] for key in point if key not in of_model}
                    with context(f"models.{i} ({model_name})"):
                        subject = self._load(
                            grid.with_values(self.study.models[i], of_model) | {"grid": {}}
                        )
                    with context(f"methods.{j} ({method_name})"):
                        given = grid.with_values(self.study.methods[j], of_method)
                        case = self._case(subject, entry, given, model_name)
                    names = {
                        key: f"{short[key]}={grid.label(value)}" for key, value in point.items()
                    }
                    model_variant = ", ".join(names[key] for key in of_model)
                    self.subjects[f"{model_name} {model_variant}".strip()] = subject
                    yield case | {
                        "model": model_name,
                        "method": method_name,
                        "variant": ", ".join(names.values()),
                        "model_variant": model_variant,
                        "method_variant": ", ".join(names[key] for key in of_method),
                        "grid": {short[key]: value for key, value in point.items()},
                        "method_grid": [short[key] for key in of_method],
                    }

    def _find_code(self, axis: Axis, name: str) -> tuple[Any, Code]:
        if not (reference := split_reference(name)):
            function = methods.find(axis, name)
            return function, Code(name, source_digest(function.__module__))
        source = self._load.path(name)
        with files_read() as read:
            function = methods.find(axis, source)
        files = {str(path): file_digest(path) for path in sorted(read)}
        return function, Code(source, digest(reference[1], sorted(files.values())), files)

    def _case(
        self, subject: StudyModel, entry: MethodEntry, given: dict[str, Any], model_name: str
    ) -> dict[str, Any]:
        options = {key: given[key] for key in given if key not in MethodEntry.model_fields}
        function, basis_code = self._code("kind", str(given["kind"]))
        if isinstance(options.get("rom"), str):
            options["rom"] = self._code("rom", options["rom"])[1].source
        method = methods.resolve(
            function, self._load.located(options), tuple(MethodEntry.model_fields)
        )
        sizes = self._sizes(entry, method)
        if (name := entry.name or entry.kind) not in self._methods:
            self._methods[name] = (
                entry.model_dump(exclude_none=True)
                | {"rom": method.rom.name, "share_fields": method.share_fields}
                | method.kind.options.model_dump(mode="json", exclude_none=True)
                | method.rom.options.model_dump(mode="json", exclude_none=True)
            )
        tests = {name: self._jobs.signal_key(signal) for name, signal in subject.tests.items()}
        case = {"n": subject.fom.n_states, "sizes": sizes, "tests": tests, "job": None}
        if not subject.train and (method.needs_training(subject.fom) or "tolerance" in sizes[0]):
            raise InputError(f"needs a training input, but the model '{model_name}' has no `train`")
        try:
            method.check(subject.fom)
        except UnsupportedError as error:
            warnings.warn(f"skipped on {model_name}: {error}", Notice, stacklevel=1)
            return case | {"message": str(error)}
        except InputError as error:
            raise InputError(f"on the model '{model_name}': {error}") from None
        basis = self._jobs.basis(subject, method, basis_code)
        rom_code = self._code("rom", method.rom.name)[1]
        job = self._jobs.rom_test(subject, method, basis, rom_code, sizes)
        return case | {"job": job, "paper": paper_role(subject, method)}

    def _sizes(self, entry: MethodEntry, method: Method) -> list[dict[str, Any]]:
        own = entry.r_defl or entry.tolerance
        if method.kind.has_own_order:
            if own and own != ["full"]:
                raise InputError("r_defl: this basis has its own order, so expected 'full'")
            return [{"r_defl": "full"}]
        chosen = entry if own else self.study
        if chosen.tolerance:
            return [{"tolerance": value} for value in sorted(set(chosen.tolerance), reverse=True)]
        orders = sorted(set(chosen.r_defl or ["full"]), key=lambda r: (r == "full", r))
        return [{"r_defl": r} for r in orders]


def _add_named(entries: dict[str, Any], name: str, entry: Any) -> None:
    if name in entries:
        raise InputError(f"name: '{name}' is used twice; give each entry a name of its own")
    entries[name] = entry


def _near_kind(key: str) -> bool:
    return "did you mean" in suggestion(key, ["kind"])


def _model_key(key: str) -> str:
    """In a model's grid, `size` is short for `parameters.size`."""
    return key if key.partition(".")[0] in ModelEntry.model_fields else f"parameters.{key}"
