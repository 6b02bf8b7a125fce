"""The league: its search for orders, its table and its performance profile."""

import math

import numpy as np
import pandas as pd
import pytest
from wall import ENVELOPE, GRID, wall

import nlmm
from nlmm.benchmarks._parts import names
from nlmm.report import envelope_figures, league, tables
from nlmm.report.page import write_report
from nlmm.report.profiles import factors, performance_profile, share_within
from nlmm.report.rows import Results
from nlmm.report.style import Palette
from nlmm.report.summary import write_tables
from nlmm.simulation.run_specs import RunSpec
from nlmm.simulation.time_grid import TimeGrid
from nlmm.study.batches import batches
from nlmm.study.planning.planner import Planner
from nlmm.study.records import Row
from nlmm.study.running.export import export
from nlmm.study.running.scoring import Score
from nlmm.study.running.search import Tried, next_order

from cases import ROOT
from driving import TINY, plan_in, run_here, snakemake, tables_only, write

LADDER = [2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32]
WALL = {"file": f"{ROOT}/tests/wall.py:wall", "envelope": ENVELOPE} | GRID
ABSENT = {"name": "cell", "file": "cell.py:build", "needs": "no_such_package"}


def entries_of(orders):
    """From each model's orders by method. None stands for a level that is not reached."""
    return pd.DataFrame(
        {"model": model, "method": method, "level": 0.01, "n": 100, "order": order}
        | {"status": "reached" if order else "not reached", "offline_s": 1.0, "run_s": 1.0}
        for model, row in orders.items()
        for method, order in row.items()
    )


BY_HAND = {
    "one": {"a": 10, "b": 20, "c": 10},  # the factors are 1, 2, 1
    "two": {"a": 12, "b": 4, "c": None},  # 3, 1, never
    "three": {"a": None, "b": 8, "c": 40},  # never, 1, 5
    "four": {"a": None, "b": None, "c": None},
}


def test_the_profile_is_that_worked_by_hand():
    table = factors(entries_of(BY_HAND), "order")
    limits = np.array([1, 1.99, 2, 3, 5, 1e9])
    quarters = {method: list(4 * share_within(table[method], limits)) for method in "abc"}
    assert quarters == {"a": [1, 1, 1, 2, 2, 2], "b": [2, 2, 3, 3, 3, 3], "c": [1, 1, 1, 1, 2, 2]}


def test_the_figure_draws_that_profile_and_counts_no_time_of_a_method_that_misses():
    (figure,) = performance_profile(entries_of(BY_HAND), Palette("abc"))
    orders, offline, _ = ([line.get_xydata() for line in ax.lines[::2]] for ax in figure.axes)
    assert orders[1][:2].tolist() == [[1, 0.5], [2, 0.75]]
    assert [curve[-1, 1] for curve in offline] == [0.5, 0.75, 0.5]


@pytest.mark.parametrize(
    "orders",
    [
        {"one": BY_HAND["one"]},
        {"one": {"a": 3}, "two": {"a": 4}},
        {"one": BY_HAND["four"], "two": BY_HAND["four"]},
    ],
)
def test_there_is_no_profile_without_a_comparison(orders):
    assert not list(performance_profile(entries_of(orders), Palette("abc")))


def searched(error_at, level, vectors=math.inf):
    tried = {}
    while (order := next_order(LADDER, tried, level)) is not None:
        assert order not in tried
        error = error_at(order) if order <= vectors else math.inf
        tried[order] = Tried([Score(Row("", order, None, envelope_error=error))], order > vectors)
    return min((order for order in tried if tried[order].error <= level), default=None), list(tried)


@pytest.mark.parametrize("needed", range(1, 35))
def test_the_search_finds_the_lowest_order_of_the_ladder(needed):
    lowest, tried = searched(lambda order: 2.0**-order, 2.0**-needed)
    assert lowest == min((order for order in LADDER if order >= needed), default=None)
    assert len(tried) <= 7


def test_the_search_looks_below_the_end_of_a_basis_and_below_a_rom_that_diverges():
    assert searched(lambda order: 2.0**-order, 2.0**-12, vectors=13)[0] == 12
    assert searched(lambda order: 2.0**-order if order < 32 else math.inf, 2.0**-24)[0] == 24


def test_names_stay_text_in_latex():
    text = tables.latex([["a_b", "1%"], ["[x] & \\y", "-"]], "a note")
    assert r"a\_b & 1\% \\" in text
    assert r"{[}x] \& \textbackslash{}y & -- \\" in text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"levels": 0.01, "r_defl": None, "tolerance": 0.1}, "levels: .*not tolerances"),
        ({"levels": 0.01, "reference": False}, "levels: .*`reference` must be true"),
        ({"time_limit": 5}, "time_limit limits the search"),
        ({"models": [ABSENT]}, "no model is left: cell needs no_such_package"),
    ],
)
def test_a_mistake_in_a_league_stops_it_before_any_job(tmp_path, keys, message):
    write(tmp_path, TINY | keys)
    with pytest.raises(nlmm.InputError, match=message):
        plan_in(tmp_path)


