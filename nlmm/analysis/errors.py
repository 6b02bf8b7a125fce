"""Errors between the outputs of two runs."""

import numpy as np

from nlmm.arrays import Array


def relative_error(y: Array, approximation: Array, norm: float = 1) -> float:
    """The worst output's norm(y - approximation) / norm(y) over time, for y of shape (times, p).

    An output that is zero throughout is left out; if all are, the error is NaN.
    """
    peaks = np.abs(y).max(axis=0)
    live = peaks > 0
    if not live.any():
        return np.nan
    with np.errstate(over="ignore"):
        errors = np.linalg.norm((y - approximation)[:, live] / peaks[live], norm, axis=0)
    return float(np.max(errors / np.linalg.norm(y[:, live] / peaks[live], norm, axis=0)))
