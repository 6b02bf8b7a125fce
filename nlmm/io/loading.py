"""`load_model`: a benchmark's name or a file becomes a model."""

import contextlib
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nlmm.benchmarks._parts import benchmark
from nlmm.errors import InputError, context, suggestion
from nlmm.io import matrix_files, saved
from nlmm.io.contents import Contents
from nlmm.io.folders import folder_contents, is_part
from nlmm.io.foreign import refuse_foreign
from nlmm.io.model_files import from_contents
from nlmm.io.model_yaml import from_yaml
from nlmm.io.packed_text import read_head
from nlmm.io.peers import from_peer
from nlmm.io.user_code import blame, load_function, split_reference
from nlmm.models.model import Model
from nlmm.options import validate


def load_model(
    source: Any,
    /,
    *,
    trust: bool = False,
    fom: Model | None = None,
    **parameters: Any,
) -> Model:
    """Load a benchmark, a model from files, or a saved ROM.

    Parameters
    ----------
    source
        The name of a benchmark; a model YAML; a `.mat` or `.npz` file, or a folder of matrix
        files; `file.mat:struct`; a ROM that `save` wrote; or `file.py:function`, which
        returns a model. Or a model of CasADi or PyBaMM, or a linear one of python-control or pyMOR.
    trust
        The saved ROM of a `FunctionModel` still calls that model. If true, run the `.py` file
        that the ROM names, to get it.
    fom
        That model, given directly.
    **parameters
        Passed on to the benchmark, the function, `from_casadi` or `from_pybamm`, or the values of
        a pyMOR model's parameters.

    Returns
    -------
    Model
        A `MatrixModel`, unless the source is code or another type of ROM.

    Raises
    ------
    InputError
        If the source is missing, damaged or beyond the limits, or a parameter is unknown.

    Warns
    -----
    Notice
        For what a file holds that is not used, and for what had to be assumed.

    Examples
    --------
    >>> import nlmm
    >>> nlmm.load_model("chafee_infante", size=30).n_states
    30
    """
    if not isinstance(source, str | os.PathLike):
        if (model := from_peer(source, parameters)) is None:
            raise InputError(
                "expected a benchmark's name, a file, a model of CasADi or PyBaMM, or a linear "
                f"model of python-control or pyMOR, but got a {type(source).__name__}"
            )
        return model
    text = os.fspath(source)
    if reference := split_reference(text):
        file, function = reference
        return _from_function(file.expanduser(), function or "build", parameters)
    path = Path(text).expanduser()
    if text.isidentifier() and not (path.exists() and isinstance(source, os.PathLike)):
        try:
            module = benchmark(text)
        except InputError:
            if not path.exists():
                raise
        else:
            return module.build(validate(module.Parameters, parameters))
    file, struct = matrix_files.split_variable(path)
    if not file.exists():
        raise InputError(f"{file}: no such file")
    if parameters:
        raise InputError(f"{path}: only a benchmark or a .py model has parameters")
    return _from_data(file, struct, trust, fom)


def _from_data(path: Path, struct: str, trust: bool, fom: Model | None) -> Model:
    def find_function(entry: Mapping[str, Any]) -> Model:
        origin, model = entry["function"], fom
        can_be_run = "parameters" in origin
        if model is None and trust and can_be_run:
            file = Path(origin["file"])
            file = file if file.exists() else path.parent / file.name
            model = _from_function(file, origin["name"], origin["parameters"])
        if model is None:
            name = f"{origin['file']}:{origin['name']}" if "file" in origin else origin["name"]
            run = ", or trust=True to run that file" if can_be_run else ""
            raise InputError(f"{path} is a ROM that calls {name}: pass that model as fom={run}")
        if model.n_states != entry["n_states"]:
            raise InputError(f"{path} needs a model of {entry['n_states']} states, not {model}")
        return model

    if path.suffix.lower() == ".zarr":
        return saved.load_saved(path, None, find_function)
    if path.suffix.lower() in (".yaml", ".yml"):
        return from_yaml(path)
    if matrix_files.holds_variables(path) and not path.is_dir():
        found = matrix_files.variables(path)
        if saved.HEADER in found:
            return saved.load_saved(path, found, find_function)
        if struct or list(found) != [path.stem] or not is_part(path):
            return from_contents(Contents(path, found), struct)
    if not (path.is_dir() or is_part(path)):
        refuse_foreign(path, read_head(path))
        raise InputError(
            f"{path}: such a file holds one matrix. Name the files A.mtx, B.mtx, ... "
            "(or rail.A, rail.B, ...), or list them in a model YAML"
        )
    return from_contents(folder_contents(path), struct)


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
    with context(f"{path}:{name}"):
        model = from_peer(model, {}) or model
    if not isinstance(model, Model):
        returned = type(model).__name__
        raise InputError(f"{path}:{name} returned {returned}, not a MatrixModel or FunctionModel")
    model.origin = {"file": str(path.resolve()), "name": name}
    with contextlib.suppress(TypeError):  # a saved ROM then needs `fom=`
        model.origin["parameters"] = _as_json(parameters)
    return model


def _as_json(value: Any) -> Any:
    """Raises TypeError for what JSON cannot hold. It would turn the key 1 into "1"."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _as_json(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(part) for part in value]
    if isinstance(value, str | int | float | None):
        return value
    raise TypeError(f"{value!r:.60} is not plain data")
