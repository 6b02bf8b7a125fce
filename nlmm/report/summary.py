"""Write a study's tables: `python -m nlmm.report.summary PLAN SUMMARY_CSV`."""

import sys
import textwrap
from pathlib import Path

import pandas as pd

from nlmm.errors import as_command
from nlmm.io.storage import write_text
from nlmm.report import league, ranking, tables
from nlmm.report.recommendation import recommend
from nlmm.report.rows import Results
from nlmm.study.descriptions import rename_in_stores
from nlmm.study.plan import read_plan
from nlmm.text import as_cell

# So that a study's last words fit on about one screen.
_WIDTH = 100
_MOST_PROBLEMS = 8
_MOST_TABLES = 3
_MOST_MODELS = 15


def _failures(results: Results) -> str:
    found = [problem for problem in tables.problems(results.table) if problem.status != "skipped"]
    lines = []
    for problem in found[:_MOST_PROBLEMS]:
        what = f"{problem.method} on {problem.model}, {problem.rows} row(s) {problem.status}"
        lines.append(textwrap.shorten(f"{what}: {problem.reasons[0]}", 2 * _WIDTH))
    if len(found) > _MOST_PROBLEMS:
        lines.append(f"The report lists {len(found) - _MOST_PROBLEMS} more.")
    return "\n".join(lines)


def _paper_table(results: Results) -> str:
    return f"{tables.markdown(tables.paper_table(results))}\n{tables.TABLE_NOTE}"


def closing_words(results: Results) -> str:
    paragraphs = [_failures(results)]
    models = list(results.table.groupby(ranking.MODEL, sort=False))
    has_room = len(models) <= _MOST_TABLES
    if results.plan.has_paper:
        paragraphs.append(_paper_table(results))
    for names, rows in models[:_MOST_MODELS]:
        recommendation = recommend(results, rows)
        sentences = [f"{tables.title(*names)}:", recommendation.sentence]
        if has_room:
            sentences += recommendation.advice
        paragraphs.append(textwrap.fill(" ".join(sentences), _WIDTH, break_on_hyphens=False))
        if has_room and (answers := tables.answer_table(results, rows, is_brief=True)):
            paragraphs.append(tables.markdown(answers).rstrip())
    if len(models) > _MOST_MODELS:
        paragraphs.append(f"The report has {len(models) - _MOST_MODELS} more models.")
    paragraphs += [f"The model {name} {why}." for name, why in results.plan.left_out.items()]
    table = "league.md" if results.plan.levels else "summary.csv"
    places = f"The results are in {results.folder}/: open report.html, or read {table}."
    paragraphs.append(f"{results.count()}.\n{places}\n")
    return "\n\n".join(filter(None, paragraphs))


def _csv(table: pd.DataFrame) -> str:
    cells = table.rename(columns=as_cell)
    for name in cells.select_dtypes(exclude="number"):
        texts = [as_cell(cell) if isinstance(cell, str) else cell for cell in cells[name]]
        cells[name] = pd.Series(texts, cells.index, dtype=object)
    return cells.to_csv(index=False, lineterminator="\n")


def write_tables(results: Results) -> None:
    write_text(results.folder / "summary.csv", _csv(results.table[results.columns]))
    write_text(results.folder / "summary.txt", closing_words(results))
    if results.plan.has_paper:
        write_text(results.folder / "table1.md", _paper_table(results) + "\n")
        write_text(results.folder / "table1.tex", tables.paper_latex(results))
    if results.plan.has_league:
        entries = league.league(results)
        write_text(results.folder / "league.csv", _csv(entries))
        write_text(results.folder / "league.md", league.as_markdown(results, entries))
        write_text(results.folder / "league.tex", league.as_latex(results, entries))


if __name__ == "__main__":
    with as_command():
        plan, folder = read_plan(Path(sys.argv[1])), Path(sys.argv[2]).parent
        rename_in_stores(plan, folder.parent / "store")
        write_tables(Results(plan, folder))
