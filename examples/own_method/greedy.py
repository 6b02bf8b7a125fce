"""A greedy basis: again and again, take the snapshot that the basis so far misses most."""

import numpy as np

import nlmm


class Options(nlmm.Options):
    every: int = 1
    """Look at every so-manyth snapshot only."""


def basis(fom, snapshots, options: Options) -> np.ndarray:
    """The columns, shape (n, k), with the most important first."""
    missed, columns = snapshots.states[:: options.every] - fom.x0, []
    while len(columns) < 30 and np.abs(missed).max() > 1e-12:
        worst = missed[np.linalg.norm(missed, axis=1).argmax()]
        columns.append(worst / np.linalg.norm(worst))
        missed = missed - np.outer(missed @ columns[-1], columns[-1])
    return np.transpose(columns)
