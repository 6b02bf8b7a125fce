"""Which method is best: at each accuracy, and overall by MORscore."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

ACCURACIES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10)
_AS_FAST = 1.25  # run times this close are a tie, which the cheaper reduction wins
MODEL = ["model", "_model_variant"]


def morscore(orders: np.ndarray, errors: np.ndarray, largest: float) -> float:
    """The area under log10(error) / -16 against order / largest, by the trapezoidal rule.

    A run without an error counts as 1, as does order 0. The last error holds up to `largest`.
    """
    known = np.flatnonzero(np.isfinite(orders))
    if not known.size:
        return 0.0
    known = known[np.argsort(orders[known])]
    heights = np.log10(np.nan_to_num(errors[known], nan=1).clip(1e-16, 1)) / -16
    return float(np.trapezoid([0, *heights, heights[-1]], [0, *orders[known] / largest, 1]))


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """The MORscore of each case: its mean over the test inputs. The best comes first."""
    largest, rows = table.groupby("model")["_order"].max(), []
    for case, group in table.groupby("_case"):
        first, tests = group.iloc[0], group["test"].to_numpy()
        # An order beyond the basis's size is no failure: the whole basis serves in its place.
        orders = group["_order"].where(group.status != "skipped").to_numpy(float)
        errors = group["_error"].to_numpy(float)
        each = [
            morscore(orders[tests == t], errors[tests == t], largest[first.model])
            for t in set(tests)
        ]
        names = first[[*MODEL, "method", "_method_variant"]].to_dict()
        rows.append(names | {"_case": case, "score": np.mean(each)})
    return pd.DataFrame(rows).sort_values("score", ascending=False, kind="stable")


def best_variants(scored: pd.DataFrame) -> pd.DataFrame:
    """Each method's best case on each model, and among how many it was chosen."""
    variants = scored.groupby([*MODEL, "method"])["score"].transform("size")
    return scored.assign(variants=variants).drop_duplicates([*MODEL, "method"])


def roms(table: pd.DataFrame) -> pd.DataFrame:
    """One row a ROM that ran on every test input: that of its worst error."""
    keys = [table["_case"], table["r_defl"].astype(str).fillna(""), table["tolerance"].fillna(0)]
    worst = table["_error"].fillna(np.inf).groupby(keys).idxmax()
    return table.loc[worst.sort_values()].dropna(subset="_error")


def answers(table: pd.DataFrame) -> Iterator[tuple[float, pd.Series, pd.Series]]:
    """For each accuracy that is reached: the ROM that runs fastest, and the cheapest to build."""
    candidates = roms(table)
    for accuracy in ACCURACIES:
        good = candidates[candidates["_error"] <= accuracy]
        if len(good):
            fast = good[good.simulation_s <= _AS_FAST * good.simulation_s.min()]
            yield accuracy, fast.loc[fast.reduction_s.idxmin()], good.loc[good.reduction_s.idxmin()]


def pareto_front(costs: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The indices of the points that no other beats in both, by rising cost."""
    order = np.lexsort((errors, costs))
    best_before = np.minimum.accumulate([np.inf, *errors[order][:-1]])
    return order[errors[order] < best_before]
