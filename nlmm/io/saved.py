"""Saving a model as named arrays and a JSON header that says how they fit together. No pickle."""

import functools
import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array
from nlmm.errors import InputError
from nlmm.io.contents import Variables
from nlmm.io.storage import FORMAT_VERSION, Store, check_version, replacing, writing
from nlmm.models.black_box import ProjectedModel
from nlmm.models.companion import Companion
from nlmm.models.function_model import FunctionModel
from nlmm.models.interpolated import InterpolatedModel
from nlmm.models.lift import Lift
from nlmm.models.manifold import ManifoldModel
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.models.piecewise_linear import PiecewiseLinearModel

HEADER = "nlmm_header"
# A file names its type of model by one of these words, which never change.
_KINDS: dict[str, type[Model]] = {
    "matrices": MatrixModel,
    "projected": ProjectedModel,
    "interpolated": InterpolatedModel,
    "piecewise_linear": PiecewiseLinearModel,
    "manifold": ManifoldModel,
}
_FORMAT_1_KINDS = {
    "nlmm.models.matrix_model.MatrixModel": "matrices",
    "nlmm.models.function_model.ProjectedModel": "projected",
    "nlmm.roms.tpwl.PiecewiseLinearModel": "piecewise_linear",
    "nlmm.roms.manifold.ManifoldModel": "manifold",
}
_LONGEST_NAME = 55  # MATLAB allows 63 characters, and a number may be appended
FindFunction = Callable[[Mapping[str, Any]], Model]  # makes the FunctionModel that a file names


