"""Figures of the stores: runs, frequency responses, singular values and Newton's record."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nlmm.arrays import Array
from nlmm.linalg.subspaces import RANK_TOLERANCE
from nlmm.report.rows import Results
from nlmm.report.style import Palette, Style, legend, panels, plain
from nlmm.report.tables import method_label, paper_row
from nlmm.report.view import View

_FOM: Style = {"color": "#bbbbbb", "lw": 3.5}
_MOST_OUTPUTS = 3
_LABEL_WIDTH = 28
_BEYOND_THE_RANK = 10  # singular values that are drawn, to show where the noise begins
# Logarithmic axes cannot show zero or infinity.
_LOG_FLOOR = 1e-16
_SMALLEST_DRAWN = 1e-18
_LARGEST_DRAWN = 1e100


def paper_figure(results: Results, palette: Palette) -> Iterator[Figure]:
    found = (paper_row(results, method, 22) for method in ("pod", "nlmm"))
    rows = [row for row in found if row is not None and row.status == "ok"]
    if not rows or not (reference := results.input_store(rows[0], "reference")):
        return
    figure, ((cycle, outputs),) = panels(
        "FitzHugh-Nagumo at r_defl = 22", 1, 2, width_ratios=(2, 3)
    )
    curves = {"FOM": (reference["y"], _FOM)}
    curves |= {row.method: (results.array(row, "y"), palette.dashed(row.method)) for row in rows}
    t = reference["time"]
    exact = reference["y"]
    for y, style in curves.values():
        cycle.plot(*y.T, **style)
        outputs.plot(t, y, **style)
    for name, y in zip(("$v_1$", "$w_1$"), exact.T, strict=True):
        outputs.annotate(name, (t[y.argmax()], y.max()), (-4, 7), textcoords="offset points")
    cycle.set(xlabel="$v_1$", ylabel="$w_1$", title="limit cycle")
    outputs.set(xlabel="t", title="outputs")
    legend(figure, {name: style for name, (_, style) in curves.items()})
    yield figure


def outputs_over_time(view: View) -> Iterator[Figure]:
    """For each group of test runs, the one on which the methods do worst."""
    if view.best.envelope_error.notna().any():
        return  # its worst run has a figure of its own
    for group in view.groups(view.best).values():
        shown = view.at_common_order(group)
        ran = shown[shown.status == "ok"]
        if not ran.empty:
            test = ran["_error"].fillna(0).groupby(ran.test).median().idxmax()
            rows = [row for _, row in ran[ran.test == test].iterrows()]
            yield outputs_figure(view, test, rows)


def outputs_figure(view: View, test: str, rows: list[pd.Series]) -> Figure:
    results = view.results
    model = results.model(rows[0])
    t = results.store(rows[0].store)["time"]
    reference = results.input_store(rows[0], "reference")
    names = model.output_names[:_MOST_OUTPUTS]
    title = f"{view.name}: outputs on {test}"
    if len(names) < len(model.output_names):
        title += f" (the first {len(names)} of {len(model.output_names)})"
    input_rows = 1 if reference and model.input_names else 0
    figure, axes = panels(title, input_rows + len(names), 2 if reference else 1, sharex=True)
    if reference and input_rows:
        _draw_inputs(axes[0], t, reference["u"], model.input_names)
    entries = {"FOM": _FOM} if reference else {}
    curves = [(results.array(row, "y"), view.palette.dashed(row.method)) for row in rows]
    entries |= {method_label(row, True): view.palette.dashed(row.method) for row in rows}
    for index, (name, row_of_axes) in enumerate(zip(names, axes[input_rows:], strict=True)):
        ax = row_of_axes[0]
        ax.set_ylabel(plain(name, _LABEL_WIDTH))
        if reference:
            exact = reference["y"][:, index]
            ax.plot(t, exact, **_FOM)
            ax.set_ylim(ax.get_ylim())  # or one poor ROM would flatten all the others
            row_of_axes[1].set(ylabel=plain(f"error in {name}", _LABEL_WIDTH), yscale="log")
            floor = _LOG_FLOOR * (np.abs(exact).max() or 1)
            for y, style in curves:
                error = np.abs(y[:, index] - exact).clip(floor, _LARGEST_DRAWN)
                row_of_axes[1].plot(t[1:], error[1:], **style, lw=0.9)
        for y, style in curves:
            ax.plot(t, y[:, index], **style)
    for ax in axes[-1]:
        ax.set_xlabel("t")
    legend(figure, entries)
    return figure


def _draw_inputs(axes: Any, t: Array, u: Array, names: list[str]) -> None:
    """As many as there are axes."""
    for ax, name, values in zip(axes, names, u.T, strict=False):
        ax.plot(t, values, color="k", lw=0.9)
        ax.set_ylabel(plain(f"input {name}", _LABEL_WIDTH))
    for ax in axes[len(names) :]:
        ax.set_axis_off()


def bode(view: View) -> Iterator[Figure]:
    shown = view.at_common_order(view.best)
    ran = shown[shown.status == "ok"].drop_duplicates("method")
    rows = [row for _, row in ran.iterrows() if view.results.array(row, "G") is not None]
    if not rows or not (store := view.results.input_store(rows[0], "response")):
        return
    figure, ((size, phase, error),) = panels(f"{view.name}: Bode diagram", 1, 3)
    omega, G = store["frequency"], store["G"]
    curves = {"FOM": (G, _FOM)}
    for row in rows:
        curves[method_label(row, True)] = (
            view.results.array(row, "G"),
            view.palette.dashed(row.method),
        )
    peak = np.linalg.norm(G, 2, axis=(1, 2)).max()
    for H, style in curves.values():
        size.loglog(omega, np.linalg.norm(H, 2, axis=(1, 2)).clip(_LOG_FLOOR * peak), **style)
        phase.semilogx(omega, np.degrees(np.unwrap(np.angle(H[:, 0, 0]))), **style)
        if H is not G:
            error.loglog(
                omega, np.linalg.norm(H - G, 2, axis=(1, 2)).clip(_LOG_FLOOR * peak), **style
            )
    model = view.results.model(rows[0])
    path = f"from {model.input_names[0]} to {model.output_names[0]}"
    titles = "largest singular value of G", plain(f"phase {path} (degrees)"), "error in G"
    for ax, title in zip((size, phase, error), titles, strict=True):
        ax.set(title=title, xlabel="frequency (rad per unit of time)")
    legend(figure, {name: style for name, (_, style) in curves.items()})
    yield figure


def _bases(view: View) -> Iterator[tuple[Any, Any]]:
    """Each method's basis, leaving out those that an earlier method shares."""
    seen = []
    for _, row in view.best.drop_duplicates("method").iterrows():
        if (store := view.results.input_store(row, "basis")) and store not in seen:
            seen.append(store)
            yield row, store


