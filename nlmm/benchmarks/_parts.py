"""What the benchmarks share: the catalogue, and difference matrices."""

import importlib
import pkgutil
from pathlib import Path
from types import ModuleType

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix
from nlmm.errors import InputError, suggestion
from nlmm.options import Options


def names() -> list[str]:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return sorted(module.name for module in modules if not module.name.startswith("_"))


def benchmark(name: str) -> ModuleType:
    if name not in names():
        raise InputError(f"unknown benchmark '{name}': {suggestion(name, names())}")
    return importlib.import_module(f"nlmm.benchmarks.{name}")


def constants(parameters: Options) -> dict[str, float]:
    """The model's `mu`: every parameter but the size of the grid stays free."""
    return parameters.model_dump(exclude={"size"})


def cell_centres(along: int, across: int, h: float) -> Array:
    """Shape (cells, 2), for square cells that are numbered across first."""
    return h * (np.indices((along, across)).reshape(2, -1).T + 0.5)


def laplacian(k: int, first: float, last: float) -> Matrix:
    """tridiag(1, -2, 1), with the first and last diagonal entries that the boundaries give."""
    diagonal = np.full(k, -2.0)
    diagonal[[0, -1]] = first, last
    return sp.diags_array([np.ones(k - 1), diagonal, np.ones(k - 1)], offsets=[-1, 0, 1]).tocsr()


def pick(n: int, *indices: int) -> Matrix:
    """Those rows of the n x n identity."""
    rows = np.arange(len(indices))
    return sp.csr_array((np.ones(len(rows)), (rows, np.mod(indices, n))), shape=(len(rows), n))


def field_selectors(size: int, count: int) -> list[Matrix]:
    """For a state of `count` fields of one size: the matrix that picks each field out of it."""
    return [sp.eye_array(size, count * size, k=i * size, format="csr") for i in range(count)]
