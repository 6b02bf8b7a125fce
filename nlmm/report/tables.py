"""Tables as text: Table I beside the paper's, and the best method at each accuracy."""

from typing import Any

import pandas as pd

from nlmm.report import ranking
from nlmm.report.rows import Results

Table = list[list[str]]  # the first row is the header

# Table I of the paper: reduction time and simulation time in seconds, and the relative L1 error.
PUBLISHED_FOM_S = 382.16
PUBLISHED = {
    ("pod", 22): (382.25, 28.29, 1.03e-5),
    ("nlmm", 22): (46.17, 28.91, 3.36e-3),
    ("pod", 34): (382.26, 31.84, 2.17e-8),
    ("nlmm", 34): (47.23, 30.86, 1.83e-3),
}
TABLE_NOTE = (
    "Times are in seconds, ours and the paper's on different machines. Where r_defl exceeds the "
    "rank, the last vectors are rounding noise and the error varies between machines."
)


def number(value: Any, form: str = ".3g") -> str:
    if pd.isna(value):
        return "-"
    return "never" if value == float("inf") and form == ",.0f" else format(value, form)


def title(*parts: str) -> str:
    name, *details = parts
    return f"{name} ({', '.join(filter(None, details))})" if any(details) else name


def paper_row(results: Results, method: str, order: int) -> pd.Series | None:
    table = results.table
    for index, case in enumerate(results.plan.cases):
        if (role := case.paper) and role.method == method:
            rows = table[
                (table["_case"] == index) & (table.r_defl == order) & (table.test == role.test)
            ]
            if len(rows):
                return rows.iloc[0]
    return None


def paper_table(results: Results) -> Table:
    header = [
        "",
        "rank",
        "reduction",
        "(paper)",
        "simulation",
        "(paper)",
        "rel. L1 error",
        "(paper)",
    ]
    body, fom_s = [], None
    for (method, order), (reduction, simulation, error) in PUBLISHED.items():
        row = paper_row(results, method, order)
        ours = ["-", "-", "-", "not run"]
        if row is not None:
            fom_s = fom_s if pd.isna(row.fom_s) else row.fom_s
            outcome = number(row.rel_l1, ".2e") if row.status == "ok" else row.status
            ours = [
                number(row.basis_rank, "d"),
                number(row.reduction_s),
                number(row.simulation_s),
                outcome,
            ]
        name = f"{method.upper()}, r_defl = {order}"
        body.append(
            [name, *ours[:2], str(reduction), ours[2], str(simulation), ours[3], f"{error:.2e}"]
        )
    fom = ["FOM, n = 2000", "-", "-", "-", number(fom_s), str(PUBLISHED_FOM_S), "-", "-"]
    return [header, fom, *body]


def answer_table(results: Results, rows: pd.DataFrame) -> Table:
    """Of several accuracies with one answer, the strictest is listed."""
    header = [
        "accuracy",
        "fastest ROM",
        "order",
        results.metric,
        "run (s)",
        "speed-up",
        "build (s)",
    ]
    body = {}
    for accuracy, fast, cheap in ranking.answers(rows):
        flag = " (machines differ)" * (fast.comparable_timing is False)
        body[fast.name] = [
            f"{accuracy:.0e}",
            title(fast.method, fast["_method_variant"]),
            str(fast.order),
            number(fast["_error"], ".1e"),
            number(fast.simulation_s),
            number(fast.speedup, ",.0f" if fast.speedup >= 100 else ".3g") + flag,
            number(fast.reduction_s),
            number(fast.break_even_runs, ",.0f"),
            f"{title(cheap.method, cheap['_method_variant'])}, {cheap.reduction_s:.3g} s",
        ]
    return [[*header, "pays off after (runs)", "cheapest to build"], *body.values()]


def markdown(table: Table) -> str:
    cells = [[cell.replace("|", "\\|") for cell in row] for row in table]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = (" | ".join(map(str.ljust, row, widths)) for row in cells)
    return "".join(f"| {line} |\n" for line in lines)


def latex(table: Table) -> str:
    """For the booktabs package. Only our own words get here, never a name from a study."""
    rows = [" & ".join(row).replace("r_defl", r"$r_\mathrm{defl}$") + r" \\" for row in table]
    lines = [
        rf"\begin{{tabular}}{{l{'r' * (len(table[0]) - 1)}}}",
        r"\toprule",
        rows[0],
        r"\midrule",
    ]
    return "\n".join([f"% {TABLE_NOTE}", *lines, *rows[1:], r"\bottomrule", r"\end{tabular}", ""])
