"""Simulated runs as an xarray Dataset."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from nlmm.arrays import Array
from nlmm.models.model import Model
from nlmm.simulation.run_specs import RunSpec
from nlmm.simulation.time_grid import TimeGrid

_LAST_DIMENSION = {"y": "output", "y_error": "output", "x": "state"}
_TAKEN_NAMES = {"run", "time", *_LAST_DIMENSION, *_LAST_DIMENSION.values()}


class OutputIndex(PandasIndex):
    """The outputs' names. Whole numbers select by position, and unnamed outputs match any."""

    __slots__ = ()

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        (label,) = labels.values()
        given = [label.start, label.stop] if isinstance(label, slice) else label
        if any(isinstance(part, str) for part in np.ravel(np.asarray(given, dtype=object))):
            return super().sel(labels, method, tolerance)
        return xr.IndexSelResult({self.dim: label})

    def equals(self, other: Any, *, exclude: Any = None) -> bool:
        if not isinstance(other, PandasIndex) or len(other.index) != len(self.index):
            return False
        unnamed = [f"y{k + 1}" for k in range(len(self.index))]
        names, other_names = list(self.index), list(other.index)
        return names == other_names or unnamed in (names, other_names)


@functools.lru_cache(maxsize=4)
def _template(
    t_end: float, dt: float, names: tuple[str, ...], shapes: tuple[tuple[str, int], ...]
) -> xr.Dataset:
    """Building the indexes takes as long as a ROM's run, and copying them does not."""
    times = TimeGrid(t_end=t_end, dt=dt).times
    variables = {
        key: (("time", _LAST_DIMENSION[key]), np.broadcast_to(0.0, (len(times), size)))
        for key, size in shapes
    }
    return _labelled(variables, {"time": times}, names)


def _labelled(variables: Any, coordinates: dict[str, Any], names: Sequence[str]) -> xr.Dataset:
    dataset = xr.Dataset(variables, coordinates | {"output": np.array(names, dtype=str)})
    return dataset.drop_indexes("output").set_xindex("output", OutputIndex)


def one_run(model: Model, grid: TimeGrid, arrays: Mapping[str, Array]) -> xr.Dataset:
    """`arrays` has y, and perhaps y_error and x, with a row for each time."""
    shapes = tuple((key, values.shape[1]) for key, values in arrays.items())
    dataset = _template(grid.t_end, grid.dt, tuple(model.output_names), shapes).copy(data=arrays)
    dataset.attrs = {"scheme": grid.scheme}
    return dataset


def many_runs(
    model: Model, grid: TimeGrid, specs: Sequence[RunSpec], arrays: Mapping[str, Array]
) -> xr.Dataset:
    """The same with a first axis for the runs, and the values in which these differ."""
    coordinates: dict[str, Any] = {"run": [spec.name for spec in specs], "time": grid.times}
    values = [model.mu | spec.mu | spec.values for spec in specs]
    for name in dict.fromkeys(itertools.chain(*(spec.values | spec.mu for spec in specs))):
        label = f"{name}_value" if name in _TAKEN_NAMES else name
        coordinates[label] = "run", [of_run.get(name, np.nan) for of_run in values]
    variables = {key: (("run", "time", _LAST_DIMENSION[key]), arrays[key]) for key in arrays}
    return _labelled(variables, coordinates, model.output_names).assign_attrs(scheme=grid.scheme)
