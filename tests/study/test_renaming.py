"""A model that is data is known by its data: comments and the names of outputs rerun nothing."""

import json

import pytest
import xarray as xr

import nlmm
from nlmm.io.storage import Store
from nlmm.study.descriptions import rename_in_stores
from nlmm.study.running.export import export

from driving import missing, plan_in, planned, run_here, snakemake, summary, write

FILES = {
    "model.yaml": """\
A: A.mtx
B: [[1], [0], [0]]
C: [[1, 0, 0], [0, 0, 1]]
input_names: [power]
output_names: [heater, sensor]
output_units: [K, K]
""",
    "A.mtx": "%%MatrixMarket matrix array real general\n3 3\n-2\n1\n0\n1\n-2\n1\n0\n1\n-2.5\n",
    "matrices.py": """\
import nlmm
def build():
    A = [[-2, 1, 0], [1, -2, 1], [0, 1, -2.5]]
    names = {"input_names": ["power"], "output_names": ["heater", "sensor"]}
    model = nlmm.MatrixModel(A, [1, 0, 0], [[1, 0, 0], [0, 0, 1]], **names)
    return model
""",
    "traced.py": """\
import nlmm, numpy as np
A = np.array([[-2, 1, 0], [1, -2, 1], [0, 1, -2.5]])
def f(x, u):
    return A @ x - x**3 + np.array([1, 0, 0]) * u[0]
def build():
    names = {"input_names": ["power"], "output_names": ["heater", "sensor"]}
    return nlmm.trace(f, 3, 1, output=np.eye(3)[[0, 2]], **names)
""",
}
MODELS = ["model.yaml", "matrices.py", "traced.py"]
GRID = {"t_end": 2, "dt": 0.1}
ENVELOPE = {"power": [0, 1], "heater": [None, 0.4]}


def lay_out(folder, file, kind="pod", **more):
    for name, text in FILES.items():
        (folder / name).write_text(text)
    model = {"name": "rod", "file": file, **GRID, **({} if more else {"train": 1}), **more}
    study = {"name": "s", "models": [model], "methods": {"kind": kind}, "r_defl": 2}
    write(folder, study | {"export": "npz"})
    return study


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def jobs(folder):
    return set(plan_in(folder).jobs)


@pytest.mark.parametrize("file", MODELS)
def test_only_a_change_of_data_gives_other_jobs(tmp_path, file):
    lay_out(tmp_path, file, train=1, depends_on=file)
    before = jobs(tmp_path)
    (tmp_path / file).write_text("# a comment\n" + FILES[file])
    edit(tmp_path / "A.mtx", "\n3 3", "\n% a comment\n3 3")
    edit(tmp_path / file, "sensor", "tip")
    assert jobs(tmp_path) == before
    assert [m.output_names for m in plan_in(tmp_path).models.values()] == [["heater", "tip"]]
    edit(tmp_path / ("A.mtx" if file == "model.yaml" else file), "-2.5", "-2.5000000001")
    assert jobs(tmp_path).isdisjoint(before)


@pytest.mark.parametrize(
    "change",
    [
        "model.A = 2 * model.A",
        "model.x0[0] = 1",
        "model.limit_outputs({'heater': [0, 1]})",
        "model.label(input_units=['kW'])",
        "model.output = lambda x, u: x[:2]",
    ],
)
def test_what_a_script_does_to_its_model_afterwards_counts(tmp_path, change):
    lay_out(tmp_path, "matrices.py")
    before = jobs(tmp_path)
    edit(tmp_path / "matrices.py", "    return model", f"    {change}\n    return model")
    assert jobs(tmp_path).isdisjoint(before)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("traced.py", "nlmm.trace", "nlmm.FunctionModel"),
        ("matrices.py", "nlmm.MatrixModel", "type('Own', (nlmm.MatrixModel,), {})"),
    ],
)
def test_a_model_that_is_code_is_known_by_its_sources(tmp_path, file, old, new):
    lay_out(tmp_path, file)
    edit(tmp_path / file, old, new)
    before = jobs(tmp_path)
    edit(tmp_path / file, "def build", "# a comment\ndef build")
    assert jobs(tmp_path).isdisjoint(before)