def _encode(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    """The header's entry for a value. Its arrays go into `arrays`, under names MATLAB accepts."""

    def inner(part: Any, key: Any) -> Any:
        return _encode(part, f"{name}_{key}".lstrip("_"), arrays)

    if isinstance(value, FunctionModel):
        function = value.f
        named = f"{getattr(function, '__module__', '?')}.{getattr(function, '__qualname__', '?')}"
        origin = value.origin or {"name": named}
        # The ROM may be about another state than the one that the user's code gives.
        return {"function": origin, "n_states": value.n_states, "x0": inner(value.x0, "x0")}
    if isinstance(value, Model):
        parts = value.parts()
        kind = next(word for word, known in _KINDS.items() if isinstance(value, known))
        return {"model": kind, "parts": _encode(parts, name, arrays)}
    if sp.issparse(value):
        value = sp.csr_array(value)
        csr = [inner(getattr(value, key), key) for key in ("data", "indices", "indptr")]
        return {"csr": csr, "shape": [int(size) for size in value.shape]}
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "UOT":
            return {"text": value.tolist()}
        key = re.sub(r"[^A-Za-z0-9]+", "_", name)[:_LONGEST_NAME]
        # Some file systems take the names of a store's arrays for equal if only their case differs.
        while key.lower() in map(str.lower, arrays):
            key += f"_{len(arrays)}"
        arrays[key] = value
        return {"array": key, "shape": list(value.shape), "dtype": value.dtype.name}
    if isinstance(value, Mapping):
        return {"items": [[key, inner(part, key)] for key, part in value.items()]}
    if isinstance(value, list | tuple):
        return [inner(part, index) for index, part in enumerate(value)]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _decode(entry: Any, read: Callable[[str], Array], find_function: FindFunction) -> Any:
    def inner(part: Any) -> Any:
        return _decode(part, read, find_function)

    match entry:
        case list():
            return [inner(part) for part in entry]
        case {"items": items}:
            return {key: inner(part) for key, part in items}
        case {"text": text}:
            return np.array(text)
        case {"array": key, "shape": shape, "dtype": dtype}:
            return np.asarray(read(key), dtype=dtype, order="C").reshape(shape)
        case {"csr": parts, "shape": shape}:
            matrix = sp.csr_array(tuple(inner(parts)), shape=tuple(shape))
            matrix.check_format()
            return matrix
        case {"function": _, "x0": x0}:
            return find_function(entry).starting_at(inner(x0))
        case {"function": _}:
            return find_function(entry)
        case {"model": kind, "parts": parts}:
            return _model_class(kind)(**inner(parts))
    return entry


def _model_class(kind: str) -> Any:
    word = _FORMAT_1_KINDS.get(kind, kind)
    if word not in _KINDS:
        raise ValueError(f"unknown model type {kind}")
    return _KINDS[word]


def fingerprint(model: Model | Mapping[str, Any]) -> str:
    """A hash of a model that is data, or of parts of it, however its files were written."""
    arrays: dict[str, Array] = {}
    digest = hashlib.sha256(json.dumps(_encode(model, "", arrays)).encode())
    for values in arrays.values():
        digest.update(values.tobytes())
    return digest.hexdigest()


def _lift_parts(model: Model) -> dict[str, Any] | None:
    lift = model.lift
    return None if lift is None else {"V": lift.V, "offset": lift.offset, "left": lift.left}


def _companion_parts(model: Model) -> dict[str, Any] | None:
    if model.companion is None:
        return None
    return vars(model.companion) | {"lift": _lift_parts(model.companion.model)}


def _companion_of(rom: Model, parts: dict[str, Any] | None) -> Companion | None:
    """Files before format 3 have none."""
    if parts is None:
        return None
    parts["model"].lift = Lift(**parts.pop("lift"))
    parts["model"].take_names(rom)
    return Companion(**parts)


def save_model(model: Model, target: str | os.PathLike[str]) -> None:
    path = Path(target)
    suffix = path.suffix.lower()
    model.parts()  # a FunctionModel refuses here
    arrays: dict[str, Any] = {}
    names = {
        key: value for key, value in model.labels.items() if key.endswith(("_names", "_units"))
    }
    header = {
        "format_version": FORMAT_VERSION,
        "model": _encode(model, "", arrays),
        "lift": _encode(_lift_parts(model), "", arrays),
        "companion": _encode(_companion_parts(model), "companion", arrays),
        "names": names,
        "output_ranges": model.labels.get("output_ranges"),
        "info": _encode(model.info, "info", arrays),
    }
    if suffix == ".zarr":
        if path.is_dir() and any(path.iterdir()) and not (path / "zarr.json").exists():
            raise InputError(f"{path} is a folder but no zarr store, so it is not replaced")
        with writing(path) as store:
            store.attrs[HEADER] = header
            for name, values in arrays.items():
                store.put(name, [f"{name}_{axis}" for axis in range(values.ndim)], values)
        return
    # The header goes first, so that a file cut short is still known for a saved model.
    arrays = {HEADER: np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)} | arrays
    with replacing(path) as partial, partial.open("wb") as file:
        if suffix == ".npz":
            np.savez(file, **arrays)
        else:
            import scipy.io

            scipy.io.savemat(file, arrays, do_compression=True, oned_as="column")


def _read_variable(found: Variables, name: str) -> Array:
    return found[name]()


def load_saved(path: Path, found: Variables | None, find_function: FindFunction) -> Model:
    """From the variables of a .mat or .npz file, or else from the zarr store at `path`."""
    try:
        if found is None:
            store = Store(path, "Save the model again")
            header = store.attrs[HEADER]
            read: Callable[[str], Array] = store.__getitem__
        else:
            header = json.loads(found[HEADER]().tobytes())
            read = functools.partial(_read_variable, found)
        check_version(path, header["format_version"])
        model = _decode(header["model"], read, find_function)
        lift = _decode(header["lift"], read, find_function)
        model.lift = None if lift is None else Lift(**lift)
        model.info = _decode(header["info"], read, find_function)
        model.label(**header.get("names", {}))
        model.limit_outputs(header.get("output_ranges"))
        companion = _decode(header.get("companion"), read, find_function)
        model.companion = _companion_of(model, companion)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError, ImportError, RecursionError) as error:
        raise InputError(
            f"{path}: not a whole saved model ({type(error).__name__}: {error})"
        ) from None
    return model
