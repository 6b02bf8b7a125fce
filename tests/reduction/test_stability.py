"""No ROM leaves unchecked, and its verdicts are true."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from physical import LINE_RUN, PIPE_RUN, ROD_RUN, pipe, rod, rod_matrices, varistor_line

import nlmm
from nlmm.analysis.errors import has_blown_up, worst_error
from nlmm.arrays import dense

from cases import error, outputs, rel_change, rel_l1, training

pytestmark = [
    pytest.mark.filterwarnings("ignore::nlmm.Notice"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
KINDS = ["pod", "auto_nlmm"]


def change_error(fom, rom, run):
    return rel_change(outputs(fom, **run), outputs(rom, **run))


def is_stable(rom):
    return scipy.linalg.eigvals(dense(rom.A), dense(rom.E)).real.max() < 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_pipe_in_si_units(kind):
    rom = nlmm.reduce(pipe(), kind, r_defl=16, **PIPE_RUN)
    assert change_error(pipe(), rom, PIPE_RUN) < 1e-4 and is_stable(rom)


def test_the_textbook_method_is_left_alone_but_not_in_silence():
    with pytest.warns(nlmm.Notice, match="is unstable.*stabilize: true"):
        rom = nlmm.reduce(pipe(), "pod", r_defl=16, stabilize=False, **PIPE_RUN)
    V = rom.reconstruct(np.eye(16)).T
    assert pytest.approx(np.eye(16), abs=1e-12) == V.T @ V
    assert pytest.approx(V.T @ pipe().A @ V) == rom.A
    assert not is_stable(rom) and not rom.info["repair"]


def test_fields_that_are_not_declared_are_pointed_out():
    with pytest.warns(nlmm.Notice, match=r"declare fields=\[40, 40\]"):
        nlmm.reduce(pipe(declared=False), "pod", r_defl=16, **PIPE_RUN)


@pytest.mark.parametrize("name", ["rc_ladder", "burgers", "heat_transfer", "heat_2d"])
def test_a_signal_that_fades_along_the_mesh_is_not_taken_for_fields(name):
    fom = nlmm.load_model(name, size=12 if name == "heat_2d" else 240)
    run = training(name)
    rom = nlmm.reduce(fom, "pod", r_defl=6, **run | {"t_end": 10 * run["dt"]})
    assert "differ in size" not in rom.info["message"]


@pytest.mark.slow
@pytest.mark.parametrize("rom", ["galerkin", "deim"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "order", "bound"), [("flame", 20, 1e-4), ("beam", 40, 2e-3)])
def test_the_flame_and_the_beam(name, order, bound, kind, rom):
    fom, run = nlmm.load_model(name), training(name)
    assert change_error(fom, nlmm.reduce(fom, kind, r_defl=order, rom=rom, **run), run) < bound


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("iss", {"train": ["sin(t)", 1, "cos(3*t)"], "t_end": 20, "dt": 0.01}),
        ("tline", {"train": [1, "sin(2e9*t)"], "t_end": 1e-8, "dt": 1e-11}),
    ],
)
def test_public_models_whose_galerkin_roms_are_unstable(public_data, name, run, kind):
    fom = nlmm.load_model(public_data / f"{name}.mat")
    roms = nlmm.reduce(fom, kind, r_defl=[10, 20, 40], **run)
    assert is_stable(roms[10]) and is_stable(roms[20])
    for order, rom in roms.items():
        if not is_stable(rom):  # ADI does not reach the frequencies of vectors that are only noise
            assert order > rom.info["basis_rank"] and "unstable" in " ".join(rom.info["warnings"])
    assert change_error(fom, roms[40], run) < 0.1


def cantilever(form):
    """Bending by differences, with masses that vary, written in one of the usual ways."""
    k = 40
    one, zero = sp.eye_array(k), sp.csr_array((k, k))
    curvature = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, -1, -2], shape=(k, k))
    K, M = 4e9 * curvature.T @ curvature, sp.diags_array(np.linspace(3, 0.5, k))
    D, force, tip = 0.5 * M + 1e-6 * K, np.eye(k)[25], np.eye(k)[-1]
    inverse = sp.diags_array(1 / M.diagonal())
    E, A = {
        "momenta": ([[one, zero], [zero, one]], [[zero, inverse], [-K, -D @ inverse]]),
        "energy": ([[K, zero], [zero, M]], [[zero, K], [-K, -D]]),
        "companion": ([[D, M], [M, zero]], [[-K, zero], [zero, M]]),
    }.get(form, ([[one, zero], [zero, M]], [[zero, one], [-K, -D]]))
    B = np.r_[force, 0 * force] if form == "companion" else np.r_[0 * force, force]
    order = {
        "velocities first": np.roll(np.arange(2 * k), k),
        "node by node": np.arange(2 * k).reshape(2, -1, 2).transpose(1, 0, 2).ravel(),
    }.get(form, np.arange(2 * k))
    E, A = (sp.block_array(blocks, format="csr")[order][:, order] for blocks in (E, A))
    return nlmm.MatrixModel(A, B[order], np.r_[tip, 0 * tip][order], E=E)


@pytest.mark.parametrize(
    "form", ["plain", "momenta", "energy", "companion", "velocities first", "node by node"]
)
def test_a_mechanical_model_gets_a_stable_rom_however_it_is_written(form):
    fom, run = cantilever(form), {"train": "100 * sin(90*t)", "t_end": 0.2, "dt": 5e-4}
    rom = nlmm.reduce(fom, "pod", r_defl=10, **run)
    assert is_stable(rom) and change_error(fom, rom, run) < 1e-3


def test_an_unstable_fom_keeps_its_unstable_pole():
    K, M = (matrix[1:, 1:] for matrix in rod_matrices(300))
    fom = nlmm.MatrixModel(4 * M - K, np.eye(299)[-1], E=M)
    rom = nlmm.reduce(fom, "pod", r_defl=6, **ROD_RUN)
    assert scipy.linalg.eigvals(rom.A, rom.E).real.max() == pytest.approx(4 - np.pi**2 / 4, 1e-3)
    assert "unstable" not in rom.info["message"] and not rom.info["repair"]


def test_a_basis_without_training_runs_is_checked_by_its_poles():
    fom, options = cantilever("plain"), {"shifts": [10, 300], "moments": 4}
    assert not is_stable(nlmm.reduce(fom, "krylov", stabilize=False, **options))
    rom = nlmm.reduce(fom, "krylov", **options)
    assert is_stable(rom) and "repaired" in rom.info["message"]


@pytest.mark.parametrize("penalty", [1e12, 1e30])
@pytest.mark.parametrize("is_driven", [False, True])
@pytest.mark.parametrize(
    ("kind", "options"), [("pod", {}), ("auto_nlmm", {}), ("krylov", {"shifts": 1, "moments": 8})]
)
def test_penalty_rows(kind, options, is_driven, penalty):
    (K, M), one = rod_matrices(), np.eye(60)
    K[0, 0] = penalty
    fom = nlmm.MatrixModel(-K, penalty * one[0] if is_driven else one[-1], one[[-1, 20]], E=M)
    rom = nlmm.reduce(fom, kind, r_defl=8, **options, **ROD_RUN)
    assert error(fom, rom, **ROD_RUN) < 1e-5


@pytest.mark.parametrize("kind", KINDS)
def test_a_tolerance_holds_for_the_rise_of_a_temperature_in_kelvin(kind):
    orders = []
    for fom in (rod(ambient=0.0), rod(ambient=300.0)):
        rom = nlmm.reduce(fom, kind, tolerance=1e-4, **ROD_RUN)
        assert change_error(fom, rom, ROD_RUN) <= 1e-4
        orders.append(rom.n_states)
    assert orders[0] == orders[1] > 1


@pytest.mark.parametrize("stabilize", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_tolerance_is_met_or_refused(kind, stabilize):
    try:
        rom = nlmm.reduce(pipe(), kind, tolerance=1e-3, stabilize=stabilize, **PIPE_RUN)
    except nlmm.NumericalError:
        assert not stabilize
    else:
        assert change_error(pipe(), rom, PIPE_RUN) <= 1e-3


@pytest.mark.parametrize(("scheme", "dt"), [("implicit_euler", 0.01), ("bdf2", 0.02)])
def test_the_time_error_is_the_distance_from_an_exact_run(scheme, dt):
    run = ROD_RUN | {"train": "sin(5*t)**2", "scheme": scheme, "dt": dt}
    exact = outputs(rod(), **run | {"scheme": "radau"})
    estimate = nlmm.reduce(rod(), "pod", r_defl=8, **run).info["time_error"]
    assert estimate == pytest.approx(rel_l1(exact, outputs(rod(), **run)), rel=0.1)


def test_a_step_that_is_too_coarse_is_pointed_out():
    with pytest.warns(nlmm.Notice, match="time step is too coarse"):
        nlmm.reduce(rod(ambient=300.0), "pod", r_defl=4, **ROD_RUN | {"dt": 0.4})
    assert not nlmm.reduce(rod(), "pod", r_defl=4, **ROD_RUN).info["message"]


def test_errors_do_not_flatter():
    t = np.linspace(0, 1, 101)[:, None]
    y = np.hstack([300 + 0.1 * t, np.full_like(t, 5.0)])  # the second output never moves
    assert worst_error(y, y + np.hstack([0.018 * t, 0 * t])) == pytest.approx(0.18)
    assert worst_error(y, y * np.nan) == np.inf


def test_a_blow_up_is_told_from_an_output_that_is_hardly_reached():
    t = np.linspace(0, 1, 101)[:, None]
    y = np.hstack([np.sin(t), 1e-20 * t])
    assert not has_blown_up(y, y + 1e-9 * np.sin(9 * t))
    assert has_blown_up(y, y + 1e-9 * np.exp(40 * t) * [1, 0])


def test_a_blow_up_that_levels_off_is_confirmed_by_the_other_outputs_or_the_states():
    t = np.linspace(0, 1, 101)[:, None]
    y, swing = np.hstack([np.sin(t), np.cos(t)]), np.sin(40 * t)
    assert has_blown_up(y, y + swing * [20, 1000])
    assert not has_blown_up(y, y + swing * [0.1, 1000], state_excess=0.1)
    assert has_blown_up(y, y + swing * [0.1, 1000], state_excess=300)
    assert not has_blown_up(y, y + swing * [0.1, 2], state_excess=300)


@pytest.mark.parametrize("fields", [None, [20, 20]])
def test_a_function_that_refuses_the_inputs_at_which_it_is_probed(fields):
    K = rod_matrices(40)[0]

    def f(T, u):
        if u[0] < 200:
            raise ValueError("the table starts at 200 K")
        return -K @ T + u[0] - T

    fom = nlmm.FunctionModel(f, 40, 1, x0=np.linspace(300, 310, 40), fields=fields)
    generator = {"kind": "linear", "shift": [0.3, 1, 3, 10], "x0": 400}
    rom = nlmm.reduce(fom, "nlmm", generators=generator)
    assert error(fom, rom, train=400, t_end=1, dt=0.1) < 1e-3


def chain_rom(order, **options):
    """Plain NLMM knows none of the FOM's outputs. Its scaled basis blows up on this chain."""
    fom, run = nlmm.load_model("spring_chain"), {"train": "sin(t / 2)", "t_end": 50, "dt": 0.05}
    points = {"kind": "log_spaced", "between": [0.02, 20], "count": 6, "x0": [0.1, 0.5, 1]}
    options |= {"generators": points, "columns": "unit", "moments": 4, "r_defl": order}
    rom = nlmm.reduce(fom, "nlmm", **options, **run)
    return rom, change_error(fom, rom, run)


def test_without_known_outputs_no_repair_makes_a_rom_worse():
    assert chain_rom(22)[1] <= chain_rom(22, stabilize=False)[1] * 1.5 < 1


def test_without_known_outputs_a_lost_rom_is_found_by_its_residual():
    with pytest.warns(nlmm.Notice, match="to judge by its residual.*stabilize: true"):
        textbook, lost = chain_rom(10, stabilize=False)
    with pytest.warns(nlmm.Notice, match="to judge by its residual"):
        repaired, still_poor = chain_rom(10)
    assert lost > 1 and still_poor < lost and repaired.info["repair"]
    assert "too coarse" not in textbook.info["message"]


@pytest.mark.parametrize(("order", "is_useless"), [(4, True), (24, False)])
def test_the_residual_warns_of_a_useless_rom_and_of_no_other(order, is_useless):
    fom, run = varistor_line(cells=16), LINE_RUN | {"t_end": 1e-7}
    shifts = np.geomspace(2e7, 5e8, 8)
    rom = nlmm.reduce(fom, "krylov", shifts=shifts, moments=4, r_defl=order, **run)
    assert (change_error(fom, rom, run) > 0.1) == is_useless
    assert ("to judge by its residual" in " ".join(rom.info["warnings"])) == is_useless