def singular_values(view: View) -> Iterator[Figure]:
    if not (bases := list(_bases(view))):
        return
    figure, ((ax,),) = panels(f"{view.name}: singular values")
    entries = {}
    longest = max(store.attrs["rank"] for _, store in bases)
    for row, store in bases:
        sigma = store["singular_values"][: longest + _BEYOND_THE_RANK]
        style = entries[method_label(row)] = view.palette.marked(row.method) | {"ms": 3, "lw": 0.8}
        ax.plot(
            np.arange(1, len(sigma) + 1),
            (sigma / (sigma.max() or 1)).clip(_SMALLEST_DRAWN),
            **style,
        )
    entries["limit of the numerical rank"] = {"color": "grey", "ls": ":"}
    ax.axhline(RANK_TOLERANCE, color="grey", ls=":")
    ax.set(yscale="log", xlabel="index", ylabel="relative to the first")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(figure, entries)
    yield figure


def newton_record(view: View) -> Iterator[Figure]:
    if not (bases := [pair for pair in _bases(view) if "point_iterations" in pair[1].names]):
        return
    figure, ((counts, residuals),) = panels(f"{view.name}: Newton at each collocation point", 1, 2)
    entries = {}
    for row, store in bases:
        solved = store["point_strategy"] != "linearised"
        at = np.flatnonzero(solved)
        lost = ~store["point_converged"][solved]
        style = entries[method_label(row)] = view.palette.marked(row.method) | {"ms": 4, "lw": 0.6}
        residual = np.nan_to_num(store["point_residual"][solved], nan=1)
        residual = residual.clip(_SMALLEST_DRAWN, 1 / _SMALLEST_DRAWN)
        for ax, values in ((counts, store["point_iterations"][solved]), (residuals, residual)):
            ax.plot(at, values, **style)
            if lost.any():
                ax.plot(at[lost], values[lost], "kx", ms=8)
                entries["failed, and left out"] = {"marker": "x", "color": "k", "ls": ""}
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    counts.set(xlabel="point", ylabel="iterations", ylim=(0, None))
    residuals.set(xlabel="point", ylabel="largest residual", yscale="log")
    legend(figure, entries)
    yield figure
