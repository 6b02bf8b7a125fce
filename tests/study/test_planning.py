"""Reading a study, and the jobs that it gives."""

import copy
import subprocess
import sys

import pytest

import nlmm
from nlmm.cli import main
from nlmm.study.planning.planner import Planner

from cases import ROOT
from driving import TINY, write

CLEAN = """\
name: s
models:
  - {benchmark: burgers, parameters: {size: 10}, dt: 0.001, t_end: 1, train: ["t**2"]}
methods:
  - {name: é, kind: nlmm, generators: [{kind: linear, shift: [1+2j], x0: [1]}]}
r_defl: [2]
"""
BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]\n" for i in range(25)
)
HUGE_GRID = {key: list(range(50)) for key in "abcdef"}


def plan(path):
    return Planner(path, {}).plan()


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("0.001", "1e-3", "utf-8"),
        ("0.001", "'1e-3'", "utf-8-sig"),
        ('["t**2"]', "t ^ 2.0", "utf-16"),
        ("[2]", "2", "utf-16-le"),
        (
            "[{kind: linear, shift: [1+2j], x0: [1]}]",
            "{kind: linear, shift: 1 + 2i, x0: 1.0}",
            "utf-8",
        ),
        ("\n", "\r\n", "utf-8"),
        ("size: 10", "size: 1e1, nu: 0.05", "utf-8"),
    ],
)
def test_a_study_as_people_write_it_gives_the_same_jobs(tmp_path, old, new, encoding):
    (other := tmp_path / "étude 2.yaml").write_bytes(CLEAN.replace(old, new).encode(encoding))
    assert plan(other).cases == plan(write(tmp_path, CLEAN)).cases


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("r_defl: [2]", "r_defl: 2\nr_defl: 3", "line 7: duplicate key 'r_defl'"),
        ("r_defl", "rdefl", "did you mean 'r_defl'"),
        ("[2]", "[2.5]", "r_defl.0: expected a whole number"),
        ("kind: nlmm", "kind: nlm", "methods.0.*did you mean 'nlmm'"),
        ("kind: linear", "kind: liner", "generators.0.*did you mean 'linear'"),
        ("x0: [1]", "x0: 1, input: [x, 1]", "generators.0: input: has 2 entries"),
        ("name: é", "rom: dim", "did you mean 'deim'"),
        ("name: é", "models: burger", "did you mean 'burgers'"),
        ("name: é", "grid: {snapshot: [1]}", "did you mean 'snapshots'"),
        ("name: é", "grid: {generators.3.x0: [1]}", "leads to no option"),
        ("size", "sise", "models.0.*did you mean 'size'"),
        ('"t**2"', "1, 2", "train: .* gives 2 input"),
        ("0.001", "0.3", "no whole multiple"),
        ("name: s", "name: store", "all studies' stores"),
        ("name: s", "name: ../s", "names a folder"),
        ("name: s", "name: !!python/object/apply:os.getcwd []", "not allowed"),
        ("name: s", BOMB, "with aliases expanded"),
        ("name: s", "name: " + "[" * 500 + "]" * 500, "nested deeper"),
        (
            "name: é",
            f"grid: {HUGE_GRID}",
            "the limit is 100,000",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_names_the_file_the_key_and_the_cause(tmp_path, old, new, cause):
    with pytest.raises(nlmm.InputError, match=f"study.yaml.*{cause}"):
        plan(write(tmp_path, CLEAN.replace(old, new)))


def test_the_dag_shows_which_methods_are_simulation_free():
    jobs = plan(ROOT / "config/config.yaml").jobs
    bases = {name: job.inputs for name, job in jobs.items() if name.startswith("basis/")}
    assert sum(name.startswith("fom/") for name in jobs) == 2  # the pulse serves twice
    assert len(bases) == 6  # `rom: deim`, and the paper's point on the grid, add none
    assert all(bool(inputs) == name.startswith("basis/pod") for name, inputs in bases.items())


def test_a_measured_signal_and_a_module_that_a_model_imports_are_tracked(tmp_path):
    (tmp_path / "constants_of_m.py").write_text("RATE = 1")
    (tmp_path / "u.csv").write_text("0,1\n1,1\n")
    (tmp_path / "m.py").write_text(
        "import nlmm\nfrom constants_of_m import RATE\n"
        "def build(): return nlmm.FunctionModel(lambda x, u: u - RATE * x, 2, 1)"
    )
    study = copy.deepcopy(TINY) | {
        "models": {"file": "m.py", "t_end": 1, "dt": 1, "train": "u.csv"}
    }
    seen = [set(plan(write(tmp_path, study)).jobs)]
    for name, text in (("constants_of_m.py", "RATE = 2"), ("u.csv", "0,1\n1,2\n")):
        (tmp_path / name).write_text(text)
        seen.append(set(plan(tmp_path / "study.yaml").jobs))
    assert not seen[0] & seen[1]
    assert [name[:10] for name in seen[1] & seen[2]] == ["basis/nlmm"]


def test_reading_a_plan_imports_nothing_heavy():
    code = "import nlmm.study.plan, sys; print({'numpy', 'pydantic', 'yaml'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def shipped_files():
    for path in sorted([*ROOT.glob("config/*.yaml"), *ROOT.glob("examples/*/*.yaml")]):
        assembles_a_large_mesh = path.stem == "three_d"
        marks = [pytest.mark.slow] if assembles_a_large_mesh else []
        yield pytest.param(path, id=path.stem, marks=marks)


@pytest.mark.parametrize("path", list(shipped_files()))
def test_nlmm_check_accepts_what_is_shipped(path, capsys):
    main(["check", str(path)])
    printed = capsys.readouterr().out
    assert "states" in printed and ("jobs" in printed) == (path.stem != "model")


def test_nlmm_check_gives_an_error_and_no_traceback():
    with pytest.raises(SystemExit, match="nlmm: error: nothing.mat: no such file"):
        main(["check", "nothing.mat"])


def test_nlmm_list(capsys):
    main(["list"])
    printed = capsys.readouterr().out
    assert all(
        word in printed for word in ("heat_2d", "kind: auto_nlmm", "deim_points", "log_spaced")
    )


def test_nlmm_init_overwrites_nothing(tmp_path):
    main(["init", str(tmp_path)])
    assert plan(tmp_path / "config/config.yaml").name == "paper"
    (tmp_path / "Snakefile").write_text("mine")
    with pytest.raises(SystemExit, match="exists already"):
        main(["init", str(tmp_path)])
    assert (tmp_path / "Snakefile").read_text() == "mine"
