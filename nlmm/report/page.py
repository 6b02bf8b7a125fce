"""Write the figures and the one-file report: `python -m nlmm.report.page PLAN REPORT_HTML`."""

import base64
import json
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
import yaml
from matplotlib.figure import Figure

from nlmm.errors import as_command
from nlmm.io.storage import replacing, write_text
from nlmm.report import error_figures, ranking, run_figures, tables
from nlmm.report.rows import Results
from nlmm.report.style import SETTINGS, Palette
from nlmm.report.view import View
from nlmm.study.plan import read_plan
from nlmm.study.records import Plan

_FIGURES = (
    error_figures.cost_against_size,
    error_figures.error_against_order,
    error_figures.error_against_time,
    run_figures.outputs_over_time,
    run_figures.bode,
    run_figures.singular_values,
    error_figures.heat_map,
    run_figures.newton_record,
)


def _saved(figures: Iterable[Figure], folder: Path, name: str) -> list[dict[str, str]]:
    """Write each figure as PDF and PNG, and return it as the page embeds it."""
    images = []
    for figure in figures:
        stem, copies = re.sub(r"[^\w-]+", "_", name).lstrip("-")[-60:], 1
        while (path := folder / f"{stem}{f'-{copies}' * (copies > 1)}.png").exists():
            copies += 1
        figure.savefig(path)
        figure.set_layout_engine("none")  # laid out once is enough
        figure.savefig(path.with_suffix(".pdf"))
        data = base64.b64encode(path.read_bytes()).decode()
        images.append({"data": data, "title": figure.get_suptitle().replace(r"\$", "$")})
    return images


def _sections(results: Results, palette: Palette, best: pd.DataFrame, folder: Path) -> list[Any]:
    sections = []
    for model, all_rows in results.table.groupby("model", sort=False):
        variant = all_rows["_model_variant"].iloc[-1]
        rows = all_rows[all_rows["_model_variant"] == variant]
        name = tables.title(model, variant)
        view = View(results, palette, name, all_rows, rows, rows[rows["_case"].isin(best["_case"])])
        images = [
            image
            for draw in _FIGURES
            for image in _saved(draw(view), folder, f"{model}-{draw.__name__}")
        ]
        sections.append({"name": model, "variant": variant, "images": images})
    return sections


def _ranking(results: Results, best: pd.DataFrame) -> dict[str, Any]:
    models = list(dict.fromkeys(map(tuple, results.table[ranking.MODEL].to_numpy())))
    # A mean over other models than its rivals' would favour a method, or harm it.
    shared = best.groupby(ranking.MODEL).method.transform("size") == best.method.nunique()
    means, rows = (best[shared] if shared.any() else best).groupby("method").score.mean(), []
    for method, group in best.groupby("method"):
        own = dict(zip(map(tuple, group[ranking.MODEL].to_numpy()), group.score, strict=True))
        cells = [own.get(model) for model in models]
        rows.append(
            {
                "method": method,
                "mean": means[method],
                "cells": cells,
                "variants": group.variants.max(),
            }
        )
    rows.sort(key=lambda row: -row["mean"])
    return {"models": [tables.title(*model) for model in models], "rows": rows}


def _problems(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows that are not ok, by model, method and status. Skipped ones come last."""
    groups = table[table.status != "ok"].groupby(["model", "method", "status"], sort=False)
    found = [
        rows.iloc[0].to_dict() | {"rows": len(rows), "reasons": list(dict.fromkeys(rows.message))}
        for _, rows in groups
    ]
    return sorted(found, key=lambda problem: problem["status"] == "skipped")


def _cell(value: Any) -> tuple[str, str]:
    """What a cell shows, and the number that it is sorted by."""
    if pd.isna(value):
        return "", ""
    if isinstance(value, str | bool):
        return str(value), ""
    return (f"{value:.3g}" if isinstance(value, float) else str(value)), f"{min(value, 1e308):.9g}"


def _machines(results: Results) -> list[dict[str, Any]]:
    seen: dict[str, dict[str, Any]] = {}
    for job in results.plan.jobs:
        machine = dict(results.store(job).attrs["machine"])
        peak = machine.pop("peak_memory_mb")
        entry = seen.setdefault(json.dumps(machine), machine | {"jobs": 0, "peak": 0})
        entry |= {"jobs": entry["jobs"] + 1, "peak": max(entry["peak"], peak)}
    return list(seen.values())


def _resolved(plan: Plan) -> str:
    return yaml.safe_dump(
        plan.study, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )


def write_report(results: Results) -> None:
    table, plan = results.table, results.plan
    palette, best = Palette(table.method), ranking.best_variants(ranking.scores(table))
    with (
        replacing(results.folder / "figures") as folder,
        matplotlib.rc_context(SETTINGS),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        folder.mkdir()
        paper = _saved(run_figures.paper_figure(results, palette), folder, "paper_figure")
        sections = _sections(results, palette, best, folder)
    columns = [name for name in results.columns if any(_cell(value)[0] for value in table[name])]
    columns.sort(key=lambda name: name in ("message", "store"))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("page.html").render(
        name=plan.name,
        count=results.count(),
        metric=results.metric,
        colour=palette.colour,
        answers=[
            {
                "name": tables.title(*names),
                "n": rows.n.iloc[0],
                "tests": list(dict.fromkeys(rows.test)),
                "table": tables.answer_table(results, rows),
            }
            for names, rows in table.groupby(ranking.MODEL, sort=False)
        ],
        paper={"table": tables.paper_table(results), "note": tables.TABLE_NOTE, "images": paper}
        if plan.has_paper
        else None,
        ranking=_ranking(results, best),
        problems=_problems(table),
        sections=sections,
        columns=columns,
        rows=[
            (status, map(_cell, row))
            for status, row in zip(table.status, table[columns].to_numpy(object), strict=True)
        ],
        study=_resolved(plan),
        machines=_machines(results),
    )
    write_text(results.folder / "report.html", page)


if __name__ == "__main__":
    with as_command():
        write_report(Results(read_plan(Path(sys.argv[1])), Path(sys.argv[2]).parent))
