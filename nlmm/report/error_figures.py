"""Figures of the summary's rows: errors against order, against cost, and over a grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nlmm.report import ranking
from nlmm.report.rows import grid_column
from nlmm.report.style import legend, panels, plain
from nlmm.report.view import View, method_label
from nlmm.study.planning.grid import label

_SHOWN = 1e-16, 10.0  # errors beyond are drawn at the edge
_MOST_FAINT_LINES = 200
_MOST_TICKS = 15


def error_against_order(view: View) -> Iterator[Figure]:
    if view.rows["_error"].isna().all():
        return
    figure, axes = panels(f"{view.name}: error against order", 1, len(view.tests), sharey=True)
    best, entries = set(view.best["_case"]), {}
    for ax, test in zip(axes[0], view.tests, strict=True):
        cases = list(view.rows[view.rows.test == test].groupby("_case"))
        others = [rows for case, rows in cases if case not in best]
        for rows in others[:: 1 + len(others) // _MOST_FAINT_LINES]:
            colour = view.palette.colour(rows.method.iloc[0])
            ax.plot(
                rows["_order"],
                rows["_error"].clip(*_SHOWN),
                ".-",
                color=colour,
                alpha=0.25,
                lw=0.7,
                ms=2,
            )
        for rows in (rows for case, rows in cases if case in best):
            style = entries[method_label(rows.iloc[0])] = view.palette.marked(rows.method.iloc[0])
            ax.plot(rows["_order"], rows["_error"].clip(*_SHOWN), **style)
            lost = rows["_order"][rows.status.isin(["diverged", "failed"])].dropna()
            if len(lost):
                ax.plot(lost, [1.0] * len(lost), "x", color=style["color"], ms=7)
                entries["diverged or failed"] = {"marker": "x", "color": "k", "ls": ""}
        ax.set(yscale="log", xlabel="order (r_defl)", title=plain(f"test input: {test}"))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes[0, 0].set_ylabel(view.results.metric)
    legend(figure, entries | ({"other variants": {"color": "grey", "lw": 0.7}} if others else {}))
    yield figure


def error_against_time(view: View) -> Iterator[Figure]:
    roms = ranking.roms(view.rows)
    if roms.empty:
        return
    figure, axes = panels(
        f"{view.name}: worst error over the test inputs, against cost", 1, 2, sharey=True
    )
    errors, entries = roms["_error"].clip(*_SHOWN).to_numpy(), {}
    front_style = {"color": "k", "lw": 0.8, "drawstyle": "steps-post"}
    names = {"simulation_s": "online: one run (s)", "reduction_s": "offline: building the ROM (s)"}
    for ax, (column, name) in zip(axes[0], names.items(), strict=True):
        costs = roms[column].to_numpy()
        for method in dict.fromkeys(roms.method):
            entries[method] = view.palette.marked(method) | {"ls": ""}
            ax.plot(costs[roms.method == method], errors[roms.method == method], **entries[method])
        front = ranking.pareto_front(costs, errors)
        ax.plot(costs[front], errors[front], **front_style)
        if roms.fom_s.notna().any():
            entries["one FOM run"] = {"color": "grey", "ls": ":"}
            ax.axvline(roms.fom_s.median(), **entries["one FOM run"])
        low, high = ax.dataLim.intervalx
        ax.set(xscale="log", yscale="log", xlabel=name, xlim=(low / 3, high * 3))
        ax.tick_params(which="minor", labelbottom=False)
    axes[0, 0].set_ylabel(view.results.metric)
    legend(figure, entries | {"Pareto front": front_style})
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


def heat_map(view: View) -> Iterator[Figure]:
    """For each method with a grid: its first key down, its second across, a panel an order."""
    for method, rows in view.rows.groupby("method", sort=False):
        keys = view.results.plan.cases[rows["_case"].iloc[0]].method_grid
        if not keys or rows["_error"].isna().all():
            continue
        sizes = rows.r_defl.map(label).where(
            rows.tolerance.isna(), "tolerance " + rows.tolerance.map(label)
        )
        rows = rows.assign(_size=sizes, _error=rows["_error"].fillna(np.inf))
        worst = rows.loc[rows.groupby(["_case", "_size"], sort=False)["_error"].idxmax()]
        down, across = grid_column(keys[0]), grid_column(keys[1]) if keys[1:] else "_size"
        shown = list(dict.fromkeys(sizes))
        shown = [shown[i] for i in np.unique(np.linspace(0, len(shown) - 1, 3).astype(int))]
        parts = (
            {f"r_defl = {s}": worst[worst["_size"] == s] for s in shown}
            if keys[1:]
            else {"": worst}
        )
        rest = f"; the best over {', '.join(keys[2:])}" * (len(keys) > 2)
        figure, axes = panels(
            f"{view.name}: {method}, worst error over the test inputs{rest}",
            1,
            len(parts),
            sharey=True,
        )
        finite = worst["_error"][np.isfinite(worst["_error"])].clip(*_SHOWN)
        norm = LogNorm(*((finite.min() / 1.1, finite.max() * 1.1) if len(finite) else _SHOWN))
        for ax, (name, part) in zip(axes[0], parts.items(), strict=True):
            image = _cells(ax, part, down, across, norm)
            ax.set(title=plain(name), xlabel=plain(keys[1]) if keys[1:] else "r_defl")
        axes[0, 0].set_ylabel(plain(keys[0]))
        figure.colorbar(image, ax=axes[0], label=view.results.metric)
        yield figure


def _cells(ax: Any, rows: pd.DataFrame, down: str, across: str, norm: LogNorm) -> Any:
    ys, xs = (list(dict.fromkeys(rows[key].map(label))) for key in (down, across))
    errors = np.full((len(ys), len(xs)), np.nan)
    best = rows.sort_values("_error").drop_duplicates([down, across])
    for y, x, error, status in best[[down, across, "_error", "status"]].to_numpy():
        i, j = ys.index(label(y)), xs.index(label(x))
        if np.isfinite(error):
            errors[i, j] = np.clip(error, *_SHOWN)
        if len(ys) <= 12 and len(xs) <= 6:
            dark = np.isfinite(error) and norm(errors[i, j]) < 0.55
            text = f"{error:.1e}" if np.isfinite(error) else status
            ax.text(j, i, text, ha="center", va="center", size=7, color="w" if dark else "k")
    for set_ticks, names, turn in ((ax.set_yticks, ys, 0), (ax.set_xticks, xs, 90 * (len(xs) > 6))):
        step = 1 + len(names) // _MOST_TICKS
        set_ticks(
            range(0, len(names), step), [plain(n, 34) for n in names[::step]], size=7, rotation=turn
        )
    ax.grid(False)
    colours = colormaps["viridis"].with_extremes(bad="#eeeeee")
    return ax.imshow(errors, norm=norm, cmap=colours, aspect="auto")
