"""Which method is best: at each accuracy, and overall by MORscore."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

ACCURACIES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10)
_AS_FAST = 1.25  # run times this close are a tie, which the cheaper reduction wins
_DIGITS = 16  # of double precision, which an exact ROM gets right
_RUN_TIMES = ["simulation_s", "fom_s", "speedup", "break_even_runs"]
MODEL = ["model", "_model_variant"]


def morscore(orders: np.ndarray, errors: np.ndarray, largest: float) -> float:
    """The area under log10(error) / -16 against order / largest, by the trapezoidal rule.

    A run without an error counts as 1, as does order 0. The last error holds up to `largest`.
    """
    known = np.flatnonzero(np.isfinite(orders))
    if not known.size:
        return 0.0
    known = known[np.argsort(orders[known])]
    digits = -np.log10(np.nan_to_num(errors[known], nan=1).clip(10.0**-_DIGITS, 1))
    heights = digits / _DIGITS + 0.0  # never -0.0
    return float(np.trapezoid([0, *heights, heights[-1]], [0, *orders[known] / largest, 1]))


def scores(table: pd.DataFrame) -> pd.DataFrame:
    """The MORscore of each case: its mean over the test runs. The best comes first.

    A case that was skipped altogether has no score, which is NaN.
    """
    # An order beyond the basis's size is no failure: the whole basis serves in its place.
    tried = table[table.status != "skipped"]
    largest = tried.groupby("model")["_order"].max()
    by_run = tried.groupby(["_case", "test"])[["model", "_order", "_error"]]
    of_runs: dict[int, list[float]] = {}
    for (case, _), rows in by_run:
        orders = rows["_order"].to_numpy(float)
        errors = rows["_error"].to_numpy(float)
        of_runs.setdefault(case, []).append(morscore(orders, errors, largest[rows.model.iloc[0]]))
    cases = table.drop_duplicates("_case")[[*MODEL, "method", "_method_variant", "_case"]]
    means = [np.mean(of_runs.get(case, np.nan)) for case in cases["_case"]]
    return cases.assign(score=means).sort_values("score", ascending=False, kind="stable")


def best_variants(scored: pd.DataFrame) -> pd.DataFrame:
    """Each method's best case on each model, and among how many it was chosen."""
    variants = scored.groupby([*MODEL, "method"])["score"].transform("count")
    return scored.assign(variants=variants).drop_duplicates([*MODEL, "method"])


def mean_scores(best: pd.DataFrame) -> tuple[pd.Series, int]:
    """Each method's mean over the models on which all methods have a score, and their number.

    A mean over other models than its rivals' would favour a method, or harm it.
    """
    scored = best.dropna(subset="score")
    rivals = scored.groupby(MODEL).method.transform("size")
    shared = scored[rivals == scored.method.nunique()]
    return shared.groupby("method").score.mean(), len(shared.drop_duplicates(MODEL))


def _rom_keys(table: pd.DataFrame) -> list[pd.Series]:
    return [table["_case"], table["r_defl"].astype(str).fillna(""), table["tolerance"].fillna(0)]


def worst_rows(table: pd.DataFrame) -> pd.DataFrame:
    """One row a ROM: that of its worst run, with the `_median` error of all its runs.

    A run without a result is worse than any other, but for a draw on which the FOM itself fails.
    """
    table = table[(table.status != "skipped") | table.order.isna()]
    errors = table["_error"].fillna(np.inf).groupby(_rom_keys(table))
    with_median = table.assign(_median=errors.transform("median"))
    return with_median.loc[errors.idxmax().sort_values()]


def roms(table: pd.DataFrame) -> pd.DataFrame:
    """The worst rows of the ROMs that have a result for every test run.

    With an envelope their run times are the medians of all runs, which may be timed only once each.
    """
    worst = worst_rows(table).dropna(subset="_error")
    medians = table[_RUN_TIMES].groupby(_rom_keys(table)).transform("median")
    drawn = worst.index[worst.envelope_error.notna()]
    worst.loc[drawn, _RUN_TIMES] = medians.loc[drawn]
    return worst


def runs_of(table: pd.DataFrame, rom: pd.Series) -> pd.DataFrame:
    """All rows of the ROM that this row belongs to."""
    number = table.groupby(_rom_keys(table)).ngroup()
    return table[number == number[rom.name]]


def fastest(candidates: pd.DataFrame) -> pd.Series:
    as_fast = candidates[candidates.simulation_s <= _AS_FAST * candidates.simulation_s.min()]
    return as_fast.loc[as_fast.reduction_s.idxmin()]


def answers(table: pd.DataFrame) -> Iterator[tuple[float, pd.Series, pd.Series]]:
    """For each accuracy that is reached: the ROM that runs fastest, and the cheapest to build."""
    candidates = roms(table)
    for accuracy in ACCURACIES:
        good = candidates[candidates["_error"] <= accuracy]
        if len(good):
            yield accuracy, fastest(good), good.loc[good.reduction_s.idxmin()]


def pareto_front(costs: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The indices of the points that no other beats in both, by rising cost."""
    order = np.lexsort((errors, costs))
    best_before = np.minimum.accumulate([np.inf, *errors[order][:-1]])
    return order[errors[order] < best_before]
