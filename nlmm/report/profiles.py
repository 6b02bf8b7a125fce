"""Dolan and Moré's performance profile: how often each method is within a factor of the best."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, PercentFormatter

from nlmm.arrays import Array
from nlmm.report.league import NOT_RUN, REACHED, percent
from nlmm.report.style import Palette, legend, panels

_COSTS = {"order": "order", "offline_s": "offline time", "run_s": "run time"}
_MARGIN = 1.15  # of the logarithmic axis, beyond the largest factor
_SHORTEST_AXIS = 2.0
_MARKERS_A_CURVE = 3
_ROW_INCHES = 2.5


def factors(entries: pd.DataFrame, cost: str) -> pd.DataFrame:
    """For the entries of one level: each method's cost over the best method's, by model.

    It is infinite where the method does not reach the level, so that it is within no factor.
    """
    costs = entries[cost].astype(float).where(entries.status == REACHED)
    table = entries.assign(cost=costs).pivot(index="model", columns="method", values="cost")
    return table.div(table.min(axis="columns"), axis="index").fillna(np.inf)


def share_within(own_factors: Array, limits: Array) -> Array:
    """For each limit, the share of all models on which a method's factor is at most that."""
    return (np.asarray(own_factors)[:, None] <= limits).mean(axis=0)


def performance_profile(entries: pd.DataFrame, palette: Palette) -> Iterator[Figure]:
    """There is none without models and methods to compare, or if no method reaches a level."""
    entries = entries[entries.n.notna()]  # without the models that are left out
    models, methods = entries.model.nunique(), entries.method.unique()
    if models < 2 or len(methods) < 2 or not (entries.status == REACHED).any():
        return
    levels = dict(iter(entries.groupby("level", sort=False)))
    title = f"On how many of {models} models is a method within a factor of the best?"
    figure, axes = panels(title, len(levels), len(_COSTS), sharex="col", sharey=True)
    figure.set_figheight(1 + _ROW_INCHES * len(levels))
    for column, (cost, name) in zip(axes.T, _COSTS.items(), strict=True):
        of_levels = {level: factors(own, cost) for level, own in levels.items()}
        known = np.concatenate([table.to_numpy().ravel() for table in of_levels.values()])
        end = max(known[np.isfinite(known)].max() ** _MARGIN, _SHORTEST_AXIS)
        for ax, (level, table) in zip(column, of_levels.items(), strict=True):
            for place, method in enumerate(methods):
                own = table[method].to_numpy()
                steps = np.unique([1, *own[np.isfinite(own)], end])
                ax.step(steps, share_within(own, steps), where="post", c=palette.colour(method))
                # Staggered, so that curves which coincide can still be told apart.
                shift = (place + 0.5) / len(methods)
                marks = end ** ((np.arange(_MARKERS_A_CURVE) + shift) / _MARKERS_A_CURVE)
                ax.plot(marks, share_within(own, marks), ls="", **palette.marked(method))
            ax.set(xscale="log", xlim=(1, end), ylim=(-0.03, 1.03))
            ax.set_title(f"{name} for an error of {percent(level)}", fontweight="bold")
        column[-1].set_xlabel(f"factor over the best {name}")
        column[-1].xaxis.set_major_locator(LogLocator(subs=_tick_digits(end)))
        column[-1].xaxis.set_minor_locator(NullLocator())
        column[-1].xaxis.set_major_formatter("{x:,g}")
    for ax in axes[:, 0]:
        ax.set_ylabel("share of the models")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    first = next(iter(levels.values()))
    legend(figure, {_label(first, method): palette.marked(method) for method in methods})
    yield figure


def _tick_digits(end: float) -> tuple[float, ...]:
    if end <= 10:
        return 1, 1.5, 2, 3, 5, 7
    return (1, 2, 5) if end <= 300 else (1,)


def _label(entries: pd.DataFrame, method: str) -> str:
    statuses = entries.status[entries.method == method]
    tried = (~statuses.isin([NOT_RUN, "skipped"])).sum()
    return method if tried == len(statuses) else f"{method} (ran on {tried})"
