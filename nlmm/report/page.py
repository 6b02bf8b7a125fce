"""Write the figures and the one-file report: `python -m nlmm.report.page PLAN REPORT_HTML`."""

import base64
import contextlib
import itertools
import json
import re
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
import yaml
from matplotlib.figure import Figure

from nlmm.errors import as_command
from nlmm.io.storage import read_attributes, replacing, write_text
from nlmm.parallel import each
from nlmm.report import (
    envelope_figures,
    error_figures,
    league,
    ranking,
    run_figures,
    state_figures,
    states,
    tables,
)
from nlmm.report.heat_map import heat_map
from nlmm.report.profiles import performance_profile
from nlmm.report.recommendation import Recommendation, recommend
from nlmm.report.rows import Results, grid_column
from nlmm.report.style import SETTINGS, Palette, with_plain_powers
from nlmm.report.view import View
from nlmm.study.plan import read_plan

_BEFORE_THE_STATES = (
    error_figures.cost_against_size,
    error_figures.error_against_order,
    envelope_figures.spread,
    error_figures.error_across_values,
    error_figures.error_against_time,
    run_figures.outputs_over_time,
    envelope_figures.worst_run,
)
_AFTER_THE_STATES = (
    run_figures.bode,
    run_figures.singular_values,
    heat_map,
    run_figures.newton_record,
)
_STATE_FIGURES = {1: state_figures.line_figure, 2: state_figures.plane_figure}  # by dimension
_MOST_FIELDS = 6
_MOST_ROWS = 5000  # beyond which a browser is slow, so the page lists one row a ROM
_FRAMES_FOR_PARAVIEW = 4
_LONGEST_STEM = 60
_MOST_WORKERS = 4  # on a cluster, the report is made on the login node


@dataclass(frozen=True)
class _Image:
    title: str
    data: str  # a PNG in base 64


@dataclass(frozen=True)
class _Section:
    """The figures of one model."""

    name: str
    variant: str
    images: list[_Image]
    files: dict[str, str]  # for ParaView, with what each holds


@dataclass(frozen=True)
class _Answer:
    name: str
    n: int
    tests: list[str]
    recommendation: Recommendation
    table: tables.Table


@dataclass(frozen=True)
class _Rank:
    method: str
    mean: float | None
    scores: list[float | str]  # on each model; or "skipped", or "" where it was not asked for
    variants: int


@dataclass(frozen=True)
class _League:
    note: str
    by_level: dict[str, tables.Table]
    obstacles: tables.Table


@dataclass
class _Machine:
    details: dict[str, Any]
    jobs: int = 0
    peak_memory_mb: int = 0


def _new_file(folder: Path, name: str, suffix: str) -> Path:
    """The file is made at once, so that another process cannot take its name."""
    stem = re.sub(r"[^\w-]+", "_", name)[-_LONGEST_STEM:].lstrip("-")
    stems = itertools.chain([stem], (f"{stem}-{copy}" for copy in itertools.count(2)))
    while True:
        path = folder / f"{next(stems)}{suffix}"
        with contextlib.suppress(FileExistsError):
            path.touch(exist_ok=False)
            return path


def _saved(figures: Iterable[Figure], folder: Path, name: str) -> list[_Image]:
    """Write each figure as PDF and PNG, and return it as the page embeds it."""
    images = []
    for figure in figures:
        path = _new_file(folder, name, ".png")
        with_plain_powers(figure)
        figure.savefig(path)
        figure.set_layout_engine("none")  # laid out once is enough
        figure.savefig(path.with_suffix(".pdf"))
        title = figure.get_suptitle().replace(r"\$", "$")
        images.append(_Image(title, base64.b64encode(path.read_bytes()).decode()))
    return images


def _section(view: View, model: str, variant: str, folder: Path) -> _Section:
    section = _Section(model, variant, [], {})
    for draw in _BEFORE_THE_STATES:
        section.images.extend(_saved(draw(view), folder, f"{model}-{draw.__name__}"))
    rom = recommend(view.results, view.rows).rom
    fields = [] if rom is None else states.fields_of(view.results, view.rows, rom)
    for field in itertools.islice(fields, _MOST_FIELDS):
        name = f"{model}-state-{field.name}"
        if field.dimensions == 3:
            path = _new_file(folder, name, ".vtu")
            states.write_vtu(field, path, _FRAMES_FOR_PARAVIEW)
            section.files[path.name] = f"{field.name}, by {field.caption}"
        else:
            figure = _STATE_FIGURES[field.dimensions](view.name, field)
            section.images.extend(_saved([figure], folder, name))
    for draw in _AFTER_THE_STATES:
        section.images.extend(_saved(draw(view), folder, f"{model}-{draw.__name__}"))
    return section


def _sections(
    results: Results, palette: Palette, best: pd.DataFrame, folder: Path
) -> list[_Section]:
    """Of a model with a grid, the last variant is shown in detail."""
    models = list(results.table.groupby("model", sort=False))

    def draw(index: int) -> _Section:
        model, all_rows = models[index]
        variant = all_rows["_model_variant"].iloc[-1]
        rows = all_rows[all_rows["_model_variant"] == variant]
        name = tables.title(model, variant)
        shown = rows[rows["_case"].isin(best["_case"]) & rows["_has_outputs"]]
        view = View(results, palette, name, all_rows, rows, shown)
        return _section(view, model, variant, folder)

    return list(each(draw, len(models), "drawing the models", most_workers=_MOST_WORKERS))


