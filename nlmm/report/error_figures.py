"""Figures of the summary's rows: errors against order, cost and the values that runs vary."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nlmm.report import ranking
from nlmm.report.style import Style, legend, panels, plain
from nlmm.report.tables import method_label
from nlmm.report.view import MOST_PANELS, View

SHOWN = 1e-16, 10.0  # errors beyond are drawn at the edge
NO_RESULT = ["diverged", "failed"]
_LOST_LEVEL = 100.0  # where a run without a result is drawn: above every finite error
_MOST_FAINT_LINES = 200
_WIDE_RANGE = 30  # positive values that span more than this factor get a logarithmic axis
_LOST: Style = {"marker": "x", "color": "k", "ls": "", "ms": 7}
_REPAIRED: Style = {"marker": "o", "color": "k", "ls": "", "ms": 11, "mfc": "none", "mew": 0.7}
_MEDIAN: Style = {"color": "k", "ls": ":", "lw": 1}
_FLOOR: Style = {"color": "#888888", "ls": "--", "lw": 1}
_FAINT: Style = {"color": "grey", "alpha": 0.3, "lw": 0.7, "marker": ".", "ms": 2}


def _draw_errors(ax: Any, x: pd.Series, rows: pd.DataFrame, style: Style) -> dict[str, Style]:
    """With marks on repaired ROMs and for runs without a result. Returns their legend."""
    errors = rows["_error"].clip(*SHOWN)
    ax.plot(x, errors, **style)
    entries = {}
    repaired = (rows.repair != "") & errors.notna()
    if repaired.any():
        ax.plot(x[repaired], errors[repaired], **_REPAIRED)
        entries["repaired"] = _REPAIRED
    lost = x[rows.status.isin(NO_RESULT)].dropna()
    if len(lost):
        ax.axhspan(_LOST_LEVEL / 2, _LOST_LEVEL * 2, color="#fde6da", zorder=0)
        ax.plot(lost, np.full(len(lost), _LOST_LEVEL), **_LOST | {"color": style["color"]})
        entries["diverged or failed"] = _LOST
    return entries


def _draw_floor(ax: Any, rows: pd.DataFrame) -> dict[str, Style]:
    """The largest time_error of the runs, each as the most accurate ROM estimates it."""
    is_comparable = rows.envelope_error.isna()  # time_error is a rel_l1
    sound = rows[(rows["_error"] < 1) & is_comparable].dropna(subset="time_error")
    floor = sound.sort_values("_error").drop_duplicates("test").time_error.max()
    if not floor > SHOWN[0]:
        return {}
    ax.axhline(floor, **_FLOOR)
    return {"time_error: the time steps' own error": _FLOOR}


def error_against_order(view: View) -> Iterator[Figure]:
    if view.rows["_error"].isna().all():
        return
    groups = view.groups(view.rows)
    figure, axes = panels(f"{view.name}: error against order", 1, len(groups), sharey=True)
    best = set(view.best["_case"])
    methods: dict[str, Style] = {}
    marks: dict[str, Style] = {}
    for ax, (name, group) in zip(axes[0], groups.items(), strict=True):
        runs = group.test.nunique()
        worst = ranking.worst_rows(group).sort_values("_order", kind="stable")
        cases = dict(iter(worst.groupby("_case")))
        others = [rows for case, rows in cases.items() if case not in best]
        for rows in others[:: 1 + len(others) // _MOST_FAINT_LINES]:
            colour = view.palette.colour(rows.method.iloc[0])
            ax.plot(rows["_order"], rows["_error"].clip(*SHOWN), **_FAINT | {"color": colour})
            marks["other variants"] = _FAINT
        for rows in (rows for case, rows in cases.items() if case in best):
            style = methods[method_label(rows.iloc[0])] = view.palette.marked(rows.method.iloc[0])
            marks |= _draw_errors(ax, rows["_order"], rows, style)
            if runs > 1:
                median = rows["_median"].where(np.isfinite(rows["_median"])).clip(*SHOWN)
                ax.plot(rows["_order"], median, **_MEDIAN | {"color": style["color"]})
                marks["median run"] = _MEDIAN
        marks |= _draw_floor(ax, group)
        title = f"test run: {name}" if runs == 1 else f"{name}: the worst of {runs} runs"
        ax.set(yscale="log", xlabel="order (r_defl)", title=plain(title))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes[0, 0].set_ylabel(view.metric)
    legend(figure, methods | marks)
    yield figure


def error_across_values(view: View) -> Iterator[Figure]:
    """For each entry of `test` that has `vary`: each run's error against each varied name."""
    for entry, group in view.at_common_order(view.best).groupby("_entry", sort=False):
        tests = view.results.case(group.iloc[0]).tests
        names = list(next(test.values for test in tests if test.entry == entry))
        if group["_error"].notna().any():
            for start in range(0, len(names), MOST_PANELS):
                yield _across(view, entry, group, names[start : start + MOST_PANELS])


