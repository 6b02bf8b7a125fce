"""What every `kind` and every `rom` must do. A new file in bases/ or roms/ is found by itself."""

import numpy as np
import pytest

import nlmm
from nlmm.reduction import methods

from cases import ROOT, error, jacobian_mismatch, outputs

RUN = {"train": "0.2 * sin(t)**2", "t_end": 3, "dt": 0.02}
REQUIRED = {
    "nlmm": {"generators": {"kind": "linear", "shift": [0.3, 1, 3, 10, 30], "x0": [0.1, 0.2]}},
    "krylov": {"shifts": [1, 10], "moments": 3},
    "irka": {"order": 6, "r_defl": "full"},
    "manifold": {"generator": {"kind": "linear", "shift": 2j, "x0": 1}, "r_defl": "full"},
}
OWN = f"{ROOT}/examples/own_method/greedy.py:basis"
PAIRS = [
    *((kind, None) for kind in (*methods.catalogue("kind"), OWN)),
    *(("pod", rom) for rom in methods.catalogue("rom") if rom not in ("galerkin", "manifold")),
    *(("krylov", "deim"), ("irka", "deim"), ("auto_nlmm", "tpwl"), ("nlmm", "opinf")),
    ("modal", "deim"),
]


pytestmark = pytest.mark.filterwarnings("ignore:the basis has numerical rank")


def build(kind, rom):
    if kind.startswith("pymor"):
        pytest.importorskip("pymor")
    fom = nlmm.load_model("chafee_infante", size=40)
    return fom, nlmm.reduce(fom, kind, rom=rom, **{"r_defl": 6} | REQUIRED.get(kind, {}), **RUN)


@pytest.fixture(scope="module", params=PAIRS, ids=lambda pair: f"{pair[0][-15:]}-{pair[1]}")
def case(request):
    return request.param, *build(*request.param)


def test_it_approximates_the_fom(case):
    _, fom, rom = case
    assert rom.n_states <= 6 and error(fom, rom, **RUN) < 0.05
    assert rom.reconstruct(rom.x0) == pytest.approx(fom.x0)


def test_it_is_deterministic_and_leaves_the_fom_alone(case):
    pair, fom, rom = case
    fresh = nlmm.load_model("chafee_infante", size=40)
    assert np.array_equal(outputs(fom, **RUN), outputs(fresh, **RUN))
    assert error(rom, build(*pair)[1], **RUN) < 1e-9


def test_its_jacobian_is_that_of_its_right_hand_side(case):
    rom = case[2]
    q = nlmm.simulate(rom, 0.1, 1, 0.1, states=True).x.values[-1]
    assert jacobian_mismatch(rom, q, np.array([0.1]), 1e-7) < 1e-5


def test_a_training_run_counts_as_offline_cost(case):
    (kind, name), _, rom = case
    simulates = kind in ("auto", OWN) or kind.endswith("pod") or name in ("tpwl", "opinf")
    assert rom.info["fom_steps"] >= 150 if simulates else rom.info["fom_steps"] == 0
    assert rom.info["factorizations"] > 0


@pytest.mark.parametrize("suffix", ["zarr", "mat", "npz"])
def test_it_is_saved_and_read_back(case, tmp_path, suffix):
    rom, q = case[2], np.linspace(0, 0.1, case[2].n_states)
    rom.save(tmp_path / f"rom.{suffix}")
    loaded = nlmm.load_model(tmp_path / f"rom.{suffix}")
    assert np.array_equal(outputs(loaded, **RUN), outputs(rom, **RUN))
    assert loaded.reconstruct(q) == pytest.approx(rom.reconstruct(q), abs=1e-15)
