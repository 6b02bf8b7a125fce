"""A result is a row, whatever it is. A passing fault is never a result."""

import contextlib
import resource
import subprocess
import sys
import time

import psutil
import pytest
from snakemake.settings import types as settings

import nlmm
from nlmm.study import configfile

from cases import error, training
from driving import SNAKEMAKE, TINY, arguments, planned, run, snakemake, summary, tables_only, write

METHODS = """
import os, signal, time

def raises(fom):
    raise KeyError("a slip")

def unstable(fom):
    return [1.0, 1.0]

def waiting(fom, snapshots):
    open("started", "w").close()
    while not os.path.exists("go on"):
        time.sleep(0.1)
    return snapshots.states[1::20].T

def unlucky(fom, snapshots):
    if os.environ.get("FAULT") == "memory":
        raise MemoryError
    if os.environ.get("FAULT") == "signal":
        os.kill(os.getpid(), signal.SIGTERM)
    return snapshots.states[1::20].T
"""
MODELS = """
import numpy as np, nlmm

def build():
    term = nlmm.Term("-tanh(x)", {"x": [[0, 1]]}, [[0], [1]])
    return nlmm.MatrixModel([[-1, 40], [0, 0]], [0, 1], [[1, 0], [0, 0]], nonlinear=[term])

def functions():
    return nlmm.FunctionModel(lambda x, u: u - x, 2, 1)
"""


@pytest.mark.slow
def test_failures_are_rows_and_the_sweep_goes_on(tmp_path):
    (tmp_path / "methods.py").write_text(METHODS)
    (tmp_path / "models.py").write_text(MODELS)
    grid = {"t_end": 50, "dt": 0.04, "train": 0.5}
    methods = [
        {"name": "raises", "kind": "methods.py:raises", "models": "m"},
        {"name": "unstable", "kind": "methods.py:unstable", "models": "m"},
        {"name": "stuck", "kind": "nlmm", "generators": {"kind": "zero", "x0": 2}, "models": "m"},
        {"name": "deim", "kind": "pod", "rom": "deim", "r_defl": [2, 3]},
    ]
    models = [
        {"name": "m", "file": "models.py:build"},
        {"name": "f", "file": "models.py:functions"},
    ]
    write(
        tmp_path,
        {"name": "s", "models": [m | grid for m in models], "methods": methods, "r_defl": 1},
    )
    assert "7 rows: 1 ok, 1 diverged, 2 failed, 3 skipped" in snakemake(tmp_path)
    rows = summary(tmp_path, "s")
    assert rows.status.tolist() == ["failed", "diverged", "failed", "ok", *["skipped"] * 3]
    causes = "KeyError: 'a slip'", "diverged at t", "Newton failed", "output 2 is zero", "only 2"
    for message, cause in zip(rows.message, [*causes, "MatrixModel", "MatrixModel"], strict=True):
        assert cause in message
    assert rows.rel_l1.notna().tolist() == (rows.status == "ok").tolist()


def test_a_mistake_stops_the_run_before_any_job(tmp_path):
    write(tmp_path, TINY | {"methods": [{"kind": "pod", "projektion": "explicit"}]})
    printed = snakemake(tmp_path, ok=False)
    assert (
        "study.yaml: methods.0 (pod): unknown key 'projektion': did you mean 'projection'"
        in printed
    )
    assert "Traceback" not in printed and not (tmp_path / "results").exists()


def test_snakemake_still_reads_a_config_file_where_we_replace_its_reader(tmp_path, monkeypatch):
    """If this fails, Snakemake has changed, and nlmm/study/configfile.py must follow it."""
    monkeypatch.setattr(settings, "load_configfile", settings.load_configfile)  # to restore it
    configfile.read_as_data()
    (path := tmp_path / "c.yaml").write_text("__use_yte__: true\nname: ?1 + 1", "utf-16")
    assert settings.ConfigSettings(configfiles=[path]).overwrite_config["name"] == "?1 + 1"


