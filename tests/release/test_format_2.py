"""What release fd0288c stored opens whole: its ROMs of every type, and a study's stores."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nlmm
from nlmm.io.storage import Store
from nlmm.reduction.basis_store import read_basis

from cases import ROOT

FOLDER = ROOT / "tests/fixtures/format_2"
ROMS = """galerkin deim balanced tpwl opinf manifold function function_deim second_order
    algebraic"""


def unpacked(name, tmp_path_factory):
    folder = tmp_path_factory.mktemp(name)
    with zipfile.ZipFile(FOLDER / f"{name}.zip") as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def roms(tmp_path_factory):
    return unpacked("roms", tmp_path_factory)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return unpacked("results", tmp_path_factory) / "results"


def close_to(values):
    """Up to the tolerance of Newton's method, which a later release may meet otherwise."""
    return pytest.approx(np.array(values), abs=1e-7 * np.abs(values).max())


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@pytest.mark.parametrize("suffix", ["npz", "mat", "zarr"])
@pytest.mark.parametrize("name", ROMS.split())
def test_a_saved_rom_gives_what_it_gave(roms, name, suffix):
    then = json.loads((roms / "results.json").read_text())[name]
    saved = nlmm.load_model(roms / f"{name}.{suffix}", trust=True)
    saved.save(roms / "again.npz")
    for rom in (saved, nlmm.load_model(roms / "again.npz", trust=True)):
        run = nlmm.simulate(rom, "0.2 * sin(t)**2", 1, 0.05, states=True)
        last = run.x.values[-1]
        assert run.y.values == close_to(then["y"])
        assert rom.reconstruct(last) == close_to(then["last_state"])
        assert rom.project(np.add(then["last_state"], 1e-4)) == close_to(then["projected"])
        other = rom.at(then["other_mu"])
        assert other.rhs(last, np.ones(1)) == close_to(then["rhs_at_other_mu"])
        assert rom.mu == then["mu"]
        assert [list(rom.input_names), list(rom.output_names)] == then["names"]
        assert set(then["info"]) <= set(rom.info) and rom.info["message"] == then["message"]


def test_every_store_passes_its_checksum_and_opens_in_xarray(results):
    paths = sorted(results.glob("store/*/*.zarr"))
    assert {path.parent.name for path in paths} == {"fom", "basis", "rom", "estimate", "response"}
    for path in paths:
        store, dataset = Store(path), xr.open_zarr(path, consolidated=False)
        assert (store.attrs["status"], store.attrs["format_version"]) == ("ok", 2)
        assert set(store.names) == set(dataset.variables)


def test_every_basis_is_read_whole(results):
    paths = sorted(results.glob("store/basis/*.zarr"))
    assert {path.name.partition("-")[0] for path in paths} == {"pod", "nlmm", "balanced_nlmm"}
    for store in map(Store, paths):
        basis = read_basis(store)
        assert np.array_equal(basis.V, store["V"])
        assert "W" not in store.names or np.array_equal(basis.W, store["W"])


def test_the_summary_leads_to_its_stores(results):
    rows = pd.read_csv(results / "stored/summary.csv")
    assert len(rows) == 4
    for path in rows.store:
        assert "y_0" in Store(results / f"store/{path}.zarr").names
