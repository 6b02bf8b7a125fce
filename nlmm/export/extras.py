"""Packages that nlmm is installed without, unless they are asked for."""

import importlib
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        message = f"this needs the package {error.name}: pip install 'nlmm[{extra}]'"
        raise ModuleNotFoundError(message, name=error.name) from error
