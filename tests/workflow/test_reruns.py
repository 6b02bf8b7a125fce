"""A change reruns what depends on it, and nothing else."""

import copy
import os
import shutil
import warnings

import pytest
import xarray as xr
import yaml

from nlmm.cli import main

from cases import ROOT
from driving import TINY, missing, planned, snakemake, summary, tables_only, write

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("reruns")]
STUDY = {
    "name": "base",
    "models": [
        TINY["models"][0] | {"name": "ci", "dt": 0.01},
        {"name": "cable", "file": "cable/model.yaml", "t_end": 0.1, "dt": 0.01, "train": 1},
        {"name": "own", "file": "own.py:build", "t_end": 0.1, "dt": 0.01, "train": 1},
    ],
    "methods": [
        {"kind": "pod"},
        TINY["methods"][1] | {"models": "ci", "grid": {"generators.0.x0": [1, 2]}},
    ],
    "r_defl": [2, 3],
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    shutil.copytree(ROOT / "examples/cable", folder / "cable")
    shutil.copy(ROOT / "examples/pendulums/model.py", folder / "own.py")
    write(folder, STUDY)
    return folder, snakemake(folder)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy")


@pytest.fixture
def study():
    return copy.deepcopy(STUDY)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_run_says_where_its_results_are_and_a_second_does_nothing(finished):
    folder, printed = finished
    assert "10 rows: 10 ok" in printed and "results/base/" in printed
    assert "Nothing to be done" in snakemake(folder)


def test_spelling_order_and_names_do_not_matter(folder, study):
    study["name"], study["models"][1]["name"], study["methods"][0]["name"] = "a", "b", "c"
    study["models"].reverse(), study["methods"].reverse(), study["r_defl"].reverse()
    write(folder, "# a comment\n" + yaml.safe_dump(study, sort_keys=True).replace("0.01", "1e-2"))
    assert not planned(folder)


def test_stores_that_were_copied_without_their_times_are_not_made_again(folder):
    shutil.rmtree(folder / ".snakemake")
    for age, stage in enumerate(("fom", "basis", "rom")):  # each is older than what it came from
        for path in (folder / "results/store" / stage).rglob("*"):
            os.utime(path, (1e9 - age, 1e9 - age))
    assert not planned(folder)


def test_a_store_that_snakemake_has_touched_opens_without_a_warning(finished):
    for path in finished[0].glob("results/store/*/*.zarr"):
        with warnings.catch_warnings(action="error"):
            assert xr.open_zarr(path, consolidated=False).attrs["status"] == "ok"


def test_a_deleted_store_is_made_again_when_the_tables_are(folder, study):
    shutil.rmtree(next(folder.glob("results/store/fom/*.zarr")))
    study["methods"][0]["name"] = "renamed"
    write(folder, study)
    assert planned(folder)["fom"] == 1


def test_one_more_grid_value(folder, study):
    study["methods"][1]["grid"]["generators.0.x0"].append(3)
    write(folder, study)
    assert missing(folder) == {"basis": 1, "rom": 1}


def test_r_defl_and_rom(folder, study):
    study["methods"][0]["r_defl"], study["methods"][1]["rom"] = [4], "deim"
    write(folder, study)
    assert missing(folder) == {"rom": 5}


def test_one_more_test_input(folder, study):
    study["models"][0]["test"]["ramp"] = "t"
    write(folder, study)
    assert missing(folder) == {"fom": 1, "rom": 3}


def test_a_removed_and_restored_grid_value_and_cleaning(folder, study, capsys):
    study["methods"][1]["grid"]["generators.0.x0"] = [1]
    for version, variants in ((study, {"x0=1"}), (STUDY, {"x0=1", "x0=2"})):
        write(folder, version)
        assert "output: results/store" not in tables_only(folder, "base")
        assert set(summary(folder, "base").variant.dropna()) == variants
    clean = ["clean", str(write(folder, study)), "-d", str(folder)]
    for flags, left in (([], 13), (["--delete"], 11)):
        main([*clean, *flags])
        assert "2 store(s)" in capsys.readouterr().out
        assert len(list(folder.glob("results/store/*/*.zarr"))) == left
    assert not planned(folder)


def test_a_parameter(folder, study):
    study["models"][0]["parameters"]["reaction"] = 2
    write(folder, study)
    assert missing(folder) == {"fom": 1, "basis": 3, "rom": 3}


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("cable/heater.mtx", "\n1 1 1", "\n1 1 2"), ("own.py", "25 *", "26 *")],
)
def test_a_models_file(folder, file, old, new):
    edit(folder / file, old, new)
    assert missing(folder) == {"fom": 1, "basis": 1, "rom": 1}


def test_the_librarys_source_even_without_snakemakes_records(folder, tmp_path):
    library = tmp_path / "library"
    shutil.copytree(ROOT / "nlmm", library / "nlmm")
    env = {"PYTHONPATH": str(library)}
    edit(library / "nlmm/report/style.py", '"font.size": 9', '"font.size": 10')
    printed = snakemake(folder, "--dry-run", env=env)
    assert "rule report:" in printed and "output: results/store" not in printed
    shutil.rmtree(folder / ".snakemake")
    edit(library / "nlmm/bases/pod.py", "import ", "import  ")
    # The model in own.py is a user's code, which may call any method, so its run is redone too.
    assert planned(folder, env=env) == {"fom": 1, "basis": 3, "rom": 3}


def test_a_missing_chunk_names_the_store_and_the_remedy(folder, study):
    (chunk,) = next(folder.glob("results/store/basis/nlmm-*/V")).glob("c/*/*")
    chunk.unlink()
    study["methods"][1]["r_defl"] = 1
    write(folder, study)
    printed, store = tables_only(folder, "base", ok=False), chunk.parents[3]
    assert f"{store.name} is damaged" in printed and "Delete it and run again" in printed
    shutil.rmtree(store)
    tables_only(folder, "base")
    assert summary(folder, "base").rel_l1.notna().all()


def test_snakemakes_own_report_and_lint(finished, tmp_path):
    snakemake(finished[0], "--report", tmp_path / "report.html")
    assert "error_against_order" in (tmp_path / "report.html").read_text()
    printed = snakemake(finished[0], "--lint", "text", ok=False).splitlines()
    findings = {line.strip() for line in printed if line.strip().startswith("* ")}
    assert findings == {"* Specify a conda environment or container for each rule.:"}
