"""The errors over a method's grid: its first key down, its second across, a panel an order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from nlmm.report import ranking
from nlmm.report.error_figures import NO_RESULT, SHOWN
from nlmm.report.style import panels, plain
from nlmm.report.view import View
from nlmm.study.planning.grid import label

_MOST_ORDERS = 3
_MOST_TICKS = 15
_MOST_WRITTEN = 12, 6  # rows and columns of cells that leave room for their numbers
_DARK = 0.55  # of the colour scale: below it, text is white
_MARGIN = 1.1  # so that the scale has a length even for a single error
_COLOURS = colormaps["viridis"].with_extremes(bad="#eeeeee", over="#f4a582")


def heat_map(view: View) -> Iterator[Figure]:
    for method, rows in view.rows.groupby("method", sort=False):
        keys = view.results.case(rows.iloc[0]).method_grid
        if keys and rows["_error"].notna().any():
            yield _figure(view, method, ranking.worst_rows(rows), keys)


def _figure(view: View, method: str, worst: pd.DataFrame, keys: list[str]) -> Figure:
    def labels(key: str) -> list[str]:
        return [view.results.grid_labels[case][key] for case in worst["_case"]]

    by_tolerance = "tolerance " + worst.tolerance.map(label)
    sizes = worst.r_defl.map(label).where(worst.tolerance.isna(), by_tolerance)
    has_second_key = len(keys) > 1
    cells = worst.assign(
        _down=labels(keys[0]), _across=labels(keys[1]) if has_second_key else sizes
    )
    parts = {"": cells}
    if has_second_key:
        distinct = sizes.unique()
        spread = np.unique(np.linspace(0, len(distinct) - 1, _MOST_ORDERS).astype(int))
        parts = {f"r_defl = {size}": cells[sizes == size] for size in distinct[spread]}
    title = f"{view.name}: {method}, worst error over the test runs"
    if keys[2:]:
        title += f"; the best over {', '.join(keys[2:])}"
    figure, axes = panels(title, 1, len(parts), sharey=True)
    finite = cells["_error"].dropna().clip(*SHOWN)
    norm = LogNorm(*((finite.min() / _MARGIN, finite.max() * _MARGIN) if len(finite) else SHOWN))
    for ax, (name, part) in zip(axes[0], parts.items(), strict=True):
        image = _draw_cells(ax, part, norm)
        ax.set(title=plain(name), xlabel=plain(keys[1]) if has_second_key else "r_defl")
    axes[0, 0].set_ylabel(plain(keys[0]))
    if cells.status.isin(NO_RESULT).any():
        caption = f"{view.metric} (the arrow: diverged or failed)"
        figure.colorbar(image, ax=axes[0], label=caption, extend="max")
    else:
        figure.colorbar(image, ax=axes[0], label=view.metric)
    return figure


def _draw_cells(ax: Any, cells: pd.DataFrame, norm: LogNorm) -> Any:
    down = list(dict.fromkeys(cells["_down"]))
    across = list(dict.fromkeys(cells["_across"]))
    has_few_columns = len(across) <= _MOST_WRITTEN[1]
    errors = np.full((len(down), len(across)), np.nan)
    for _, cell in cells.sort_values("_error").drop_duplicates(["_down", "_across"]).iterrows():
        i = down.index(cell["_down"])
        j = across.index(cell["_across"])
        is_lost = cell.status in NO_RESULT
        errors[i, j] = 2 * _MARGIN * SHOWN[1] if is_lost else np.clip(cell["_error"], *SHOWN)
        if has_few_columns and len(down) <= _MOST_WRITTEN[0]:
            has_error = pd.notna(cell["_error"])
            text = f"{cell['_error']:.1e}" if has_error else cell.status
            colour = "w" if has_error and norm(errors[i, j]) < _DARK else "k"
            ax.text(j, i, text, ha="center", va="center", size=7, color=colour)
    ax.set_yticks(*_ticks(down), size=7)
    ax.set_xticks(*_ticks(across), size=7, rotation=0 if has_few_columns else 90)
    ax.grid(False)
    return ax.imshow(errors, norm=norm, cmap=_COLOURS, aspect="auto", interpolation="nearest")


def _ticks(names: list[str]) -> tuple[range, list[str]]:
    step = 1 + len(names) // _MOST_TICKS
    return range(0, len(names), step), [plain(name, 34) for name in names[::step]]
