"""Finite volumes on a grid of boxes, whose faces follow the edges of the materials."""

import functools
from collections.abc import Sequence

import numpy as np

from nlmm.arrays import Array


def edges(stretches: Sequence[float], h: float) -> Array:
    """Along one axis: each stretch is cut into equal cells, whose width is near h."""
    counts = [max(1, round(length / h)) for length in stretches]
    widths = np.repeat(np.divide(stretches, counts), counts)
    return np.append(0, np.cumsum(widths))


class Boxes:
    """The product of the cells of some axes. Fields have one array axis for each of them."""

    def __init__(self, *edges_of_axes: Array) -> None:
        middles = [(each[1:] + each[:-1]) / 2 for each in edges_of_axes]
        self.centres = np.meshgrid(*middles, indexing="ij")
        self.widths = np.meshgrid(*map(np.diff, edges_of_axes), indexing="ij")
        self.volumes = functools.reduce(np.multiply, self.widths)
        self.shape = self.volumes.shape
        self.points = np.column_stack([centres.ravel() for centres in self.centres])

    def nearest(self, *point: float) -> int:
        """The index of a cell in a flattened field."""
        return int(np.linalg.norm(self.points - point, axis=1).argmin())

    def conduction(self, T: Array, conductivity: Array) -> Array:
        """The heat that flows into each cell from its neighbours. The outer faces are insulated."""
        heat = np.zeros_like(T)
        for axis, width in enumerate(self.widths):
            area = self.volumes / width
            to_face = width / (2 * area) / conductivity  # the resistance from a cell's centre
            before = (slice(None),) * axis + (slice(None, -1),)
            after = (slice(None),) * axis + (slice(1, None),)
            flow = (T[before] - T[after]) / (to_face[before] + to_face[after])
            heat[before] -= flow
            heat[after] += flow
        return heat
