"""Taking a ROM away, and opening what earlier versions have stored."""

import json
import shutil

import numpy as np
import pytest
import scipy.integrate
import xarray as xr

import nlmm
from nlmm.io.storage import Store, writing
from nlmm.reduction.basis_store import read_basis

from cases import ROOT, outputs, rel_l1, training

RUN = training("tubular_reactor", t_end=1)
VERSION_1 = ROOT / "tests/fixtures/format_1"

pytestmark = pytest.mark.filterwarnings("ignore:the time step is too coarse")


@pytest.fixture(scope="module")
def fom():
    return nlmm.load_model("tubular_reactor", size=20)


@pytest.fixture(scope="module")
def rom(fom):
    return nlmm.reduce(fom, "pod", r_defl=12, rom="deim", **RUN)


def test_states_are_reconstructed(fom, rom):
    x, q = (nlmm.simulate(model, 1, 1, 0.01, states=True).x for model in (fom, rom))
    assert np.abs(rom.reconstruct(q) - x).max() < 1e-6


def test_scipy_can_integrate_a_rom(rom):
    fun, jac = rom.ode("1 + t / 100")
    q = scipy.integrate.solve_ivp(fun, (0, 1), rom.x0, "BDF", jac=jac, rtol=1e-9, atol=1e-12).y[
        :, -1
    ]
    exact = outputs(rom, "1 + t / 100", 1, 0.1, scheme="radau")[-1]
    assert rom.output(q, np.ones(1)) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("suffix", ["zarr", "mat", "npz"])
def test_the_rom_of_a_function_needs_a_go_ahead(tmp_path, suffix):
    file = shutil.copy(ROOT / "examples/pendulums/model.py", tmp_path)
    fom, run = nlmm.load_model(f"{file}:build", size=8), {"train": 1, "t_end": 1, "dt": 0.1}
    (rom := nlmm.reduce(fom, "pod", r_defl=4, **run)).save(path := tmp_path / f"rom.{suffix}")
    with pytest.raises(nlmm.InputError, match="model.py:build.*trust=True"):
        nlmm.load_model(path)
    for consent in ({"trust": True}, {"fom": fom}):
        assert np.array_equal(outputs(nlmm.load_model(path, **consent), **run), outputs(rom, **run))


@pytest.mark.parametrize("rates", [{1: 5.0}, {(0, 1): 5.0}])
def test_a_function_is_never_run_again_with_other_parameters(tmp_path, rates):
    """JSON has only texts as keys, with which this function would take its default rate."""
    (tmp_path / "lag.py").write_text(
        "import nlmm\n"
        "def build(rates):\n"
        "    return nlmm.FunctionModel(lambda x, u: u - rates.get(1, 1.0) * x, 1, 1)\n"
    )
    fom = nlmm.load_model(tmp_path / "lag.py", rates=rates)
    fom.projected(np.eye(1), np.eye(1)).save(tmp_path / "rom.npz")
    with pytest.raises(nlmm.InputError, match="pass that model as fom=$"):
        nlmm.load_model(tmp_path / "rom.npz", trust=True)


def test_saving_never_replaces_a_folder_of_the_users(tmp_path, rom):
    (tmp_path / "x.zarr").mkdir()
    (tmp_path / "x.zarr/thesis.tex").touch()
    with pytest.raises(nlmm.InputError, match="not replaced"):
        rom.save(tmp_path / "x.zarr")


@pytest.mark.parametrize("suffix", ["zarr", "mat", "npz"])
def test_roms_of_format_1_open(fom, suffix):
    rom = nlmm.load_model(VERSION_1 / f"rom.{suffix}")
    assert rel_l1(outputs(fom, **RUN), outputs(rom, **RUN)) < 1e-4
    assert rom.reconstruct(rom.x0).tolist() == fom.x0.tolist() and rom.info["fom_steps"] == 100


def test_a_store_of_format_1_opens():
    store = Store(VERSION_1 / "basis.zarr")
    basis = read_basis(store)
    assert store.attrs["options"]["source"] == "nlmm" and basis.evidence.points["converged"].all()
    assert pytest.approx(np.eye(3)) == basis.V.T @ basis.V
    assert xr.open_zarr(VERSION_1 / "basis.zarr", consolidated=False).V.dims == ("state", "vector")


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    file = shutil.copytree(VERSION_1 / "rom.zarr", tmp_path / "rom.zarr") / "zarr.json"
    data = json.loads(file.read_text())
    data["attributes"]["format_version"] = 99
    file.write_text(json.dumps(data))
    with pytest.raises(nlmm.InputError, match="upgrade"):
        nlmm.load_model(file.parent)


def test_a_failed_write_leaves_the_old_store(tmp_path):
    with writing(tmp_path / "s.zarr") as store:
        store.put("x", ["i"], np.ones(2))
    with pytest.raises(KeyboardInterrupt), writing(tmp_path / "s.zarr") as store:
        store.put("x", ["i"], np.zeros(2))
        raise KeyboardInterrupt
    assert Store(tmp_path / "s.zarr")["x"].all() and len(list(tmp_path.iterdir())) == 1