def _answer(results: Results, name: str, rows: pd.DataFrame) -> _Answer:
    runs = rows.groupby("_entry", sort=False).test.nunique()
    tests = [entry if count == 1 else f"{entry} ({count} runs)" for entry, count in runs.items()]
    table = tables.answer_table(results, rows)
    return _Answer(name, rows.n.iloc[0], tests, recommend(results, rows), table)


def _league(results: Results, entries: pd.DataFrame) -> _League:
    by_level = league.level_tables(entries)
    missed = entries[(entries.status != league.REACHED) & (entries.message != "")]
    obstacles = missed[["model", "method", "message"]].drop_duplicates().to_numpy().tolist()
    return _League(
        league.note(results),
        {league.percent(level): table for level, table in by_level.items()},
        [["model", "method", "why"], *obstacles] if obstacles else [],
    )


def _ranks(best: pd.DataFrame, means: pd.Series, models: list[tuple[str, str]]) -> list[_Rank]:
    ranks = []
    for method, group in best.groupby("method", sort=False):
        scores = group.set_index(ranking.MODEL).score.astype(object).fillna("skipped").to_dict()
        cells = [scores.get(model, "") for model in models]
        ranks.append(_Rank(method, means.get(method), cells, group.variants.max()))
    return sorted(ranks, key=lambda rank: 1 if rank.mean is None else -rank.mean)


def _cell(value: Any) -> tuple[str, str]:
    """What a cell shows, and the number that it is sorted by."""
    if pd.isna(value):
        return "", ""
    if isinstance(value, str | bool):
        return str(value), ""
    text = f"{value:.3g}" if isinstance(value, float) else str(value)
    return text, f"{min(value, 1e308):.9g}"  # a browser does not read "inf"


def _listed(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """The rows with short labels, without the empty columns, and with the long ones last."""
    shown = table[results.columns].astype(object)
    pairs = table[["_model_variant", "_method_variant"]].to_numpy()
    shown["variant"] = [", ".join(filter(None, pair)) for pair in pairs]
    for index, case in table["_case"].items():
        for key, label in results.grid_labels[case].items():
            if isinstance(shown.at[index, grid_column(key)], str):
                shown.at[index, grid_column(key)] = label
    columns = [name for name in results.columns if any(_cell(value)[0] for value in shown[name])]
    return shown[sorted(columns, key=lambda name: name in ("repair", "message", "store"))]


def _machines(results: Results) -> list[_Machine]:
    seen: dict[str, _Machine] = {}
    for job in results.plan.jobs:
        details = read_attributes(results.path(job))["machine"]
        peak = details.pop("peak_memory_mb")
        machine = seen.setdefault(json.dumps(details), _Machine(details))
        machine.jobs += 1
        machine.peak_memory_mb = max(machine.peak_memory_mb, peak or 0)
    return list(seen.values())


def write_report(results: Results) -> None:
    table = results.table
    palette = Palette(table.method)
    best = ranking.best_variants(ranking.scores(table))
    entries = league.league(results) if results.plan.has_league else None
    with (
        replacing(results.folder / "figures") as folder,
        matplotlib.rc_context(SETTINGS),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        folder.mkdir()
        profile = () if entries is None else performance_profile(entries, palette)
        profile_images = _saved(profile, folder, "performance_profile")
        paper_images = _saved(run_figures.paper_figure(results, palette), folder, "paper_figure")
        sections = _sections(results, palette, best, folder)
    models = dict(iter(table.groupby(ranking.MODEL, sort=False)))
    means, shared_models = ranking.mean_scores(best)
    listed = table if len(table) <= _MOST_ROWS else ranking.worst_rows(table)
    all_rows = _listed(results, listed)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("page.html").render(
        results=results,
        estimated=dict.fromkeys(case.model for case in results.plan.cases if not case.reference),
        colour=palette.colour,
        answers=[_answer(results, tables.title(*names), rows) for names, rows in models.items()],
        profile_images=profile_images,
        league=None if entries is None else _league(results, entries),
        paper_table=tables.paper_table(results) if results.plan.has_paper else None,
        paper_note=tables.TABLE_NOTE,
        paper_images=paper_images,
        ranks=_ranks(best, means, list(models)),
        shared_models=shared_models,
        problems=tables.problems(table),
        sections=sections,
        lists_all=listed is table,
        columns=all_rows.columns,
        rows=zip(listed.status, (map(_cell, row) for row in all_rows.to_numpy()), strict=True),
        study=yaml.safe_dump(
            results.plan.study,
            sort_keys=False,
            allow_unicode=True,
            default_flow_style=None,
            width=110,
        ),
        machines=_machines(results),
    )
    write_text(results.folder / "report.html", page)


if __name__ == "__main__":
    with as_command():
        write_report(Results(read_plan(Path(sys.argv[1])), Path(sys.argv[2]).parent))
