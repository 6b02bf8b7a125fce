"""NLMM and balancing for a singular E: a region without mass, a driven boundary, and a flow."""

import numpy as np
import pytest
import scipy.sparse as sp

import nlmm
from nlmm.analysis.errors import worst_error

from cases import laplacian, outputs, rel_l1

pytestmark = pytest.mark.filterwarnings("ignore:E is singular", "ignore:the basis has numerical")


def wall_with_an_air_gap(linear=False, n=80):
    """The first state is held at the input, and a quarter of the wall has no heat capacity."""
    one = sp.eye_array(n, format="csr")
    capacity = np.ones(n)
    capacity[0] = capacity[30:50] = 0
    inner = sp.diags_array(np.r_[0, np.ones(n - 1)])
    A = 0.3 * n**2 * inner @ laplacian(n) - one[[0]].T @ one[[0]]
    loss = [] if linear else [nlmm.Term("-4 * T**3", {"T": one}, inner)]
    return nlmm.MatrixModel(A, one[[0]].T, one[[8, 40]], E=sp.diags_array(capacity), nonlinear=loss)


def constrained_flow(n=60):
    """A convected velocity whose sums over groups of five are held, the first of them by u2."""
    groups = n // 5
    divergence = sp.kron(sp.eye_array(groups), np.arange(1.0, 6)[None], format="csr")
    one = sp.eye_array(n + groups, format="csr")
    v, p = one[:n], one[n:]
    slope = n * (sp.eye_array(n, k=1) - sp.eye_array(n, k=-1)) / 2
    A = v.T @ (1e-3 * n**2 * laplacian(n) @ v + divergence.T @ p) - p.T @ divergence @ v
    B = np.column_stack([v.T @ np.cos(np.arange(n) / 2), 3 * p[[0]].toarray().ravel()])
    convection = [  # in the form that conserves energy
        nlmm.Term("-v * s / 3", {"v": v, "s": slope @ v}, v.T),
        nlmm.Term("-v**2 / 3", {"v": v}, v.T @ slope),
    ]
    C = sp.vstack([v[[7]], p[[2]]])
    return nlmm.MatrixModel(A, B, C, E=v.T @ v, nonlinear=convection, fields=[n, groups])


CASES = {
    "index 1": (wall_with_an_air_gap, {"train": "1 + sin(6 * t)", "t_end": 1, "dt": 0.01}),
    "index 2": (constrained_flow, {"train": ["cos(3*t)", "sin(2*t)**2"], "t_end": 2, "dt": 0.02}),
}


def error_after_the_start(fom, rom, run):
    y, reduced = outputs(fom, **run), outputs(rom, **run)
    return worst_error(y[1:], reduced[1:])


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("rom", ["galerkin", "deim"])
@pytest.mark.parametrize("kind", ["auto_nlmm", "balanced_nlmm", "balanced_pod"])
def test_it_is_as_accurate_as_pod(case, kind, rom):
    build, run = CASES[case]
    fom = build()
    ours, pod = (nlmm.reduce(fom, name, rom=rom, r_defl=12, **run) for name in (kind, "pod"))
    bound = 2 * max(error_after_the_start(fom, pod, run), 1e-7)
    assert error_after_the_start(fom, ours, run) < bound < 0.1


@pytest.mark.parametrize("case", CASES)
def test_the_estimate_covers_algebraic_outputs(case):
    build, run = CASES[case]
    fom = build()
    rom = nlmm.reduce(fom, "auto_nlmm", r_defl=7, **run)
    y, reduced = outputs(fom, **run), outputs(rom, **run)
    assert "indicator met" in rom.info["message"]
    assert rom.info["error_estimate"] == pytest.approx(rel_l1(y, reduced), rel=0.2)


def test_nlmm_matches_moments_of_a_model_with_algebraic_states():
    fom = wall_with_an_air_gap(linear=True)
    shifts = [0.5, 5, 50]
    rom = nlmm.reduce(fom, "nlmm", generators={"kind": "linear", "shift": shifts, "x0": 1})
    exact = nlmm.transfer_function(fom, shifts)
    assert nlmm.transfer_function(rom, shifts) == pytest.approx(exact, rel=1e-8)


def test_balanced_pod_of_a_linear_model_with_algebraic_states():
    fom = wall_with_an_air_gap(linear=True)
    s = 1j * np.geomspace(0.1, 1e3, 20)
    rom = nlmm.reduce(fom, "balanced_pod", r_defl=10)
    difference = nlmm.transfer_function(fom, s) - nlmm.transfer_function(rom, s)
    assert np.abs(difference).max() < 1e-4


@pytest.mark.slow
def test_a_public_circuit_of_index_2_whose_input_starts_with_a_slope(public_data):
    circuit = nlmm.load_model(public_data / "MNA_1.mat")
    fom = nlmm.MatrixModel(circuit.A, circuit.B[:, [0]], E=circuit.E)
    run = {"train": "1 - exp(-t / 1e-10)", "t_end": 2e-9, "dt": 1e-11}
    rom = nlmm.reduce(fom, "auto_nlmm", r_defl=20, **run)
    assert "indicator met" in rom.info["message"]
    assert error_after_the_start(fom, rom, run) < 1e-8
