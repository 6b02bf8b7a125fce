"""The league table: the order and the times that each method needs for an error on each model."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import pandas as pd

from nlmm.report import ranking, tables
from nlmm.report.rows import Results
from nlmm.study.records import OUT_OF_TIME

_USUAL_LEVELS = [1e-2, 1e-3]
_DIGITS = 2  # of a time: it varies by more than the third from run to run
REACHED = "reached"
NOT_RUN = "not run"


@dataclass(frozen=True)
class Entry:
    """One method on one model at one level. Its fields are the columns of league.csv."""

    model: str
    method: str
    level: float
    status: str  # reached, not reached, stopped, not run; or as in a row, if no ROM has a result
    n: int | None = None
    variant: str = ""
    order: int | None = None  # this and the next three only where the level is reached
    error: float = math.nan
    offline_s: float = math.nan
    run_s: float = math.nan
    fom_s: float = math.nan
    fom_steps: int | None = None
    closest_order: int | None = None
    closest_error: float = math.nan
    message: str = ""


def league(results: Results) -> pd.DataFrame:
    """An entry for every model, method and level."""
    table = pd.DataFrame([asdict(entry) for entry in _entries(results)])
    whole = ["n", "order", "fom_steps", "closest_order"]
    return table.astype(dict.fromkeys(whole, "Int64"))


def _entries(results: Results) -> Iterator[Entry]:
    levels = results.plan.levels or _USUAL_LEVELS
    methods = results.table.method.unique()
    for names, rows in results.table.groupby(ranking.MODEL, sort=False):
        fom_s = rows.groupby("test").fom_s.median().median()
        for method in methods:
            own = rows[rows.method == method]
            for level in levels:
                entry = Entry(tables.title(*names), method, level, NOT_RUN, rows.n.iloc[0])
                yield replace(entry if own.empty else _judged(entry, own), fom_s=fom_s)
    for model, reason in results.plan.left_out.items():
        for method in methods:
            yield from (Entry(model, method, level, NOT_RUN, message=reason) for level in levels)


def _judged(entry: Entry, rows: pd.DataFrame) -> Entry:
    """All figures are those of one ROM: the one of the lowest order that meets the level."""
    roms = ranking.roms(rows)
    good = roms[roms["_error"] <= entry.level]
    if not good.empty:
        rom = good.sort_values(["order", "reduction_s"]).iloc[0]
        return replace(
            entry,
            status=REACHED,
            variant=rom["_method_variant"],
            order=rom.order,
            error=rom["_error"],
            offline_s=rom.reduction_s,
            run_s=ranking.runs_of(rows, rom).simulation_s.median(),
            fom_steps=rom.fom_steps,
            message=f"repaired: {rom.repair}" if rom.repair else "",
        )
    worst = ranking.worst_rows(rows).sort_values("_order", kind="stable")
    if roms.empty:
        first = worst.sort_values("status", key=lambda status: status == "skipped", kind="stable")
        return replace(entry, status=first.status.iloc[0], message=_cause(first.iloc[0]))
    closest = roms.loc[roms["_error"].idxmin()]
    beyond = worst[(worst.status != "ok") & (worst["_order"] > closest["_order"])]
    return replace(
        entry,
        status="stopped" if beyond.message.str.startswith(OUT_OF_TIME).any() else "not reached",
        variant=closest["_method_variant"],
        closest_order=closest.order,
        closest_error=closest["_error"],
        message="; ".join(_obstacle(row) for _, row in beyond.drop_duplicates("status").iterrows()),
    )


def _obstacle(row: pd.Series) -> str:
    return f"{row.status} at order {row['_order']:g}: {_cause(row)}"


def _cause(row: pd.Series) -> str:
    """It comes first in a row's message, and notes follow it."""
    return row.message.partition("; ")[0]


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def level_tables(entries: pd.DataFrame) -> dict[float, tables.Table]:
    """For each level, a row for each model and a column for each method."""
    found = {}
    for level, of_level in entries.groupby("level", sort=False):
        methods = of_level.groupby("method", sort=False)
        table = [["model", "n", "FOM run (ms)", *of_level.method.unique()]]
        for model, row in of_level.groupby("model", sort=False):
            size, fom_s = row.n.iloc[0], row.fom_s.iloc[0]
            cells = [_cell(entry) for entry in row.itertuples()]
            table.append([model, tables.number(size, ",d"), _rounded(1e3 * fom_s), *cells])
        counts = [str((own.status == REACHED).sum()) for _, own in methods]
        found[level] = [*table, [f"models within {percent(level)}", "", "", *counts]]
    return found


def _cell(entry: Entry) -> str:
    if entry.status == REACHED:
        return f"{entry.order} / {_rounded(entry.offline_s)} / {_rounded(1e3 * entry.run_s)}"
    if pd.isna(entry.closest_error):
        return entry.status
    word = "stopped" if entry.status == "stopped" else "no"
    return f"{word} ({_rounded(100 * entry.closest_error, entry.level * 100)}%)"


def _rounded(value: float, apart_from: float | None = None) -> str:
    """Without an exponent. An error gets a digit more if it would look like the level it missed."""
    if pd.isna(value):
        return "-"
    digits = _DIGITS + (float(f"{value:.{_DIGITS}g}") == apart_from)
    return f"{float(f'{value:.{digits}g}'):,g}"


def note(results: Results) -> str:
    """What the figures mean. It goes wherever the table does."""
    plan = results.plan
    sentences = [
        "Each entry is order / offline time (s) / run time (ms) of the ROM of the lowest order "
        "that was found within the level on every test run."
    ]
    if results.table.envelope_error.notna().any():
        sentences.append(
            "With an envelope, the error is the largest at any time, over the output's full scale."
        )
    sentences.append(
        "The offline time holds any full-order training runs, the basis, the ROM and its checks, "
        "but not the search for the order. That uses the test runs, for all methods alike. Run "
        "times are medians over the test runs."
    )
    if plan.levels:
        sentences.append(
            "Orders are searched by doubling and bisection, and a method that stops "
            "when it has enough builds its basis anew for each."
        )
    else:
        sentences.append(
            "All orders of a method share one basis, which is built for the largest and counts in "
            "full; a study with `levels` builds one for each."
        )
    if results.table["_method_variant"].any():
        sentences.append("A method with a grid is shown by its best variant, which flatters it.")
    asked = {size.r_defl for case in plan.cases for size in case.sizes}
    if orders := sorted(order for order in asked if isinstance(order, int)):
        sentences.append(f"The study's orders are {', '.join(map(str, orders))}.")
    sentences.append('"No" gives the smallest error that was reached.')
    if limit := plan.study.get("time_limit"):
        sentences.append(
            f'So does "stopped", where a search tried no higher order after {limit:g} s.'
        )
    sentences += [f"The model {name} {reason}." for name, reason in plan.left_out.items()]
    return " ".join(sentences)


def as_markdown(results: Results, entries: pd.DataFrame) -> str:
    parts = [
        f"**Within {percent(level)}**\n\n{tables.markdown(table)}"
        for level, table in level_tables(entries).items()
    ]
    return "\n".join([f"{note(results)}\n", *parts])


def as_latex(results: Results, entries: pd.DataFrame) -> str:
    return "\n".join(
        tables.latex(table, f"Within {percent(level)}. {note(results)}")
        for level, table in level_tables(entries).items()
    )
