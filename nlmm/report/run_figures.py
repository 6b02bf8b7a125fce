"""Figures of the stores: runs, frequency responses, singular values and Newton's record."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nlmm.linalg.subspaces import RANK_TOLERANCE
from nlmm.report.rows import Results
from nlmm.report.style import Palette, legend, panels
from nlmm.report.tables import paper_row
from nlmm.report.view import MOST_PANELS, View, method_label

_FOM: dict[str, Any] = {"color": "#bbbbbb", "lw": 3.5}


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
    t, exact = reference["time"], reference["y"]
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
    for test in view.tests:
        if not (rows := view.one_each(test)):
            continue
        runs = [view.results.array(row, "y") for row in rows]
        t, reference = (
            view.results.store(rows[0].store)["time"],
            view.results.input_store(rows[0], "reference"),
        )
        total = runs[0].shape[1]
        count = min(total, MOST_PANELS - 1)
        title = f"{view.name}: outputs on {test}" + f" (the first {count} of {total})" * (
            count < total
        )
        figure, axes = panels(title, count, 2 if reference else 1, sharex=True)
        entries, exact = ({"FOM": _FOM}, reference["y"]) if reference else ({}, None)
        for i, (ax, *error_ax) in enumerate(axes):
            ax.set_ylabel(f"y{i + 1}")
            if exact is not None:
                ax.plot(t, exact[:, i], **_FOM)
                ax.set_ylim(ax.get_ylim())  # or one poor ROM would flatten all the others
                error_ax[0].set(ylabel=f"error in y{i + 1}", yscale="log")
            for row, y in zip(rows, runs, strict=True):
                style = entries[method_label(row, True)] = view.palette.dashed(row.method)
                ax.plot(t, y[:, i], **style)
                if exact is not None:
                    floor = 1e-16 * (np.abs(exact[:, i]).max() or 1)
                    error = np.abs(y - exact)[1:, i].clip(floor, 1e100)
                    error_ax[0].plot(t[1:], error, **style, lw=0.9)
        for ax in axes[-1]:
            ax.set_xlabel("t")
        legend(figure, entries)
        yield figure


def bode(view: View) -> Iterator[Figure]:
    rows = [row for row in view.one_each(view.tests[0]) if view.results.array(row, "G") is not None]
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
        size.loglog(omega, np.linalg.norm(H, 2, axis=(1, 2)).clip(1e-16 * peak), **style)
        phase.semilogx(omega, np.degrees(np.unwrap(np.angle(H[:, 0, 0]))), **style)
        if H is not G:
            error.loglog(omega, np.linalg.norm(H - G, 2, axis=(1, 2)).clip(1e-16 * peak), **style)
    titles = "largest singular value of G", "phase of G[1, 1] (degrees)", "error in G"
    for ax, title in zip((size, phase, error), titles, strict=True):
        ax.set(title=title, xlabel="frequency (rad per unit of time)")
    legend(figure, {name: style for name, (_, style) in curves.items()})
    yield figure


def _bases(view: View) -> Iterator[tuple[Any, Any]]:
    """Each method's basis, leaving out those that an earlier method shares."""
    seen = []
    for row in view.first_rows():
        if (store := view.results.input_store(row, "basis")) and store not in seen:
            seen.append(store)
            yield row, store


def singular_values(view: View) -> Iterator[Figure]:
    if not (bases := list(_bases(view))):
        return
    figure, ((ax,),) = panels(f"{view.name}: singular values")
    entries, longest = {}, max(store.attrs["rank"] for _, store in bases)
    for row, store in bases:
        sigma = store["singular_values"][: longest + 10]
        style = entries[method_label(row)] = view.palette.marked(row.method) | {"ms": 3, "lw": 0.8}
        ax.plot(np.arange(1, len(sigma) + 1), (sigma / (sigma.max() or 1)).clip(1e-18), **style)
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
        at, lost = np.flatnonzero(solved), ~store["point_converged"][solved]
        style = entries[method_label(row)] = view.palette.marked(row.method) | {"ms": 4, "lw": 0.6}
        for ax, name in ((counts, "point_iterations"), (residuals, "point_residual")):
            values = np.nan_to_num(store[name][solved], nan=1).clip(1e-18 * (ax is residuals), 1e18)
            ax.plot(at, values, **style)
            if lost.any():
                ax.plot(at[lost], values[lost], "kx", ms=8)
                entries["failed, and left out"] = {"marker": "x", "color": "k", "ls": ""}
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    counts.set(xlabel="point", ylabel="iterations", ylim=(0, None))
    residuals.set(xlabel="point", ylabel="largest residual", yscale="log")
    legend(figure, entries)
    yield figure
