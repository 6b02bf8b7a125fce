"""What the kinds that call pyMOR share. It is imported only once one of them is chosen."""

import contextlib
import importlib
from collections.abc import Iterator

from nlmm.errors import UnsupportedError
from nlmm.export.extras import how_to_install

_MODULES = ("algorithms.pod", "reductors.bt", "solvers.matrix_equations.adi")


def import_pymor() -> None:
    """For the check of a kind's options, so that the import is no part of its offline time."""
    try:
        for module in _MODULES:
            importlib.import_module(f"pymor.{module}")
    except ModuleNotFoundError as error:
        raise UnsupportedError(
            f"this kind needs pyMOR 2026.1 or newer: {how_to_install('peers')}"
        ) from error


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """pyMOR logs each step of an iteration. The levels that the user has set come back."""
    from pymor.core.logger import log_levels

    with log_levels({"pymor": "ERROR"}):
        yield
