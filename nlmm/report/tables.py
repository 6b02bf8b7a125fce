"""Tables as text: Table I beside the paper's, and the best method at each accuracy."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nlmm.report import ranking
from nlmm.report.rows import Results

Table = list[list[str]]  # the first row is the header


@dataclass(frozen=True)
class Published:
    """A row of the paper's Table I."""

    reduction_s: float
    simulation_s: float
    rel_l1: float


PUBLISHED_FOM_S = 382.16
PUBLISHED = {
    ("pod", 22): Published(382.25, 28.29, 1.03e-5),
    ("nlmm", 22): Published(46.17, 28.91, 3.36e-3),
    ("pod", 34): Published(382.26, 31.84, 2.17e-8),
    ("nlmm", 34): Published(47.23, 30.86, 1.83e-3),
}
_NOT_RUN = pd.Series(
    dict.fromkeys(["basis_rank", "reduction_s", "simulation_s", "fom_s"]) | {"status": "not run"}
)
_LATEX_SIGNS = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {sign: f"{{{sign}}}" for sign in "[*"}  # which the line break before them would take
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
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
    header = [""]
    header += ["rank", "reduction", "(paper)", "simulation", "(paper)", "rel. L1 error", "(paper)"]
    body = []
    fom_s = None
    for (method, order), published in PUBLISHED.items():
        row = paper_row(results, method, order)
        if row is None:
            row = _NOT_RUN
        if pd.notna(row.fom_s):
            fom_s = row.fom_s
        body.append(
            [
                f"{method.upper()}, r_defl = {order}",
                number(row.basis_rank, "d"),
                number(row.reduction_s),
                str(published.reduction_s),
                number(row.simulation_s),
                str(published.simulation_s),
                number(row.rel_l1, ".2e") if row.status == "ok" else row.status,
                f"{published.rel_l1:.2e}",
            ]
        )
    fom = ["FOM, n = 2000", "-", "-", "-", number(fom_s), str(PUBLISHED_FOM_S), "-", "-"]
    return [header, fom, *body]


def method_label(row: pd.Series, with_order: bool = False) -> str:
    """With its order the label is that of one ROM, and says whether that was repaired."""
    if not with_order:
        return title(row.method, row["_method_variant"])
    repaired = "repaired" if row.repair else ""
    return title(row.method, row["_method_variant"], f"r = {row.order}", repaired)


def speedup(row: pd.Series) -> str:
    text = number(row.speedup, ",.0f" if row.speedup >= 100 else ".3g")
    return f"{text} (machines differ)" if row.comparable_timing is False else text


def answer_table(results: Results, rows: pd.DataFrame, is_brief: bool = False) -> Table:
    """Of several accuracies with one answer, the strictest is listed."""
    lines = {}
    for accuracy, fast, cheap in ranking.answers(rows):
        lines[fast.name] = cells = {
            "accuracy": f"{accuracy:.0e}",
            "fastest ROM": method_label(fast, with_order=True),
            f"worst {results.metric(rows)}": number(fast["_error"], ".1e"),
            "median": number(fast["_median"], ".1e"),
            "run (s)": number(fast.simulation_s),
            "speed-up": speedup(fast),
            "build (s)": number(fast.reduction_s),
        }
        if not is_brief:
            cells["pays off after (runs)"] = number(fast.break_even_runs, ",.0f")
            cells["cheapest to build"] = f"{method_label(cheap, True)}, {cheap.reduction_s:.3g} s"
    body = [list(cells.values()) for cells in lines.values()]
    return [list(cells), *body] if body else []


@dataclass(frozen=True)
class Problem:
    """The rows of one method on one model that have the same status, which is not ok."""

    model: str
    method: str
    status: str
    rows: int
    reasons: list[str]


def problems(table: pd.DataFrame) -> list[Problem]:
    """Skipped rows come last."""
    groups = table[table.status != "ok"].groupby(["model", "method", "status"], sort=False)
    found = [
        Problem(model, method, status, len(rows), list(dict.fromkeys(rows.message)))
        for (model, method, status), rows in groups
    ]
    return sorted(found, key=lambda problem: problem.status == "skipped")


def markdown(table: Table) -> str:
    cells = [[cell.replace("|", "\\|") for cell in row] for row in table]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = (" | ".join(map(str.ljust, row, widths)) for row in cells)
    return "".join(f"| {line} |\n" for line in lines)


def _latex_text(text: str) -> str:
    return "--" if text == "-" else text.translate(_LATEX_SIGNS)


def latex(table: Table, note: str, cell: Callable[[str], str] = _latex_text) -> str:
    """For the booktabs package."""
    header, *body = (" & ".join(map(cell, row)) + r" \\" for row in table)
    columns = "@{}l" + "r" * (len(table[0]) - 1) + "@{}"
    lines = [
        f"% {note}",
        r"{\footnotesize\setlength{\tabcolsep}{3pt}% to fit the text of an article",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        header,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
    ]
    return "\n".join(lines) + "\n"


def paper_latex(results: Results) -> str:
    return latex(paper_table(results), TABLE_NOTE, _latex_mathematics)


def _latex_mathematics(text: str) -> str:
    """Only our own words get here, never a name from a study."""
    if text == "-":
        return "--"
    text = re.sub(r"([\d.]+)e([+-]\d+)", lambda m: rf"${m[1]}{{\cdot}}10^{{{int(m[2])}}}$", text)
    text = re.sub(r"\b(r_defl|n) = (\d+)", r"$\1 = \2$", text)
    return text.replace("r_defl", r"r_\mathrm{defl}").replace("rel. L1", r"rel.\ $L_1$")
