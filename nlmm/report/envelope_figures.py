"""Figures of a model with an envelope: how the errors spread over its runs, and the worst run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nlmm.report.error_figures import NO_RESULT, SHOWN
from nlmm.report.league import percent
from nlmm.report.run_figures import outputs_figure
from nlmm.report.style import Style, legend, panels
from nlmm.report.tables import method_label
from nlmm.report.view import View

_GROUP_WIDTH = 0.8  # that the methods share at one size, where sizes are 1 apart
_CLOSEST = "the closest ROM to a level that was missed"
_LOST: Style = {"marker": "x", "color": "k", "ls": ""}
_MEDIAN: Style = {"marker": "_", "color": "k", "ls": "", "ms": 14, "mew": 1.5}
_TOLERANCE: Style = {"color": "k", "ls": "--", "lw": 1}


def _judged(view: View) -> pd.DataFrame:
    """The rows that have a ROM, if the model has an envelope."""
    rows = view.best[view.best.order.notna() & (view.best.status != "skipped")]
    return rows if rows.envelope_error.notna().any() else rows[:0]


def _size(row: Any) -> str:
    return f"r_defl {row.r_defl}" if pd.isna(row.tolerance) else f"tolerance {row.tolerance:g}"


def columns_by_level(rows: pd.DataFrame, levels: list[float]) -> pd.Series:
    """For each row: the strictest level that its ROM is its method's lowest order to meet."""
    worst = rows["_error"].fillna(np.inf).groupby([rows.method, rows.order]).transform("max")
    columns = pd.Series(_CLOSEST, rows.index)
    for level in sorted(levels, reverse=True):
        orders = rows.order.astype(float).where(worst <= level)
        columns[orders == orders.groupby(rows.method).transform("min")] = _within(level)
    return columns


def _within(level: float) -> str:
    return f"within {percent(level)}"


def spread(view: View) -> Iterator[Figure]:
    """A point for each test run, in a column for each ROM."""
    rows = _judged(view)
    if rows.empty:
        return
    title = f"{view.name}: spread of the errors over {rows.test.nunique()} test runs"
    figure, ((ax,),) = panels(title)
    if levels := view.results.plan.levels:
        asked = columns_by_level(rows, levels).tolist()
        sizes = [size for size in (*map(_within, levels), _CLOSEST) if size in asked]
    else:
        asked = [_size(row) for row in rows.itertuples()]
        sizes = list(dict.fromkeys(asked))
    methods = list(dict.fromkeys(rows.method))
    width = _GROUP_WIDTH / len(methods)
    top = 3 * rows.envelope_error.clip(*SHOWN).max()
    entries: dict[str, Style] = {}
    marks = {"median": _MEDIAN}
    for (size, method), group in rows.groupby([np.array(asked), "method"], sort=False):
        centre = sizes.index(size) + (methods.index(method) - (len(methods) - 1) / 2) * width
        x = centre + np.linspace(-width, width, len(group) + 2)[1:-1] / 4
        errors, first = group.envelope_error.clip(*SHOWN), group.iloc[0]
        style = entries[method_label(first)] = view.palette.marked(method) | {"ls": "", "ms": 4}
        ax.plot(x, errors, **style)
        ax.plot(centre, errors.median(), **_MEDIAN)
        if (is_lost := group.status.isin(NO_RESULT).to_numpy()).any():
            ax.plot(x[is_lost], np.full(is_lost.sum(), top), **_LOST)
            marks["diverged or failed"] = _LOST
        if pd.notna(first.tolerance):
            ax.plot([centre - width / 2, centre + width / 2], [first.tolerance] * 2, **_TOLERANCE)
            marks["tolerance"] = _TOLERANCE
        if size != f"r_defl {first.order}":
            below = ax.get_xaxis_transform()
            ax.text(centre, 0.01, f"r={first.order}", transform=below, ha="center", fontsize=7)
    ax.set(yscale="log", ylabel="largest error / full scale", xlim=(-0.5, len(sizes) - 0.5))
    ax.margins(y=0.1)
    ax.set_xticks(range(len(sizes)), sizes)
    ax.grid(False, axis="x")
    legend(figure, entries | marks)
    yield figure


def worst_run(view: View) -> Iterator[Figure]:
    """Of the ROMs nearest to one order, the run on which any of them does worst."""
    rows = _judged(view)
    ran = view.at_common_order(rows).dropna(subset="envelope_error")
    if ran.empty:
        return
    worst = ran.loc[ran.envelope_error.idxmax()]
    test = next(test for test in view.results.case(worst).tests if test.name == worst.test)
    words = f"the worst run, {test.name}" + (f": {test.description}" if test.description else "")
    yield outputs_figure(view, words, [row for _, row in ran[ran.test == test.name].iterrows()])
