"""An envelope as a key of a study's model."""

import numpy as np
import pytest
from wall import ENVELOPE, GRID, wall

import nlmm
from nlmm.envelopes.bounds import Envelope
from nlmm.envelopes.draws import Stream, draw
from nlmm.report import ranking
from nlmm.report.page import write_report
from nlmm.report.rows import Results
from nlmm.simulation.run_specs import RunSpec
from nlmm.simulation.time_grid import TimeGrid
from nlmm.study.running.export import export

from cases import ROOT
from driving import plan_in, run_here, write

MODEL = {"file": f"{ROOT}/tests/wall.py:wall", "envelope": ENVELOPE} | GRID
STUDY = {"models": [MODEL], "methods": [{"kind": "pod"}, {"kind": "auto_nlmm"}], "r_defl": [3, 6]}


def planned(folder, **model):
    write(folder, STUDY | {"models": [MODEL | model]})
    return plan_in(folder)


def test_all_methods_get_the_same_draws_and_are_tested_on_others(tmp_path):
    plan = planned(tmp_path)
    first, second = (plan.jobs[case.job].task for case in plan.cases)
    assert first.choice.train == second.choice.train
    tests = plan.cases[0].tests
    assert tests == plan.cases[1].tests
    assert len(tests) == 20 and not any(test.is_training for test in tests)
    assert not any(job.startswith("estimate") for job in plan.jobs)
    fom, grid = wall(4), TimeGrid(**GRID)
    for number, test in enumerate(tests):
        run = RunSpec("", **plan.runs[test.run].spec).run(fom, grid)
        drawn = draw(Envelope.of(ENVELOPE, fom), grid, Stream.TEST, number)
        assert run.inputs == pytest.approx(drawn.inputs)
        assert fom.mu | run.mu == drawn.mu


def test_listed_runs_join_the_training_and_replace_the_tests(tmp_path):
    plan = planned(tmp_path, train=[5, 300], test={"mine": [7, 310]})
    assert [test.name for test in plan.cases[0].tests] == ["mine"]
    assert len(plan.study["models"][0]["train"]) == 10 + 1


def test_a_mistake_stops_the_study_before_any_job(tmp_path):
    with pytest.raises(nlmm.InputError, match=r"models.0 .*envelope: .* input 'T_gas'"):
        planned(tmp_path, envelope={"flux": [0, 1]})


def test_a_benchmark_has_an_envelope_of_its_own(tmp_path):
    model = {"benchmark": "burgers", "parameters": {"size": 9}, "t_end": 0.1, "envelope": True}
    write(tmp_path, STUDY | {"models": [model]})
    assert plan_in(tmp_path).study["models"][0]["envelope"] == {"inflow": [0, 1]}


@pytest.mark.slow
def test_draws_on_which_the_model_fails_are_left_out_for_all_methods(tmp_path, monkeypatch):
    monkeypatch.setattr("nlmm.study.planning.drawn.TEST_DRAWS", 6)
    term = nlmm.Term("sqrt(0.7 - z)", {"z": [[1, 0, 0]]}, into=[[0], [1], [0]])
    tank = nlmm.MatrixModel(-np.eye(3), [[1], [0], [0]], C=np.eye(3)[:2], nonlinear=[term])
    tank.save(tmp_path / "tank.npz")
    model = {"file": "tank.npz", "envelope": {"u1": [0, 1]}, "t_end": 8, "dt": 0.4}
    write(tmp_path, STUDY | {"models": [model], "r_defl": 2})
    rows = run_here(tmp_path)
    assert set(rows.status) == {"ok", "skipped"}
    assert rows.message.str.contains(r"training draw.*left out: drawn\[").all()
    assert len(ranking.roms(rows)) == 2


@pytest.mark.slow
def test_errors_are_shares_of_the_full_scale_and_the_report_shows_them(tmp_path, monkeypatch):
    monkeypatch.setattr("nlmm.study.planning.drawn.TEST_DRAWS", 6)
    methods = [
        {"kind": "pod", "tolerance": 0.01},
        {"kind": "auto_nlmm", "tolerance": 0.01},
        {"kind": "krylov", "shifts": [1e-5, 1e-4, 1e-3]},
    ]
    write(tmp_path, {"models": [MODEL], "methods": methods, "export": "npz"})
    rows = run_here(tmp_path)
    assert set(rows.status) == {"ok"}
    results = Results(plan_in(tmp_path), tmp_path / "results/study")
    pod = [row for _, row in rows[rows.method == "pod"].iterrows()]
    exact = np.array([results.input_store(row, "reference")["y"] for row in pod])
    errors = np.abs(exact - [results.array(row, "y") for row in pod]) / np.ptp(exact, axis=(0, 1))
    assert [row.envelope_error for row in pod] == pytest.approx(errors.max(axis=(1, 2)))
    assert 1e-4 < errors.max() < 0.01

    write_report(results)
    for figure in ("spread", "worst_run"):
        assert (results.folder / f"figures/wall-{figure}.png").stat().st_size

    export(results.plan, results.folder / "roms")
    rom = nlmm.load_model(next((results.folder / "roms").glob("wall-pod-*.npz")))
    with pytest.warns(nlmm.Notice, match="outside its envelope"):
        assert "y_error" in nlmm.simulate(rom, [3500, 300], **GRID)
