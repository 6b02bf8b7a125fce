"""Write a study's tables: `python -m nlmm.report.summary PLAN SUMMARY_CSV`."""

import sys
from pathlib import Path

from nlmm.errors import as_command
from nlmm.io.storage import write_text
from nlmm.report import ranking, tables
from nlmm.report.rows import Results
from nlmm.study.plan import read_plan
from nlmm.text import as_cell

_MOST_MODELS_SHOWN = 12


def closing_words(results: Results) -> str:
    parts = []
    if results.plan.has_paper:
        parts.append(f"{tables.markdown(tables.paper_table(results))}\n{tables.TABLE_NOTE}\n")
    else:
        models = list(results.table.groupby(ranking.MODEL, sort=False))
        for names, rows in models[:_MOST_MODELS_SHOWN]:
            answer = [row[:7] for row in tables.answer_table(results, rows)]
            text = tables.markdown(answer) if answer[1:] else "No ROM is within 10%.\n"
            parts.append(f"{tables.title(*names)}, over all test inputs:\n{text}")
    places = f"The results are in {results.folder}/: open report.html, or read summary.csv."
    return "\n".join([*parts, results.count() + ".", places, ""])


def write_tables(results: Results) -> None:
    cells = results.table[results.columns].rename(columns=as_cell)
    for name in cells.select_dtypes(object):
        cells[name] = [as_cell(cell) if isinstance(cell, str) else cell for cell in cells[name]]
    cells["r_defl"] = results.table.r_defl
    write_text(results.folder / "summary.csv", cells.to_csv(index=False, lineterminator="\n"))
    write_text(results.folder / "summary.txt", closing_words(results))
    if results.plan.has_paper:
        table = tables.paper_table(results)
        write_text(results.folder / "table1.md", f"{tables.markdown(table)}\n{tables.TABLE_NOTE}\n")
        write_text(results.folder / "table1.tex", tables.latex(table))


if __name__ == "__main__":
    with as_command():
        write_tables(Results(read_plan(Path(sys.argv[1])), Path(sys.argv[2]).parent))
