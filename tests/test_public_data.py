"""Published figures of the SLICOT and Oberwolfach collections."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg

import nlmm
from nlmm.arrays import dense

# Loading names the published answers in each file as variables that the model does not use.
pytestmark = pytest.mark.filterwarnings("ignore::nlmm.Notice")


@pytest.mark.parametrize("name", ["build", "CDplayer", "pde"])
def test_the_published_frequency_response(public_data, name):
    published = scipy.io.loadmat(file := public_data / f"{name}.mat")
    G = nlmm.transfer_function(nlmm.load_model(file), 1j * published["w"])
    assert np.abs(G).reshape(len(G), -1, order="F") == pytest.approx(published["mag"], 1e-8, 0)


@pytest.mark.parametrize("name", ["build", "CDplayer", "heat-cont", "pde"])
def test_balanced_pod_gives_the_published_hankel_singular_values(public_data, name):
    published = np.sort(scipy.io.loadmat(file := public_data / f"{name}.mat")["hsv"].ravel())[::-1]
    published = published[published > 1e-6 * published[0]]
    ours = nlmm.reduce(nlmm.load_model(file), "balanced_pod", r_defl=2).info["singular_values"]
    assert ours[: len(published)] == pytest.approx(published, 0.01, 0)


def h2_norm(A, B, C):
    return np.sqrt(np.trace(C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T) @ C.T))


@pytest.mark.parametrize(
    ("name", "order", "by_pymor"),
    [
        ("build", 10, 0.162),
        ("CDplayer", 12, 3.894e-5),
        ("pde", 4, 7.97e-6),
        ("heat-cont", 6, 9.378e-5),
    ],
)
def test_irka_is_as_good_as_pymors(public_data, name, order, by_pymor):
    fom = nlmm.load_model(public_data / f"{name}.mat")
    rom = nlmm.reduce(fom, "irka", order=order)
    (A, B, C), (a, b, c) = (
        (*(np.linalg.solve(dense(m.E), dense(M)) for M in (m.A, m.B)), dense(m.C))
        for m in (fom, rom)
    )
    difference = h2_norm(scipy.linalg.block_diag(A, a), np.vstack([B, b]), np.hstack([C, -c]))
    assert difference / h2_norm(A, B, C) <= 1.05 * by_pymor
    assert "IRKA converged" in rom.info["message"]


def test_descriptor_and_second_order_files(public_data):
    rail, beam = (scipy.io.loadmat(public_data / name) for name in ("rail_1357.mat", "LF10.mat"))
    E, A, B, C = (dense(rail[key]).astype(float) for key in "EABC")
    ours = nlmm.transfer_function(nlmm.load_model(public_data / "rail_1357.mat"), 0.01j)[0]
    assert ours == pytest.approx(C @ np.linalg.solve(0.01j * E - A, B), 1e-8, 1e-15)
    M, D, K, B, C = (dense(beam[key]).astype(float) for key in "MDKBC")
    ours = nlmm.transfer_function(nlmm.load_model(public_data / "LF10.mat"), 10j)[0]
    assert ours == pytest.approx(C @ np.linalg.solve(-100 * M + 10j * D + K, B), 1e-8, 0)


def test_peec_whose_E_is_singular(public_data):
    file = public_data / "peec.mat"
    E, A, B, C = (dense(scipy.io.loadmat(file)[key]).astype(float) for key in "EABC")
    fom = nlmm.load_model(file)
    s = 1j * np.array([0.1, 1, 3])
    expected = np.array([C @ np.linalg.solve(point * E - A, B) for point in s])
    assert nlmm.transfer_function(fom, s) == pytest.approx(expected, 1e-7, 0)
    rom = nlmm.reduce(fom, "krylov", shifts=s, moments=3)
    assert nlmm.transfer_function(rom, s) == pytest.approx(expected, 1e-6, 0)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Orr-Som", "A has complex"),
        ("ODE_unit_matrices_1357", "no matrix A;"),
    ],
)
def test_files_that_are_refused(public_data, name, cause):
    with pytest.raises(nlmm.InputError, match=f"{name}.mat.*{cause}"):
        nlmm.load_model(public_data / f"{name}.mat")
