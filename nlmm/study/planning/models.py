"""A study's models: loaded and checked once, and known to jobs by what they contain."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlmm.benchmarks._parts import benchmark
from nlmm.errors import InputError, context
from nlmm.io.loading import load_model
from nlmm.io.saved import fingerprint
from nlmm.io.user_code import blame, split_reference
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import validate
from nlmm.simulation.signals import as_signal
from nlmm.simulation.time_grid import TimeGrid
from nlmm.study.planning.hashing import digest, file_digest, files_read, source_digest
from nlmm.study.schema import ModelEntry


@dataclass(frozen=True)
class StudyModel:
    """One model with its time grid and inputs. Both are plain data, as jobs get them."""

    fom: Model
    key: str
    spec: dict[str, Any]  # `source` and `parameters` for load_model, and the files that it reads
    grid: dict[str, Any]
    train: Any
    tests: dict[str, Any]


class StudyModels:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._loaded: dict[str, tuple[Model, str, dict[str, Any]]] = {}
        self._subjects: dict[str, StudyModel] = {}
        self._digests: dict[str, str] = {}

    def path(self, name: str) -> str:
        return str(self._folder / Path(name.replace("\\", "/")).expanduser())

    def located(self, value: Any) -> Any:
        """With every `file` starting at the study's folder."""
        if isinstance(value, Mapping):
            return {
                key: self.path(part)
                if key == "file" and isinstance(part, str)
                else self.located(part)
                for key, part in value.items()
            }
        return [self.located(part) for part in value] if isinstance(value, list) else value

    def by_content(self, value: Any, files: dict[str, str]) -> Any:
        """With every `file` replaced by its hash, which also goes into `files`."""
        if "file" not in repr(value):  # a short cut, since a large sweep asks this very often
            return value
        if isinstance(value, Mapping):
            result = {key: self.by_content(part, files) for key, part in value.items()}
            if isinstance(name := value.get("file"), str):
                file, _, variable = (name, "", "") if Path(name).exists() else name.rpartition(":")
                if not Path(file).is_file():
                    raise InputError(f"{name}: no such file")
                if file not in self._digests:
                    self._digests[file] = file_digest(Path(file))
                files[file] = self._digests[file]
                result["file"] = files[file] + variable
            return result
        return (
            [self.by_content(part, files) for part in value] if isinstance(value, list) else value
        )

    def __call__(self, given: Mapping[str, Any]) -> StudyModel:
        memo = json.dumps(given, sort_keys=True)
        if memo not in self._subjects:
            self._subjects[memo] = self._subject(given)
        return self._subjects[memo]

    def _subject(self, given: Mapping[str, Any]) -> StudyModel:
        entry = validate(ModelEntry, given)
        defaults = benchmark(entry.benchmark).EXPERIMENT if entry.benchmark else {}
        others = {} if entry.test else defaults.get("test", {})
        filled = {**defaults, **{key: value for key, value in given.items() if value is not None}}
        entry = validate(ModelEntry, filled)
        timing = entry.model_dump(include={"t_end", "dt", "scheme"}, exclude_none=True)
        grid, train = validate(TimeGrid, timing), self.located(entry.train)
        tests = {name: self.located(signal) for name, signal in (entry.test or {}).items()}
        if train and (others or not tests):
            tests = {"train": train} | tests
        if not tests:
            raise InputError("expected `train` or `test`, to have an input to run")
        fom, key, spec = self._load(entry)
        for where, signal in {"train": train, **{f"test.{k}": v for k, v in tests.items()}}.items():
            with context(where):
                if signal:
                    u = as_signal(signal, fom.n_inputs).sample(grid.times)[0]
        try_out(fom, u)
        return StudyModel(fom, key, spec, grid.model_dump(), train, tests)

    def _load(self, entry: ModelEntry) -> tuple[Model, str, dict[str, Any]]:
        source, parameters = (
            entry.benchmark or self.path(entry.file or ""),
            self.located(entry.parameters),
        )
        if entry.benchmark:
            with context("parameters"):
                parameters = validate(benchmark(source).Parameters, parameters).model_dump()
        if (memo := digest(source, parameters)) not in self._loaded:
            with files_read() as read:
                fom = load_model(source, **parameters)
            files = {str(path): file_digest(path) for path in sorted(read)}
            if entry.benchmark:
                key = digest(parameters, source_digest(f"nlmm.benchmarks.{source}"))
            else:
                key = fingerprint(fom) if isinstance(fom, MatrixModel) else ""
                reference = split_reference(source)
                if reference or not key:
                    arguments = self.by_content(parameters, files)
                    key = digest(key, reference and reference[1], arguments, sorted(files.values()))
            spec = {"source": source, "parameters": parameters, "files": files}
            self._loaded[memo] = fom, key[:16], spec
        return self._loaded[memo]


def try_out(fom: Model, u: Any) -> None:
    """Call a user's functions once, so that a slip in them stops the study before any job."""
    if isinstance(fom, MatrixModel) or not fom.origin:
        return
    try:
        if not np.isfinite(fom.rhs(fom.x0, u)).all():
            raise InputError("f(x0, u) is not finite")
        if getattr(fom, "has_jacobian", False):
            fom.jacobian(fom.x0, u)
    except Exception as error:
        raise blame(Path(fom.origin["file"]), error) from error
