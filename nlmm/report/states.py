"""The states of the FOM and of one ROM on one run, field by field, and as files for ParaView."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from nlmm.arrays import Array, by_field
from nlmm.report import ranking
from nlmm.report.rows import Results
from nlmm.report.tables import method_label

_MODES = 3
_MOST_COMPONENTS = 6  # a shell's node has that many; more states at one point are no vector


@dataclass(frozen=True)
class Field:
    name: str
    caption: str  # which ROM and which run
    points: Array | None  # (k, dimensions), without the axes along which it does not extend
    times: Array  # (frames,)
    fom: Array  # (frames, k)
    difference: Array  # (frames, k): the ROM's states less the FOM's
    modes: Array  # (modes, k)

    @property
    def rom(self) -> Array:
        return self.fom + self.difference

    @property
    def dimensions(self) -> int:
        return 1 if self.points is None else self.points.shape[1]

    def later_frames(self, count: int) -> Array:
        """Evenly spread up to the last. The first, where the ROM is mostly exact, is left out."""
        last = len(self.times) - 1
        return np.unique(np.ceil(np.linspace(0, last, count + 1)[1:]).astype(int))


def fields_of(results: Results, rows: pd.DataFrame, rom: pd.Series) -> Iterator[Field]:
    """On the one run of the ROM whose states were kept. There is none without a reference."""
    for _, row in ranking.runs_of(rows, rom).iterrows():
        difference = results.array(row, "state_difference")
        if difference is not None:
            yield from _fields(results, row, difference)


def _fields(results: Results, row: pd.Series, difference: Array) -> Iterator[Field]:
    reference = results.input_store(row, "reference")
    basis = results.input_store(row, "basis")
    assert reference is not None and basis is not None
    frames = results.store(row.store)["frames"]
    times = reference["time"][frames]
    fom = reference.lazy("x").oindex[frames]
    modes = basis.lazy("V")[:, : min(_MODES, row.order)].T
    points = reference["points"] if "points" in reference.names else None
    caption = f"{method_label(row, with_order=True)} on {row.test}"
    model = results.model(row)
    of_fields = by_field(np.arange(model.n_states), model.fields)
    for field_name, states in zip(model.field_names, of_fields, strict=True):
        components = [states] if points is None else _components(states, points[states])
        for number, part in enumerate(components, 1):
            name = f"{field_name}, component {number}" if components[1:] else field_name
            places = None if points is None else _extended(points[part])
            yield Field(
                name, caption, places, times, fom[:, part], difference[:, part], modes[:, part]
            )


def _components(states: Array, points: Array) -> list[Array]:
    """A vector field has several states at each point. Its first component has the first ones."""
    table = pd.DataFrame(points)
    component = table.groupby(list(table.columns)).cumcount().to_numpy()
    count = component.max() + 1
    if count > _MOST_COMPONENTS or len(set(np.bincount(component))) > 1:
        return [states]
    return [states[component == index] for index in range(count)]


def _extended(points: Array) -> Array | None:
    extends = np.ptp(points, axis=0) > 0
    return points[:, extends] if extends.any() else None


def write_vtu(field: Field, path: Path, frames: int) -> None:
    """A cloud of points, since a model knows where its states lie but not its mesh."""
    import meshio

    assert field.points is not None
    data = {f"mode {number}": mode for number, mode in enumerate(field.modes, 1)}
    states = {"FOM": field.fom, "ROM": field.rom, "ROM - FOM": field.difference}
    for frame in field.later_frames(frames):
        data |= {f"{name} at t = {field.times[frame]:g}": x[frame] for name, x in states.items()}
    vertices = np.arange(len(field.points))[:, None]
    meshio.write_points_cells(path, field.points, [("vertex", vertices)], point_data=data)
