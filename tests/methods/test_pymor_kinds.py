"""pyMOR's POD and balanced truncation, against theory, published values and our own POD."""

import logging
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from linear_cases import driven_boundary, heated_rod, in_other_units, oscillators

import nlmm
from nlmm.arrays import dense
from nlmm.bases import pymor_bt
from nlmm.errors import UnsupportedError

pytest.importorskip("pymor")

RUN = {"train": ["1 + sin(3 * t)", "t"], "t_end": 3, "dt": 0.01}
FREQUENCIES = 1j * np.geomspace(1e-2, 1e4, 60)


def largest_error(fom, rom, s=FREQUENCIES):
    difference = nlmm.transfer_function(fom, s) - nlmm.transfer_function(rom, s)
    return np.linalg.norm(difference, 2, axis=(1, 2)).max()


def hankel_values(model):
    A, B = (np.linalg.solve(dense(model.E), dense(M)) for M in (model.A, model.B))
    P = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    Q = scipy.linalg.solve_continuous_lyapunov(A.T, -dense(model.C.T @ model.C))
    return np.sqrt(np.sort(np.abs(np.linalg.eigvals(P @ Q)))[::-1])


@pytest.mark.filterwarnings("ignore:the basis has numerical rank")
def test_its_pod_spans_what_ours_does_far_below_the_method_of_snapshots():
    fom = nlmm.load_model("chafee_infante", size=60)
    fom = fom.starting_at(np.linspace(0, 0.5, 60))
    runs = RUN | {"train": {"a": "1 + sin(3 * t)", "b": "t"}}
    theirs, ours = (nlmm.reduce(fom, kind, r_defl=20, **runs) for kind in ("pymor_pod", "pod"))
    sigma = ours.info["singular_values"][:20]
    assert sigma[-1] < 1e-8 * sigma[0]
    assert theirs.info["singular_values"][:20] == pytest.approx(sigma, 1e-3, 0)
    assert scipy.linalg.subspace_angles(theirs.lift.V, ours.lift.V).max() < 1e-2


def test_balanced_truncation_keeps_its_error_bound():
    fom = heated_rod()
    hankel = hankel_values(fom)
    for order, rom in nlmm.reduce(fom, "pymor_bt", r_defl=[2, 4, 6]).items():
        assert rom.info["singular_values"][:7] == pytest.approx(hankel[:7], 1e-5)
        assert hankel[order] <= largest_error(fom, rom) <= 2 * hankel[order:].sum()
        assert rom.info["projection"] == "two_sided"


def test_the_dense_solver_takes_over_where_adi_does_not_converge(monkeypatch):
    monkeypatch.setattr(pymor_bt, "_ADI_STEPS", 6)
    fom = oscillators(masses=10)
    fom = nlmm.MatrixModel(fom.A, fom.B, fom.C)
    rom = nlmm.reduce(fom, "pymor_bt", r_defl=6, stabilize=False)
    assert rom.info["singular_values"][:8] == pytest.approx(hankel_values(fom)[:8], 1e-7)
    monkeypatch.setattr(pymor_bt, "_LARGEST_DENSE", 10)
    with pytest.warns(nlmm.Notice) as notices:
        nlmm.reduce(fom, "pymor_bt", r_defl=2)
    assert "did not converge in 6 steps" in str(notices[0].message)


def test_where_adi_finds_no_shifts_a_large_model_is_refused(monkeypatch):
    def fail(*_):
        raise RuntimeError("Could not generate initial shifts")

    solver = "pymor.solvers.matrix_equations.adi.ADILyapunovSolver"
    monkeypatch.setattr(f"{solver}.projection_shifts_init", fail)
    assert nlmm.reduce(heated_rod(), "pymor_bt", r_defl=2).n_states == 2
    monkeypatch.setattr(pymor_bt, "_LARGEST_DENSE", 10)
    with pytest.raises(UnsupportedError, match="its ADI fails: Could not generate"):
        nlmm.reduce(heated_rod(), "pymor_bt", r_defl=2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@pytest.mark.parametrize("name", ["build", "CDplayer", "heat-cont", "pde"])
def test_the_published_hankel_singular_values(public_data, name):
    published = np.sort(scipy.io.loadmat(file := public_data / f"{name}.mat")["hsv"].ravel())[::-1]
    published = published[published > 1e-6 * published[0]]
    found = nlmm.reduce(nlmm.load_model(file), "pymor_bt", r_defl=2).info["singular_values"]
    assert found[: len(published)] == pytest.approx(published, 1e-5, 0)


@pytest.mark.parametrize("loss", [0, -3])
def test_a_model_that_does_not_decay_is_shifted(loss):
    fom = heated_rod(loss)
    rom = nlmm.reduce(fom, "pymor_bt", r_defl=8)
    assert "balanced with the shift" in rom.info["message"]
    bound = 2 * rom.info["singular_values"][8:].sum()  # which holds to the right of the shift
    assert largest_error(fom, rom, 20 + FREQUENCIES) < bound < 0.1


def test_a_shift_that_is_too_small_is_refused():
    with pytest.raises(UnsupportedError, match="larger `shift`"):
        nlmm.reduce(heated_rod(-3), "pymor_bt", r_defl=4, shift=1)


def test_algebraic_states_are_balanced_as_fast_ones():
    fom = driven_boundary()
    assert largest_error(fom, nlmm.reduce(fom, "pymor_bt", r_defl=10)) < 1e-4


@pytest.mark.slow
def test_no_unit_of_a_state_an_input_or_an_output_matters():
    rod = heated_rod()
    B = np.eye(rod.n_states)[:, [5, -1]]
    plain = nlmm.MatrixModel(rod.A, B, rod.C, E=rod.E)
    other = nlmm.MatrixModel(rod.A, B * [1e6, 1], dense(rod.C) * [[1], [1e-9]], E=rod.E)
    first = nlmm.reduce(plain, "pymor_bt", r_defl=4, **RUN)
    runs = RUN | {"train": ["1e-6 * (1 + sin(3 * t))", "t"]}
    second = nlmm.reduce(in_other_units(other, seed=0), "pymor_bt", r_defl=4, **runs)
    assert second.info["singular_values"][:6] == pytest.approx(first.info["singular_values"][:6])


def test_an_output_that_no_input_reaches_is_refused():
    fom = nlmm.MatrixModel(-np.eye(3), [1, 0, 0], [0, 0, 1])
    with pytest.raises(UnsupportedError, match="nothing to balance"):
        nlmm.reduce(fom, "pymor_bt", r_defl=1)


def test_pymor_is_silent_and_keeps_its_log_level(capfd):
    logger = logging.getLogger("pymor")
    level = logger.level
    nlmm.reduce(heated_rod(), "pymor_bt", r_defl=2)
    nlmm.reduce(heated_rod(), "pymor_pod", r_defl=6, train=1, t_end=1, dt=0.01)
    assert capfd.readouterr() == ("", "") and logger.level == level == logging.INFO


@pytest.mark.parametrize("kind", ["pymor_pod", "pymor_bt"])
def test_without_pymor_the_error_names_the_extra(kind, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymor.algorithms.pod", None)
    with pytest.raises(UnsupportedError, match=r'pip install "\.\[peers\]"'):
        nlmm.reduce(heated_rod(), kind, r_defl=2, train=1, t_end=1, dt=0.1)


@pytest.mark.slow
def test_listing_the_methods_does_not_import_pymor():
    program = "import sys, nlmm.reduction.methods as m; print(*m.catalogue('kind'), *sys.modules)"
    names = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "pymor_bt" in names and "pymor" not in names