def test_a_range_goes_with_its_output_and_not_with_its_name(tmp_path):
    lay_out(tmp_path, "model.yaml", envelope=ENVELOPE)
    before = jobs(tmp_path)
    edit(tmp_path / "model.yaml", "[heater, sensor]", "[sensor, heater]")
    assert [job.partition("/")[0] for job in jobs(tmp_path) - before] == ["rom"]
    edit(tmp_path / "study.yaml", "heater", "sensor")
    assert jobs(tmp_path) == before
    edit(tmp_path / "model.yaml", "[sensor, heater]", "[a, b]")
    with pytest.raises(nlmm.InputError, match="'sensor' is no input, parameter or output"):
        jobs(tmp_path)


@pytest.mark.slow
def test_a_users_method_may_read_the_names_and_the_models_files(tmp_path):
    lay_out(tmp_path, "model.yaml", kind="own.py")
    (tmp_path / "own.py").write_text(
        "import numpy\ndef basis(fom):\n    open('A.mtx').close()\n    return numpy.eye(3)"
    )
    run_here(tmp_path)
    edit(tmp_path / "model.yaml", "A: ", "# a comment\nA: ")
    assert not missing(tmp_path)
    edit(tmp_path / "A.mtx", "\n3 3", "\n% a comment\n3 3")
    assert missing(tmp_path) == {"basis": 1, "rom": 1}
    (tmp_path / "A.mtx").write_text(FILES["A.mtx"])
    edit(tmp_path / "model.yaml", "sensor", "tip")
    assert missing(tmp_path) == {"basis": 1, "rom": 1}


@pytest.mark.slow
def test_two_models_with_the_same_data_share_their_jobs_and_keep_their_names(tmp_path):
    study = lay_out(tmp_path, "model.yaml", envelope=ENVELOPE, test=1)
    (tmp_path / "twin.yaml").write_text(FILES["model.yaml"].replace("heater", "core"))
    twin = {"name": "twin", "file": "twin.yaml", "envelope": {"power": [0, 1], "core": [None, 0.4]}}
    write(
        tmp_path, study | {"models": [*study["models"], study["models"][0] | twin], "export": "npz"}
    )
    assert run_here(tmp_path).store.nunique() == 1
    export(plan_in(tmp_path), tmp_path / "results/s/roms")
    for model, name in (("rod", "heater"), ("twin", "core")):
        rom = nlmm.load_model(tmp_path / f"results/s/roms/{model}-pod-r2.npz")
        assert rom.output_names == (name, "sensor") and list(rom.output_ranges) == [name]


def test_a_renamed_store_is_whole_and_a_damaged_one_is_not_sealed(tmp_path):
    lay_out(tmp_path, "model.yaml")
    run_here(tmp_path)
    edit(tmp_path / "model.yaml", "sensor", "tip")
    (damaged,) = tmp_path.glob("results/store/basis/*.zarr")
    next(damaged.glob("V/c/*/*")).unlink()
    with pytest.warns(nlmm.Notice, match="keeps the former names.*damaged"):
        rename_in_stores(plan_in(tmp_path), tmp_path / "results/store")
    for path in set(tmp_path.glob("results/store/*/*.zarr")) - {damaged}:
        assert Store(path).attrs["model"]["output_names"] == ["heater", "tip"]
    with pytest.raises(nlmm.InputError, match="damaged"):
        Store(damaged)


@pytest.mark.slow
def test_through_snakemake(tmp_path):
    lay_out(tmp_path, "traced.py", envelope=ENVELOPE, test=1)
    snakemake(tmp_path)
    before = summary(tmp_path, "s")
    edit(tmp_path / "traced.py", "def f", "# a comment\ndef f")
    for file in ("traced.py", "study.yaml"):
        edit(tmp_path / file, "heater", "filament")
    assert "output: results/store" not in snakemake(tmp_path)
    assert summary(tmp_path, "s").equals(before)
    page = (tmp_path / "results/s/report.html").read_text()
    assert "filament" in page and "heater" not in page
    for path in tmp_path.glob("results/store/*/*.zarr"):
        attributes = json.dumps(xr.open_zarr(path, consolidated=False).attrs)
        assert "filament" in attributes and "heater" not in attributes
    rom = nlmm.load_model(tmp_path / "results/s/roms/rod-pod-r2.npz")
    assert list(rom.output_ranges) == ["filament"]
    assert "Nothing to be done" in snakemake(tmp_path)
    edit(tmp_path / "traced.py", "x**3", "x**5")
    assert {"basis", "rom"} < set(planned(tmp_path))