@pytest.mark.slow
def test_values_from_the_command_line_have_the_types_that_they_have_in_a_file(tmp_path):
    (tmp_path / "m.py").write_text(
        "import nlmm\n"
        "def build(**given):\n"
        "    print(given)\n"
        "    return nlmm.FunctionModel(lambda x, u: u - x, 2, 1)"
    )
    write(tmp_path, TINY | {"methods": {"kind": "pod"}})
    values = "{a: false, b: 1e-3, c: '1', d: [2, null]}"
    model = f"models={{file: m.py, t_end: 1, dt: 0.5, train: 1, parameters: {values}}}"
    printed = snakemake(tmp_path, "--dry-run", "--config", model)
    assert str({"a": False, "b": 0.001, "c": "1", "d": [2, None]}) in printed


@pytest.mark.slow
def test_other_calls_do_not_disturb_a_running_study(tmp_path):
    (tmp_path / "methods.py").write_text(METHODS)
    study = TINY | {"methods": {"kind": "methods.py:waiting"}}
    write(tmp_path, study)
    command = [*SNAKEMAKE, "results/tiny/summary.csv", *arguments(tmp_path)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            while not (tmp_path / "started").exists():
                assert process.poll() is None
                time.sleep(0.1)
            write(tmp_path, study | {"r_defl": 1})
            assert planned(tmp_path)["rom"] == 1
            assert "lock" in tables_only(tmp_path, "tiny", ok=False).lower()
        finally:
            (tmp_path / "go on").touch()
    assert process.returncode == 0 and summary(tmp_path, "tiny").r_defl.tolist() == [2, 3]


@pytest.mark.slow
def test_a_study_may_be_utf_16_and_cannot_run_code(tmp_path):
    path = write(tmp_path, TINY)
    path.write_text(path.read_text(), "utf-16")
    assert planned(tmp_path) == {"fom": 1, "basis": 2, "rom": 2}
    write(tmp_path, TINY | {"__use_yte__": True, "name": f"?open('{tmp_path}/ran', 'w').name"})
    assert "unknown key '__use_yte__'" in snakemake(tmp_path, ok=False)
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_a_full_disk_memory_and_a_signal_are_not_cached(tmp_path):
    (tmp_path / "methods.py").write_text(METHODS)
    model = TINY["models"][0] | {"parameters": {"size": 2000}}
    write(tmp_path, TINY | {"models": [model], "methods": [{"kind": "methods.py:unlucky"}]})
    nlmm.simulate(nlmm.load_model("burgers", size=99), 1, 1, 1)  # so that no job has to compile

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    printed = tables_only(tmp_path, "tiny", ok=False, preexec_fn=small_disk)
    assert "cannot write results/store/fom/" in printed and "Free some space" in printed
    assert not list(tmp_path.glob("results/store/fom/*"))
    assert "out of memory" in tables_only(tmp_path, "tiny", ok=False, env={"FAULT": "memory"})
    tables_only(tmp_path, "tiny", ok=False, env={"FAULT": "signal"})
    assert not list(tmp_path.glob("results/store/basis/*.zarr"))
    tables_only(tmp_path, "tiny")
    assert set(summary(tmp_path, "tiny").status) == {"ok"}


def kill_with_its_jobs(process):
    parent = psutil.Process(process.pid)
    parent.suspend()
    for child in [*parent.children(recursive=True), parent]:
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()
    process.wait()


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["fom", "basis", "rom"])
def test_after_kill_9_one_command_resumes(tmp_path, stage):
    write(tmp_path, TINY | {"methods": [{"kind": "pod"}]})
    command = ["results/tiny/summary.csv", *arguments(tmp_path)]
    process = subprocess.Popen([*SNAKEMAKE, *command], stderr=subprocess.DEVNULL)
    while not list(tmp_path.glob(f"results/store/{stage}/.*.partial/*")):
        assert process.poll() is None
        time.sleep(0.002)
    kill_with_its_jobs(process)
    assert not (tmp_path / "results/tiny/summary.csv").exists()
    run([sys.executable, "-c", "from nlmm.cli import main; main()", "resume", *command])
    fom, unbroken = (
        nlmm.load_model("chafee_infante", size=40),
        training("chafee_infante", t_end=0.5),
    )
    expected = [
        error(fom, nlmm.reduce(fom, "pod", r_defl=r, **unbroken), **unbroken) for r in (2, 3)
    ]
    assert summary(tmp_path, "tiny").rel_l1.tolist() == pytest.approx(expected, rel=1e-9)