def _across(view: View, entry: str, group: pd.DataFrame, names: list[str]) -> Figure:
    title = f"{view.name}: error across the runs of {entry}"
    figure, axes = panels(title, 1, len(names), sharey=True)
    methods: dict[str, Style] = {}
    marks: dict[str, Style] = {}
    for ax, name in zip(axes[0], names, strict=True):
        values = group[view.results.varied_column(name)].astype(float)
        for method, rows in group.groupby("method", sort=False):
            style = view.palette.marked(method) | {"ls": ""}
            methods[method_label(rows.iloc[0], with_order=True)] = style
            marks |= _draw_errors(ax, values[rows.index], rows.assign(repair=""), style)
        marks |= _draw_floor(ax, group)
        is_wide = 0 < _WIDE_RANGE * values.min() < values.max()
        ax.set(xscale="log" if is_wide else "linear", yscale="log", xlabel=plain(name))
    axes[0, 0].set_ylabel(view.metric)
    legend(figure, methods | marks)
    return figure


def error_against_time(view: View) -> Iterator[Figure]:
    roms = ranking.roms(view.rows)
    if roms.empty:
        return
    title = f"{view.name}: worst error over the test runs, against cost"
    figure, axes = panels(title, 1, 2, sharey=True)
    errors = roms["_error"].clip(*SHOWN).to_numpy()
    methods: dict[str, Style] = {}
    marks: dict[str, Style] = {"Pareto front": {"color": "k", "lw": 0.8, "drawstyle": "steps-post"}}
    names = {"simulation_s": "online: one run (s)", "reduction_s": "offline: building the ROM (s)"}
    for ax, (column, name) in zip(axes[0], names.items(), strict=True):
        for method, rows in roms.groupby("method", sort=False):
            methods[method] = view.palette.marked(method) | {"ls": ""}
            marks |= _draw_errors(ax, rows[column], rows, methods[method])
        costs = roms[column].to_numpy()
        front = ranking.pareto_front(costs, errors)
        ax.plot(costs[front], errors[front], **marks["Pareto front"])
        if roms.fom_s.notna().any():
            marks["one FOM run"] = {"color": "grey", "ls": ":"}
            ax.axvline(roms.fom_s.median(), **marks["one FOM run"])
        low, high = ax.dataLim.intervalx
        marks |= _draw_floor(ax, view.rows)
        ax.set(xscale="log", yscale="log", xlabel=name, xlim=(low / 3, high * 3))
        ax.tick_params(which="minor", labelbottom=False)
    axes[0, 0].set_ylabel(view.metric)
    legend(figure, methods | marks)
    yield figure


def cost_against_size(view: View) -> Iterator[Figure]:
    ran = view.all_rows[view.all_rows.status == "ok"]
    if ran.n.nunique() < 2:
        return
    figure, axes = panels(f"{ran.model.iloc[0]}: cost against n, at the largest order", 1, 2)
    ran = ran[ran["_order"] == ran.groupby(["method", "n"])["_order"].transform("max")]
    entries = {}
    for ax, column in zip(axes[0], ("reduction_s", "simulation_s"), strict=True):
        for method, rows in ran.groupby("method", sort=False):
            entries[method] = view.palette.marked(method)
            ax.plot(rows.groupby("n")[column].median(), **entries[method])
        if ran.fom_s.notna().any():
            entries["one FOM run"] = {"color": "k", "ls": ":", "marker": "."}
            ax.plot(ran.groupby("n").fom_s.median(), **entries["one FOM run"])
        ax.set(xscale="log", yscale="log", xlabel="n")
    axes[0, 0].set_ylabel("offline: building the ROM (s)")
    axes[0, 1].set_ylabel("online: one run (s)")
    legend(figure, entries)
    yield figure
