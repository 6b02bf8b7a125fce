"""What the report concludes from a study's rows, which are written out here by hand."""

import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlmm.report import error_figures, ranking, tables
from nlmm.report.recommendation import recommend
from nlmm.report.rows import Results
from nlmm.report.style import Palette
from nlmm.report.variants import short_label
from nlmm.report.view import View
from nlmm.study.planning.grid import label
from nlmm.study.planning.planner import Planner

from driving import write

NAN = np.nan


@pytest.fixture
def results_of(tmp_path, monkeypatch):
    """The results of a real plan, whose stores hold the given rel_change or status.

    `outcomes[model][method]` has a pair for the training and the unseen run at each order.
    """

    def build(outcomes, **study):
        methods = list(next(iter(outcomes.values())))
        models = [
            {"name": name, "benchmark": "burgers", "parameters": {"size": 20 + index}}
            for index, name in enumerate(outcomes)
        ]
        entries = [
            {"name": name, "kind": "pod", "vectors": 10 + index}
            for index, name in enumerate(methods)
        ]
        study |= {"models": models, "methods": entries, "r_defl": [2, 4]}
        plan = Planner(write(tmp_path, study), {}).plan()
        stores = {}
        for case in plan.cases:
            rows = [
                row(test.run, size.r_defl, outcome)
                for size, pair in zip(case.sizes, outcomes[case.model][case.method], strict=True)
                for test, outcome in zip(case.tests, pair, strict=True)
            ]
            attrs = {"rows": rows, "compile_s": 0, "machine": {"peak_memory_mb": 1}}
            stores[case.job] = SimpleNamespace(attrs=attrs)
        monkeypatch.setattr(
            "nlmm.report.rows.Store", lambda path: stores[f"{path.parent.name}/{path.stem}"]
        )
        return Results(plan, tmp_path)

    return build


def row(run, order, outcome):
    asked = {"test": run, "r_defl": order, "tolerance": None}
    if outcome == "skipped":
        return asked | {"status": outcome, "message": "no"}
    asked |= {"order": order, "reduction_s": 1.0, "repair": "scaled" if order == 4 else ""}
    if isinstance(outcome, str):
        return asked | {"status": outcome, "message": "blew up"}
    times = {"simulation_s": order / 100, "fom_s": 2.0, "time_error": 3e-5}
    return asked | times | {"rel_l1": outcome / 1000, "rel_change": outcome}


def test_morscore():
    orders = np.arange(1.0, 17)
    assert ranking.morscore(orders, 10.0**-orders, 16) == pytest.approx(0.5)
    assert ranking.morscore(orders, orders * NAN, 16) == 0
    assert ranking.morscore(np.array([1.0, 2]), np.array([1e-8, NAN]), 2) == pytest.approx(0.25)


def test_the_pareto_front():
    costs, errors = np.array([3.0, 1, 2, 4]), np.array([0.1, 0.5, 0.6, 0.01])
    assert ranking.pareto_front(costs, errors).tolist() == [1, 0, 3]


def test_a_rom_counts_only_if_it_holds_on_every_test_run(results_of):
    lucky, steady = [(1e-9, "diverged")] * 2, [(1e-6, 5e-3)] * 2
    table = results_of({"m": {"lucky": lucky, "steady": steady}}).table
    found = [(accuracy, row.method) for accuracy, row, _ in ranking.answers(table)]
    assert found == [(0.1, "steady"), (0.01, "steady")]


def test_a_skipped_method_has_no_score_and_a_failed_one_scores_zero(results_of):
    good, poor = [(1e-8, 1e-8)] * 2, [(1e-4, 1e-4)] * 2
    skipped, failed = [("skipped", "skipped")] * 2, [("failed", "failed")] * 2
    results = results_of(
        {
            "first": {"deim": good, "plain": poor, "broken": failed, "never": skipped},
            "second": {"deim": skipped, "plain": good, "broken": failed, "never": skipped},
        }
    )
    means, shared = ranking.mean_scores(ranking.best_variants(ranking.scores(results.table)))
    assert shared == 1
    assert means.to_dict() == pytest.approx({"deim": 0.375, "plain": 0.1875, "broken": 0})


def test_a_diverged_run_is_drawn_above_any_finite_one(results_of):
    results = results_of({"m": {"a": [(1e7, 1e7), ("diverged", 1e-2)]}})
    view = View(results, Palette(["a"]), "m", *[results.table] * 3)
    (figure,) = error_figures.error_against_order(view)
    training, unseen = figure.axes
    heights = {line.get_marker(): np.nanmax(line.get_ydata()) for line in training.lines}
    assert heights["x"] > heights["o"] > 1
    points = [np.column_stack(line.get_data()).tolist() for line in unseen.lines]
    assert [[4, 1e-2]] in points  # the ring of the repaired ROM
    assert [[0, 3e-5], [1, 3e-5]] in points  # the floor


def test_the_fastest_rom_that_is_accurate_in_its_change_is_recommended(results_of):
    results = results_of({"m": {"a": [(1e-4, 0.2), (1e-6, 4e-4)]}}, export="npz")
    sentence = recommend(results, results.table).sentence
    assert sentence.startswith("Use a at order 4,")
    for fact in ("unseen run is 4.0e-04", "speed-up is 50", "roms/m-a-r4.npz"):
        assert fact in sentence


@pytest.mark.parametrize(
    ("outcomes", "advice"),
    [
        ([(1e-3, 0.5), (1e-6, 0.5)], "more training runs"),
        ([(0.9, 0.9), (0.1, 0.1)], "orders above 4"),
        ([(0.5, 0.5), ("diverged", 0.5)], "higher order does not help"),
        ([("diverged", 0.5), ("diverged", 0.5)], "blew up"),
    ],
)
def test_where_no_rom_is_accurate_it_says_what_to_try(results_of, outcomes, advice):
    results = results_of({"m": {"a": outcomes}})
    found = recommend(results, results.table)
    assert found.sentence.startswith("No ROM") and advice in found.advice[0]


def test_units_are_not_blamed_where_only_the_unseen_run_is_missed(results_of):
    results = results_of({"m": {"a": [(1e-3, 0.5), (1e-6, 0.5)]}})
    assert "fields" not in " ".join(recommend(results, results.table).advice)


def test_a_variant_is_labelled_by_what_differs():
    linear = {"kind": "linear", "shift": 1, "input": ["x", 1]}
    values = [linear | {"x0": -0.29}, [linear | {"x0": -0.28}], {"kind": "zero", "x0": [1, 2]}]
    labels = [short_label(value, values) for value in values]
    assert labels == ["linear x0=-0.29", "linear x0=-0.28", "zero"]


GENERATORS = st.fixed_dictionaries(
    {"kind": st.sampled_from("ab")}, optional={"x": st.integers(0, 1), "y": st.integers(0, 1)}
)


@given(st.lists(st.lists(GENERATORS, min_size=1, max_size=2), max_size=5, unique_by=label))
def test_different_variants_never_share_a_label(values):
    assert len({short_label(value, values) for value in values}) == len(values)


def test_table_one_compiles(tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    results = SimpleNamespace(table=pd.DataFrame(), plan=SimpleNamespace(cases=[]))
    (tmp_path / "table1.tex").write_text(tables.paper_latex(results))
    preamble = r"\documentclass{article}\usepackage{booktabs}"
    (tmp_path / "main.tex").write_text(
        rf"{preamble}\begin{{document}}\input{{table1}}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "main.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120, check=True)
    assert (tmp_path / "main.pdf").stat().st_size > 1000
