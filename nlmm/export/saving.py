"""`model.save`: the suffix of the path chooses the format."""

import os

from nlmm.io.saved import save_model
from nlmm.models.model import Model


def save(model: Model, path: str | os.PathLike[str]) -> None:
    save_model(model, path)
