"""Figures of a field: the FOM, the ROM and their difference, and the first modes."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from nlmm.arrays import Array
from nlmm.report.states import Field
from nlmm.report.style import panels, plain

_MOST_COLUMNS = 1000  # more points along a line, or over a plane, than a panel has pixels
_MOST_POINTS = 40_000
_TIMES = 2  # at which a 2-D field is shown
_GAP = 2  # a triangle this much longer than those at its corners spans a hole, not the domain
_TITLES = "FOM", "ROM", "ROM - FOM"


def line_figure(model: str, field: Field) -> Figure:
    """Over its coordinate, or else the states' numbers, and time."""
    has_coordinate = field.points is not None and field.dimensions == 1
    count = field.fom.shape[1]
    x = field.points[:, 0] if field.points is not None and has_coordinate else np.arange(count)
    order = np.argsort(x, kind="stable")[:: math.ceil(count / _MOST_COLUMNS)]
    figure, (axes,) = panels(f"{model}: {field.name}, by {field.caption}", 1, 4)
    images = []
    for ax, title, (values, scale) in zip(axes, _TITLES, _with_scales(field), strict=False):
        ax.set_title(title)
        ax.grid(False)
        mesh = ax.pcolormesh(x[order], field.times, values[:, order], rasterized=True, **scale)
        images.append(mesh)
    axes[0].set_ylabel("t")
    _colour_bar(figure, images[0], axes[:2], "bottom")
    _colour_bar(figure, images[2], axes[2], "bottom")
    for number, mode in enumerate(field.modes, 1):
        marker = "o" if len(order) == 1 else ""
        axes[3].plot(x[order], _unit(mode)[order], marker=marker, label=f"mode {number}")
    axes[3].set_title("first modes, scaled to 1")
    axes[3].legend(fontsize=7)
    for ax in axes:
        ax.set_xlabel("x" if has_coordinate else "index of the state")
    return figure


def plane_figure(model: str, field: Field) -> Figure:
    """A row of panels for each of a few times, and one of the modes."""
    assert field.points is not None
    count = len(field.points)
    shown = np.random.default_rng(0).permutation(count)[:_MOST_POINTS]
    try:
        mesh = _triangulation(field.points[shown])
    except (RuntimeError, ValueError):  # the points lie on a line
        return line_figure(model, field)
    frames = field.later_frames(_TIMES)
    figure, axes = panels(f"{model}: {field.name}, by {field.caption}", len(frames) + 1, 3)

    def draw(ax: Any, title: str, values: Array, scale: dict[str, Any]) -> Any:
        ax.set(title=plain(title), aspect="equal")
        ax.grid(False)
        return ax.tripcolor(mesh, values[shown], shading="gouraud", rasterized=True, **scale)

    for row, frame in zip(axes, frames, strict=False):
        images = [
            draw(ax, f"{title} at t = {field.times[frame]:g}", values, scale)
            for ax, title, (values, scale) in zip(
                row, _TITLES, _with_scales(field, frame), strict=True
            )
        ]
        _colour_bar(figure, images[0], row[1], "right")
        _colour_bar(figure, images[2], row[2], "right")
    for number, (ax, mode) in enumerate(zip(axes[-1], field.modes, strict=False), 1):
        draw(ax, f"mode {number}", _unit(mode), {"cmap": "RdBu_r", "norm": Normalize(-1, 1)})
    for ax in axes[-1, len(field.modes) :]:
        ax.set_axis_off()
    return figure


def _with_scales(field: Field, frames: Any = slice(None)) -> list[tuple[Array, dict[str, Any]]]:
    """The FOM and the ROM share the FOM's colour scale. That of the difference is about zero."""
    fom = field.fom[frames]
    difference = np.nan_to_num(field.difference[frames]).astype(float)
    of_states = {"cmap": "viridis", "norm": Normalize(fom.min(), fom.max())}
    peak = np.abs(difference).max() or 1.0
    of_difference = {"cmap": "RdBu_r", "norm": Normalize(-peak, peak)}
    return [(fom, of_states), (fom + difference, of_states), (difference, of_difference)]


def _colour_bar(figure: Figure, image: Any, beside: Any, location: str) -> None:
    bar = figure.colorbar(image, ax=beside, location=location, ticks=MaxNLocator(4))
    bar.formatter.set_powerlimits((-2, 4))  # type: ignore[attr-defined]


def _unit(mode: Array) -> Array:
    return mode / (np.abs(mode).max() or 1.0)


def _triangulation(points: Array) -> Triangulation:
    """Delaunay's, which fills the convex hull, less the triangles that lie outside the domain."""
    mesh = Triangulation(*points.T)
    corners = points[mesh.triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    at_points = np.full(len(points), np.inf)
    np.minimum.at(at_points, mesh.triangles, longest[:, None])
    mesh.set_mask(longest > _GAP * at_points[mesh.triangles].max(axis=1))
    return mesh
