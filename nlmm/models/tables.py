"""Tables of numbers in text files."""

from pathlib import Path

import numpy as np

from nlmm.models.arrays import Array


def read_table(path: Path) -> Array:
    """The finite numbers of a CSV file, shape (rows, columns)."""
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
