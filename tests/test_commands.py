"""`nlmm init --model` and `nlmm export`."""

import io
import sys

import numpy as np
import pytest
import scipy.io
import yaml

import nlmm
from nlmm.cli import main
from nlmm.study.planning.planner import Planner

from cases import ROOT, laplacian, outputs
from driving import SNAKEMAKE, run, summary

BODIES = ROOT / "tests/workflow/steel_bodies.py"
OWN_MODELS = """
import numpy as np, nlmm

def swing():
    names = {"input_names": ["torque: #1 {x}"], "input_units": ["N m"]}
    return nlmm.FunctionModel(lambda x, u: np.array([x[1], u[0] - 400 * x[0]]), 2, 1, **names)

def cooling():
    return nlmm.MatrixModel(-np.diag(np.arange(1.0, 10)), C=np.ones(9), x0=np.ones(9))
"""


def started(folder, model):
    """The study that `nlmm init` writes, once it has been planned with no case skipped."""
    main(["init", str(folder / "new"), "--model", str(model)])
    path = folder / "new/config/config.yaml"
    cases = Planner(path, {}).plan().cases
    assert cases and all(case.job for case in cases)
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def test_the_final_time_is_guessed_from_the_slowest_mode(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    slowest = 2 - 2 * np.cos(np.pi / 31)
    scipy.io.savemat("a #rod: 1.mat", {"A": laplacian(30) / slowest / 60, "B": np.eye(30)[:, :2]})
    study = started(tmp_path, "a #rod: 1.mat")
    (model,) = study["models"]
    assert model["t_end"] == 600 and model["file"] == "../../a #rod: 1.mat"
    assert model["envelope"] == {"u1": [0, 1], "u2": [0, 1]}
    assert study["r_defl"] == [4, 8, 16]
    printed = capsys.readouterr().out
    assert "Fill in" in printed and "t_end" in printed and "envelope" in printed


def test_a_nonlinear_matrix_model_gets_deim(tmp_path):
    assert {method["rom"] for method in started(tmp_path, f"{BODIES}:plate")["methods"]} == {"deim"}


@pytest.mark.parametrize(("function", "t_end"), [("swing", 0.5), ("cooling", 10)])
def test_an_undamped_function_and_a_model_without_inputs(tmp_path, function, t_end):
    (tmp_path / "own.py").write_text(OWN_MODELS)
    assert started(tmp_path, f"{tmp_path}/own.py:{function}")["models"][0]["t_end"] == t_end


def test_the_names_and_units_that_an_envelope_needs_are_shown(tmp_path, capsys):
    (tmp_path / "own.py").write_text(OWN_MODELS)
    started(tmp_path, f"{tmp_path}/own.py:swing")
    assert ": [0, 1]  # N m\n" in (tmp_path / "new/config/config.yaml").read_text()
    main(["check", f"{tmp_path}/own.py:swing"])
    assert "inputs: torque: #1 {x} [N m]\n  outputs: y1, y2\n" in capsys.readouterr().out


def test_a_study_says_where_a_tolerance_in_units_belongs(tmp_path):
    study = "{models: {benchmark: burgers}, methods: {kind: pod}, tolerance: {outflow: 0.5}}"
    (tmp_path / "study.yaml").write_text(study)
    with pytest.raises(SystemExit, match="tolerance: .* full scale.*nlmm.reduce"):
        main(["check", str(tmp_path / "study.yaml")])


def test_a_benchmark_leaves_nothing_to_fill_in(tmp_path, capsys):
    assert started(tmp_path, "burgers")["models"] == [{"benchmark": "burgers"}]
    assert "Fill in" not in capsys.readouterr().out


def test_nothing_is_written_for_a_model_that_cannot_be_read(tmp_path):
    with pytest.raises(SystemExit, match="no such file"):
        main(["init", str(tmp_path / "new"), "--model", "absent.mat"])
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_the_written_study_gives_an_answer_as_it_is(tmp_path):
    started(tmp_path, f"{BODIES}:plate")
    printed = run(SNAKEMAKE, cwd=tmp_path / "new")
    assert "steel_bodies" in printed and ": Use " in printed
    assert not {"diverged", "failed"} & set(summary(tmp_path / "new", "study").status)


def test_export_converts_a_saved_rom_and_refuses_what_it_cannot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = {"train": "sin(t)", "t_end": 1, "dt": 0.05}
    rom = nlmm.reduce(nlmm.load_model("chafee_infante", size=20), "pod", r_defl=3, **case)
    rom.save("rom.npz")
    main(["export", "rom.npz", "rom.mat"])
    assert outputs(nlmm.load_model("rom.mat"), **case) == pytest.approx(outputs(rom, **case))
    main(["export", "rom.mat", "rom.c"])
    assert '#include "rom.h"' in (tmp_path / "rom.c").read_text()
    for target, reason in [("rom.npz", "the ROM itself"), ("rom.exe", "fmu")]:
        with pytest.raises(SystemExit, match=reason):
            main(["export", "rom.npz", target])


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path, monkeypatch):
    study = (
        "{name: Étude, models: {benchmark: burgers, parameters: {size: 5}}, methods: {kind: pod}}"
    )
    (tmp_path / "study.yaml").write_text(study, encoding="utf-8")
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    main(["check", str(tmp_path / "study.yaml")])
    assert b"\\xc9tude" in sys.stdout.buffer.getvalue()


def test_a_model_beyond_the_memory_ends_in_one_line(monkeypatch):
    monkeypatch.setattr("nlmm.cli.check.load_model", lambda _: np.empty(2**58))
    with pytest.raises(SystemExit, match="nlmm: error: out of memory. Unable to allocate"):
        main(["check", "heat_3d"])
