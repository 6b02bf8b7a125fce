"""ROMs of models with a singular E, against the same models with the constraints eliminated."""

import driven_cavity
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from physical import rod_matrices

import nlmm

from cases import outputs, rel_change

pytestmark = pytest.mark.filterwarnings("ignore::nlmm.Notice")
NODES = 80
RUN = {"train": "300 + 200 * (1 - exp(-t / 200)) * cos(t / 150)**2", "t_end": 1500, "dt": 5}
UNSEEN = RUN | {"train": "380 + 90 * sin(t / 90)"}
KINDS = {
    "pod": {},
    "auto_nlmm": {},
    "krylov": {"shifts": [1e-3, 1e-2, 0.1], "moments": 3},
}


def steel_bar(row_factor=None, radiates=True):
    """Its left end is held at u kelvin: by a row `factor * (u - T) = 0`, or by elimination."""
    K, M = rod_matrices(NODES)
    K, mass = 50 / 0.2 * K, 3.6e6 * 0.2 * M.sum(axis=1)
    one = sp.eye_array(NODES, format="csr")
    free, sensors = one[1:], one[[3, 40]]
    loss = -sp.diags_array(mass[1:] * 1e-12 * radiates)
    if row_factor is None:
        inner = sp.eye_array(NODES - 1)
        return nlmm.MatrixModel(
            -K[1:, 1:],
            -K[1:, [0]],
            sensors[:, 1:],
            E=sp.diags_array(mass[1:]),
            nonlinear=[nlmm.Term("T**4 - 300**4", {"T": inner}, loss)],
            x0=np.full(NODES - 1, 300.0),
        )
    return nlmm.MatrixModel(
        sp.vstack([-row_factor * one[[0]], -K[1:]]),
        row_factor * one[[0]].T,
        sensors,
        E=sp.diags_array(np.r_[0, mass[1:]]),
        nonlinear=[nlmm.Term("T**4 - 300**4", {"T": free}, free.T @ loss)],
        x0=np.full(NODES, 300.0),
    )


def errors(fom, kind, order, **options):
    rom = nlmm.reduce(fom, kind, r_defl=order, **KINDS.get(kind, {}), **RUN, **options)
    return np.array([rel_change(outputs(fom, **run), outputs(rom, **run)) for run in (RUN, UNSEEN)])


@pytest.mark.parametrize("row_factor", [1.0, -1e-6])
@pytest.mark.parametrize("rom", ["galerkin", "deim"])
@pytest.mark.parametrize("kind", ["pod", "auto_nlmm"])
def test_dirichlet_rows_give_the_errors_of_the_eliminated_model(kind, rom, row_factor):
    for order in (4, 7):
        with_rows = errors(steel_bar(row_factor), kind, order, rom=rom)
        eliminated = errors(steel_bar(), kind, order, rom=rom)
        assert eliminated.max() < 0.1 and (with_rows < 3 * eliminated).all()


def half_without_mass():
    """Eddy currents: a conductor beside air, with the coil and one sensor in the air."""
    K, M = (matrix[1:, 1:] for matrix in rod_matrices(NODES + 1))
    conducts = np.arange(NODES) < NODES // 2
    one = np.eye(NODES)
    E = sp.diags_array(2e3 * M.sum(axis=1) * conducts)
    return nlmm.MatrixModel(-K, one[60], one[[20, 70]], E=E)


@pytest.mark.parametrize("kind", KINDS)
def test_an_algebraic_output_follows_an_unseen_input_at_once(kind):
    fom = half_without_mass()
    rom = nlmm.reduce(fom, kind, r_defl=8, **KINDS[kind], **RUN)
    exact, reduced = (outputs(model, **UNSEEN) for model in (fom, rom))
    assert reduced[0, 1] == pytest.approx(exact[0, 1], rel=1e-3) and exact[0, 1] > 1
    assert rel_change(exact, reduced) < 1e-3


def test_a_method_that_cannot_cope_says_why():
    with pytest.raises(nlmm.InputError, match="explicit needs E.*singular"):
        nlmm.reduce(half_without_mass(), "pod", projection="explicit", **RUN)


@pytest.mark.slow
def test_the_public_cavity_with_its_pressure(public_data):
    fom = driven_cavity.cavity(public_data / "drivencavity_3042.mat")
    run = driven_cavity.RUN | {"train": driven_cavity.INPUT}
    exact = outputs(fom, **run)
    pod = nlmm.reduce(fom, "pod", r_defl=[20, 40], **run)
    auto = nlmm.reduce(fom, "auto_nlmm", r_defl=20, **run)
    errors = [rel_change(exact, outputs(rom, **run)) for rom in (pod[40], pod[20], auto)]
    assert errors[0] < 1e-4 and errors[2] < 2 * errors[1]


@pytest.mark.slow
def test_a_public_circuit_whose_galerkin_roms_are_unstable(public_data):
    fom = nlmm.load_model(public_data / "peec.mat")
    run = {"train": "sin(t) * (1 - exp(-t))", "t_end": 20, "dt": 0.05}
    for rom in nlmm.reduce(fom, "pod", r_defl=[10, 20, 30], **run).values():
        growth = scipy.linalg.eigvals(rom.A, rom.E).real.max() * run["t_end"]
        assert growth < 0.1  # all that the damped Lyapunov equation promises
        assert (growth > 0) == ("the ROM is unstable" in " ".join(rom.info["warnings"]))
        assert rel_change(outputs(fom, **run), outputs(rom, **run)) < 0.05


def test_the_sign_of_an_algebraic_equation_does_not_matter():
    """A slab in its enthalpy H and temperature T: H' = -K T + B u and 0 = H - h(T)."""
    K, one = rod_matrices(30)[0], sp.eye_array(30)
    states, results = sp.eye_array(60, format="csr"), []
    for sign in (1, -1):
        fom = nlmm.MatrixModel(
            sp.block_array([[None, -3e4 * K], [sign * one, -sign * 2e6 * one]]),
            600 * states[[0]].T,
            states[[35]],
            E=sp.block_diag([one, 0 * one]),
            nonlinear=[nlmm.Term("1e7 * tanh(T / 5)", {"T": states[30:]}, -sign * states[30:].T)],
            fields=[30, 30],
        )
        results.append(errors(fom, "pod", 8))
    assert results[0] == pytest.approx(results[1], rel=0.5) and results[0][0] < 1e-2
