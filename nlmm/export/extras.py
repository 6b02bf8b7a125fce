"""Packages that nlmm is installed without, unless they are asked for."""

import importlib
from typing import Any


def how_to_install(extra: str) -> str:
    """A clause for a message. nlmm is on no registry, so pip has to be told where it is."""
    return (
        f'run pip install ".[{extra}]" in the checkout of nlmm, or pip install '
        f'"nlmm[{extra}] @ git+URL" with its git URL'
    )


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        message = f"this needs the package {error.name}: {how_to_install(extra)}"
        raise ModuleNotFoundError(message, name=error.name) from error
