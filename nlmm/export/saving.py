"""`model.save`: the suffix of the path chooses the format."""

import os
from pathlib import Path

from nlmm.errors import InputError
from nlmm.io.saved import save_model
from nlmm.models.model import Model


def save(model: Model, target: str | os.PathLike[str]) -> None:
    path = Path(target).expanduser()
    match path.suffix.lower():
        case ".zarr" | ".mat" | ".npz":
            save_model(model, path)
        case ".c":
            from nlmm.export.c_code import save_c  # here, since jinja2 is slow to import

            save_c(model, path)
        case ".fmu":
            from nlmm.export.fmu import save_fmu

            save_fmu(model, path)
        case _:
            raise InputError(f"{path}: a model is saved as .zarr, .mat, .npz, .c or .fmu")
