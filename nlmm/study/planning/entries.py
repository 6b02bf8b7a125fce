"""Reading a study, and the names of its models and methods."""

import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from nlmm.errors import InputError, context, suggestion
from nlmm.options import validate
from nlmm.study.planning import grid
from nlmm.study.schema import MethodEntry, ModelEntry, Study

_Keys = TypeVar("_Keys", ModelEntry, MethodEntry)


@dataclass(frozen=True)
class Entry(Generic[_Keys]):
    """One of a study's models or methods."""

    name: str
    where: str  # for messages
    given: dict[str, Any]  # as it was written
    keys: _Keys  # the keys that the schema knows, checked


def read_study(given: Any, name: str, overrides: Mapping[str, Any]) -> Study:
    if not isinstance(given, dict):
        raise InputError("expected a study: the keys name, models and methods")
    return validate(Study, {"name": name, **given, **overrides})


def pairs(study: Study) -> list[tuple[Entry[ModelEntry], Entry[MethodEntry]]]:
    """Each model with each method that is to run on it."""
    models = _models(study)
    methods = _methods(study, [model.name for model in models])
    absent = left_out(study)
    if len(absent) == len(models):
        raise InputError(f"no model is left: {models[0].name} {absent[models[0].name]}")
    found = [
        (model, method)
        for model in models
        if model.name not in absent
        for method in methods
        if method.keys.models is None or model.name in method.keys.models
    ]
    total = sum(grid.count(one.keys.grid) * grid.count(other.keys.grid) for one, other in found)
    if total > grid.MAX_VARIANTS:
        raise InputError(f"grid: gives {total:,} variants; the limit is {grid.MAX_VARIANTS:,}")
    return found


def left_out(study: Study) -> dict[str, str]:
    """The models that lack a package, each with the reason, to follow its name."""
    return {
        model.name: f"needs {package}, which is not installed"
        for model in _models(study)
        for package in model.keys.needs or []
        if importlib.util.find_spec(package.partition(".")[0]) is None
    }


def _models(study: Study) -> list[Entry[ModelEntry]]:
    entries: list[Entry[ModelEntry]] = []
    for index, given in enumerate(study.models):
        with context(f"models.{index}"):
            keys = validate(ModelEntry, given)
            stem = Path(str(keys.file or "model").partition(".py:")[0]).stem
            name = keys.name or keys.benchmark or stem
            _check_unused(name, entries)
        entries.append(Entry(name, f"models.{index} ({name})", given, keys))
    return entries


def _methods(study: Study, model_names: list[str]) -> list[Entry[MethodEntry]]:
    entries: list[Entry[MethodEntry]] = []
    for index, given in enumerate(study.methods):
        with context(f"methods.{index}"):
            known = [key for key in given if key in MethodEntry.model_fields]
            if "kind" not in given:  # let the schema see a key that may be a misspelt `kind`
                known += [key for key in given if "did you mean" in suggestion(key, ["kind"])]
            keys = validate(MethodEntry, {key: given[key] for key in known})
            for name in keys.models or []:
                if name not in model_names:
                    hint = suggestion(name, model_names)
                    raise InputError(f"models: unknown model '{name}': {hint}")
            for key in keys.grid:
                if key in MethodEntry.model_fields and key != "kind":
                    raise InputError(f"grid: cannot vary '{key}'")
            name = keys.name or keys.kind
            _check_unused(name, entries)
        entries.append(Entry(name, f"methods.{index} ({name})", given, keys))
    return entries


def _check_unused(name: str, entries: list[Entry[Any]]) -> None:
    if any(entry.name == name for entry in entries):
        raise InputError(f"name: '{name}' is used twice; give each entry a name of its own")