def league_in(folder, study):
    write(folder, study)
    rows = run_here(folder)
    results = Results(plan_in(folder), folder / "results/study")
    return results, rows, league.league(results).set_index(["model", "method", "level"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the model cell is left out")
def test_an_entry_is_what_a_user_gets_at_that_order_and_not_at_the_one_below(tmp_path, monkeypatch):
    monkeypatch.setattr("nlmm.study.planning.drawn.TEST_DRAWS", 4)
    methods = [
        {"kind": "pod"},
        {"kind": "auto_nlmm"},
        {"kind": "krylov", "shifts": [1, 2], "r_defl": [2, 16]},
    ]
    study = {"models": [WALL, ABSENT], "methods": methods, "r_defl": LADDER, "export": "npz"}
    results, rows, entries = league_in(tmp_path, study | {"levels": [0.01, 1e-3]})
    plan, fom, grid = results.plan, wall(), TimeGrid(**GRID)

    def runs(keys):
        return [RunSpec("", **plan.runs[key].spec).run(fom, grid) for key in keys]

    def as_entries(some):
        return {str(k): {"input": run.signal, "mu": dict(run.mu)} for k, run in enumerate(some)}

    train = runs(plan.jobs[plan.cases[0].job].task.choice.train)
    tests = as_entries(runs(test.run for test in plan.cases[0].tests))
    exact = nlmm.simulate(fom, tests, **GRID).y

    def error(kind, order):
        rom = nlmm.reduce(fom, kind, r_defl=order, train=as_entries(train), **GRID)
        scales = exact.max(["run", "time"]) - exact.min(["run", "time"])
        return float((abs(nlmm.simulate(rom, tests, **GRID).y - exact) / scales).max())

    for kind in ("pod", "auto_nlmm"):
        entry = entries.loc["wall", kind, 1e-3]
        assert entry.error == pytest.approx(error(kind, entry.order), rel=1e-3)
        assert entry.error <= 1e-3 < error(kind, LADDER[LADDER.index(entry.order) - 1])
    assert entries.loc["wall", "pod", 0.01].fom_steps == len(train) * (len(grid.times) - 1)
    assert entries.loc["wall", "auto_nlmm", 0.01].fom_steps == 0
    missed = entries.loc["wall", "krylov", 0.01]
    assert missed.status == "not reached" and pd.isna(missed.order) and missed.closest_error > 0.01
    assert "the basis has only" in missed.message
    krylov = rows[rows.method == "krylov"]
    assert krylov.order.max() == krylov.basis_rank.max() not in (2, 16)
    assert entries.loc["cell", "pod", 0.01].status == "not run"

    write_tables(results)
    write_report(results)
    for file in ("league.csv", "league.md", "league.tex", "report.html", "summary.txt"):
        assert "needs no_such_package" in (results.folder / file).read_text(encoding="utf-8")
    assert not list(results.folder.glob("figures/performance_profile*"))
    export(plan, results.folder / "roms")
    index = pd.read_csv(results.folder / "roms/index.csv")
    assert set(index.order[index.method == "pod"]) == set(
        entries.sort_index().loc["wall", "pod"].order
    )
    assert rows[rows.method == "pod"].order.nunique() < len(LADDER)


@pytest.mark.slow
def test_a_search_that_runs_out_of_time_says_so(tmp_path):
    study = TINY | {"name": "study", "methods": [{"kind": "pod"}], "r_defl": LADDER}
    _, _, entries = league_in(tmp_path, study | {"levels": 1e-9, "time_limit": 1e-6})
    (entry,) = entries.itertuples()
    assert (entry.status, entry.closest_order) == ("stopped", 8)  # the first that it tries
    assert "time_limit" in entry.message


@pytest.mark.slow
def test_the_draws_of_a_model_share_two_jobs_and_other_studies_reuse_them(tmp_path):
    study = {"models": [WALL], "methods": [{"kind": "pod"}], "r_defl": 4, "levels": 0.1}
    write(tmp_path, study)
    assert sorted(map(len, batches(plan_in(tmp_path)).values())) == [10, 20]
    printed = tables_only(tmp_path, "study", "--cores", "1")
    assert "simulate_draws" in printed and "simulate_fom" not in printed
    assert pd.read_csv(tmp_path / "results/study/league.csv").status.tolist() == ["reached"]
    write(tmp_path, study | {"levels": None})
    assert "simulate_" not in snakemake(tmp_path, "--dry-run")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nlmm.Notice")
def test_the_shipped_league_gives_every_method_the_same_draws_of_every_benchmark(
    monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    plan = Planner(ROOT / "config/league.yaml", {}).plan()
    assert {case.model for case in plan.cases} | set(plan.left_out) == {*names(), "battery"}
    draws = {}
    for case in (case for case in plan.cases if case.job):
        task = plan.jobs[case.job].task
        runs = task.choice.train, [test.run for test in task.tests]
        assert draws.setdefault(case.model, runs) == runs
        assert len(runs[1]) > 15


def test_two_roms_of_a_method_never_share_a_column_of_the_spread():
    """Order 64 is within 1% too, but is shown for coming closest to 0.1%."""
    errors = {"_error": [8e-3, 2e-3, 5e-4, 0.2], "order": [32, 64, 12, 64]}
    rows = pd.DataFrame(errors | {"method": ["bt", "bt", "pod", "modal"]})
    columns = envelope_figures.columns_by_level(rows, [1e-2, 1e-3]).tolist()
    assert (columns[0], columns[2]) == ("within 1%", "within 0.1%")
    assert columns[1] == columns[3] and "closest" in columns[1]
