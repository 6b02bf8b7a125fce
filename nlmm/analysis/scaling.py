"""Weights that bring a model's fields, and its equations, to one size.

A projection adds up states, and adds up equations. In physical units that adds pascals to metres
per second, and the field with the largest numbers decides everything.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array
from nlmm.models.model import Model
from nlmm.precision import AT_REST

# Fields whose sizes, and weights in E, are within this factor stay as the textbook has them.
_COMPARABLE = 30.0
_TELLING_DIAGONAL = 1e-3  # of its row in E; a smaller one says that the equations are reordered


@dataclass(frozen=True, eq=False)
class Scaling:
    """In the states `states * x`, and with its rows times `equations`, a model has no units."""

    states: Array  # (n,)
    equations: Array  # (n,)

    @classmethod
    def ones(cls, n: int) -> Self:
        """The model as it is written."""
        ones = np.broadcast_to(1.0, n)
        return cls(ones, ones)

    @classmethod
    def of(cls, fom: Model, sizes: Array, labels: Array | None = None) -> Self:
        """From how far each state moves from x0, such as its root mean square over a run.

        `labels` says which field each state belongs to; the default is the declared fields.
        """
        labels = field_labels(fom) if labels is None else labels
        if not labels.any():
            return cls.ones(fom.n_states)
        field_sizes = _field_sizes(fom, sizes, labels)
        states = 1 / field_sizes[labels]
        masses = _field_masses(fom, states, labels)
        spreads = [part.max() / part.min() for part in (field_sizes**2, field_sizes**2 * masses)]
        if masses.min() > 0 and max(spreads) <= _COMPARABLE**2:
            return cls.ones(fom.n_states)
        return cls(states, states / masses[labels])

    @property
    def is_uniform(self) -> bool:
        """Whether all states weigh the same, and all equations, so that it changes no ROM."""
        return not (np.ptp(self.states) or np.ptp(self.equations))

    def test_basis(self, V: Array) -> Array:
        """The W that makes the projection onto V a Galerkin projection of the scaled model."""
        weights = self.equations * self.states
        return V if (weights == 1).all() else weights[:, None] * V

    def dual(self, V: Array) -> Array:
        """D^2 V, whose products with states are their scaled inner products with V."""
        return V if (self.states == 1).all() else self.states[:, None] ** 2 * V


def field_labels(fom: Model) -> Array:
    """The number of each state's field."""
    return np.repeat(np.arange(len(fom.fields)), fom.fields)


def field_means(values: Array, labels: Array) -> Array:
    return np.bincount(labels, values) / np.bincount(labels)


def field_peaks(values: Array, labels: Array) -> Array:
    peaks = np.zeros(labels.max() + 1)
    np.maximum.at(peaks, labels, values)
    return peaks


def _field_sizes(fom: Model, sizes: Array, labels: Array) -> Array:
    """Root mean squares. A field that only rounding moves is sized by its initial state."""
    peaks = field_peaks(sizes, labels)
    peaks[peaks == 0] = 1
    moved = peaks * np.sqrt(field_means((sizes / peaks[labels]) ** 2, labels))
    at_rest = field_means(np.abs(fom.x0), labels)
    result = np.where(moved > AT_REST * at_rest, moved, at_rest)
    return np.where(result > 0, result, result.max() or 1.0)


def _field_masses(fom: Model, states: Array, labels: Array) -> Array:
    """The factor that each field's equations carry: as a rule, the mean of E's diagonal.

    An algebraic field has none. Only Galerkin's projection depends on that, so it gets the mean.
    """
    E = sp.csr_array(fom.E)
    diagonal = field_means(E.diagonal(), labels)
    row_sums = field_means(states * (abs(E) @ (1 / states)), labels)
    masses = np.where(np.abs(diagonal) > _TELLING_DIAGONAL * row_sums, diagonal, row_sums)
    return np.where(masses == 0, np.abs(masses).mean() or 1.0, masses)
