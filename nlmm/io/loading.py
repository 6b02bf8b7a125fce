"""`load_model`: a benchmark's name or a file becomes a model."""

import inspect
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nlmm.benchmarks._parts import benchmark
from nlmm.errors import InputError, suggestion
from nlmm.io.user_code import blame, load_function, split_reference
from nlmm.models.model import Model
from nlmm.options import validate


def load_model(
    source: str | os.PathLike[str],
    /,
    *,
    trust: bool = False,
    fom: Model | None = None,
    **parameters: Any,
) -> Model:
    """A benchmark by name, a model file, a saved ROM, or `file.py:function`.

    `parameters` go to the benchmark or the function. The saved ROM of a FunctionModel needs
    that model: pass it as `fom`, or let the file that the ROM names be run with `trust=True`.
    """
    text = os.fspath(source)
    if reference := split_reference(text):
        return _from_function(reference[0], reference[1] or "build", parameters)
    path = Path(text).expanduser()
    if text.isidentifier() and not (path.exists() and isinstance(source, os.PathLike)):
        try:
            module = benchmark(text)
        except InputError:
            if not path.exists():
                raise
        else:
            return module.build(validate(module.Parameters, parameters))
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if parameters:
        raise InputError(f"{path}: only a benchmark or a .py model has parameters")
    return _from_data(path, trust, fom)


def _from_data(path: Path, trust: bool, fom: Model | None) -> Model:
    from nlmm.io import matrix_files, model_files, saved

    def find_function(entry: Mapping[str, Any]) -> Model:
        origin, model = entry["function"], fom
        if model is None and trust and "file" in origin:
            file = Path(origin["file"])
            file = file if file.exists() else path.parent / file.name
            model = _from_function(file, origin["name"], origin["parameters"])
        if model is None:
            name = f"{origin['file']}:{origin['name']}" if "file" in origin else origin["name"]
            run = ", or trust=True to run that file" * ("file" in origin)
            raise InputError(f"{path} is a ROM that calls {name}: pass that model as fom={run}")
        if model.n_states != entry["n_states"]:
            raise InputError(f"{path} needs a model of {entry['n_states']} states, not {model}")
        return model

    if path.suffix.lower() == ".zarr":
        return saved.load_saved(path, None, find_function)
    if path.suffix.lower() in (".yaml", ".yml"):
        return model_files.from_yaml(path)
    holds_variables = matrix_files.holds_variables(path)
    found = matrix_files.variables(path) if holds_variables else model_files.market_files(path)
    if saved.HEADER in found:
        return saved.load_saved(path, found, find_function)
    return model_files.from_variables(path, found)


def _from_function(path: Path, name: str, parameters: Mapping[str, Any]) -> Model:
    function = load_function(path, name)
    accepted = inspect.signature(function).parameters
    if not any(p.kind is p.VAR_KEYWORD for p in accepted.values()):
        for key in set(parameters) - set(accepted):
            raise InputError(f"{path}:{name} has no parameter '{key}': {suggestion(key, accepted)}")
    try:
        model = function(**parameters)
    except Exception as error:
        raise blame(path, error) from error
    if not isinstance(model, Model):
        returned = type(model).__name__
        raise InputError(f"{path}:{name} returned {returned}, not a MatrixModel or FunctionModel")
    try:
        recorded = json.loads(json.dumps(parameters, default=lambda value: value.tolist()))
        model.origin = {"file": str(path.resolve()), "name": name, "parameters": recorded}
    except AttributeError:
        pass  # parameters that are not data: a saved ROM then needs `fom=`
    return model
