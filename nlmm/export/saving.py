"""`model.save`: the suffix of the path chooses the format."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from nlmm.errors import InputError
from nlmm.export.settings import Settings
from nlmm.io.saved import save_model
from nlmm.models.model import Model
from nlmm.options import validate


def save(model: Model, target: str | os.PathLike[str], options: Mapping[str, Any]) -> None:
    path = Path(target).expanduser()
    match path.suffix.lower():
        case ".zarr" | ".mat" | ".npz":
            _settings(path, options, not_for_it=options)
            save_model(model, path)
        case ".c":
            from nlmm.export.c_file import save_c  # here, since jinja2 is slow to import

            save_c(model, path, _settings(path, options, not_for_it=("fmi", "platforms")))
        case ".fmu":
            from nlmm.export.fmu import save_fmu

            settings = _settings(path, options, not_for_it=())
            if settings.precision != "double":
                raise InputError("precision: an FMU computes in doubles; 'single' is for a .c file")
            save_fmu(model, path, settings)
        case _:
            raise InputError(f"{path}: a model is saved as .zarr, .mat, .npz, .c or .fmu")


def _settings(path: Path, options: Mapping[str, Any], not_for_it: Collection[str]) -> Settings:
    settings = validate(Settings, options)
    for key in options:
        if key in not_for_it:
            raise InputError(f"{key}: is not an option for a {path.suffix} file")
    return settings
