"""A ROM that is handed over holds at a finer step and over a longer time, or says that it fails."""

import numpy as np
import pytest
from physical import PIPE_RUN, ROD_RUN, pipe, rod

import nlmm
from nlmm.analysis.validation import Trial, validate
from nlmm.arrays import dense
from nlmm.benchmarks._parts import benchmark
from nlmm.cost import measured
from nlmm.simulation.runs import Run
from nlmm.simulation.signals import as_signal
from nlmm.simulation.time_grid import TimeGrid

from cases import as_functions, outputs, rel_change, training

pytestmark = pytest.mark.filterwarnings("ignore::nlmm.Notice")


def change_error(fom, rom, run):
    return rel_change(outputs(fom, **run), outputs(rom, **run))


def test_a_trial_beyond_its_tolerance_is_given_up_early():
    lag, run = nlmm.MatrixModel([[-1]], [[1]]), Run(as_signal(1, 1), TimeGrid(t_end=4, dt=0.01))
    y = outputs(lag, 1, 4, 0.01)
    assert validate(lag, [Trial(run, 1.25 * y)]).error == pytest.approx(0.2)
    with measured(1) as cost:
        found = validate(lag, [Trial(run, 1.25 * y, tolerance=0.01)] * 3)
    assert not found.is_met and not found.fault and cost.fom_steps < 200


def with_a_hidden_mode(pole):
    """A stable FOM, and a basis whose Galerkin ROM has this pole. Implicit Euler may damp it."""
    A = np.array([[-1.0, 0, 0], [0, -1, 2 * pole + 2], [0, 0, -1]])
    cubic = nlmm.Term("-z**3", {"z": [[1, 0, 0]]}, [[1], [0], [0]])
    fom = nlmm.MatrixModel(A, [1, 1e-4, 0], [1, 1, 1], nonlinear=[cubic])
    return fom, lambda fom: np.array([[1.0, 0], [0, 1], [0, 1]])


@pytest.mark.parametrize(
    ("pole", "where", "harder"),
    [
        (30, "at half the time step", {"dt": 0.05, "t_end": 1}),
        (70, "at 1/5 of the time step", {"dt": 0.02, "t_end": 0.5}),
        (0.9, "5 times as long", {"t_end": 20}),
    ],
)
def test_a_rom_that_fails_beyond_its_training_is_replaced_or_says_so(pole, where, harder):
    fom, basis = with_a_hidden_mode(pole)
    run = {"train": "sin(t)", "t_end": 4, "dt": 0.1}
    named = nlmm.reduce(fom, basis, projection="descriptor", **run)
    assert change_error(fom, named, run) < 0.01 and change_error(fom, named, run | harder) > 1
    assert where in named.info["warnings"][0] and named.info["projection"] == "descriptor"
    chosen = nlmm.reduce(fom, basis, **run)
    assert change_error(fom, chosen, run | harder) < 0.01
    assert where in chosen.info["message"] and chosen.info["repair"]


def test_a_model_that_itself_breaks_down_later_is_not_blamed_on_the_projection():
    emptying = nlmm.Term("-u1 / z", {"z": [[1, 0]]}, [[1], [0]])
    fom = nlmm.MatrixModel([[0, 0], [1, -1]], C=[0, 1], nonlinear=[emptying], x0=[1, 1])
    rom = nlmm.reduce(fom, "pod", train=1, t_end=0.3, dt=0.003)
    assert "times as long" in rom.info["warnings"][0] and not rom.info["repair"]


def test_a_nonlinear_rom_without_a_training_run_is_checked_by_its_poles():
    fom, basis = with_a_hidden_mode(3)
    textbook = nlmm.reduce(fom, basis, stabilize=False)
    assert "a pole has the real part 3" in textbook.info["warnings"][0]
    rom = nlmm.reduce(fom, basis)
    assert np.linalg.eigvals(rom.ode(0)[1](0, rom.x0)).real.max() < 0
    assert "only its poles" in rom.info["message"] and not rom.info["warnings"]


@pytest.mark.parametrize("projection", ["descriptor", "explicit", "resolvent", "lyapunov"])
def test_a_named_projection_is_the_one_that_is_taken(projection):
    rom = nlmm.reduce(pipe(), "pod", r_defl=16, projection=projection, **PIPE_RUN)
    assert rom.info["projection"] == projection and change_error(pipe(), rom, PIPE_RUN) < 1e-3


def test_a_form_that_the_model_lacks_is_refused():
    with pytest.raises(nlmm.InputError, match="positions and velocities"):
        nlmm.reduce(rod(), "pod", r_defl=4, projection="second_order", **ROD_RUN)


def test_a_users_method_may_return_both_sides():
    fom = rod()
    resolvent = np.linalg.inv((3 * fom.E - fom.A).toarray())
    B, C = (dense(matrix) for matrix in (fom.B, fom.C))
    V = np.hstack([resolvent @ B, resolvent @ fom.E @ resolvent @ B])
    rom = nlmm.reduce(fom, lambda fom: (V, resolvent.T @ C.T), **ROD_RUN)
    assert rom.info["projection"] == "two_sided"
    assert nlmm.moments(rom, 3, 3) == pytest.approx(nlmm.moments(fom, 3, 3), rel=1e-8)
    with pytest.raises(nlmm.InputError, match="a V of 2 columns, but a W of 1"):
        nlmm.reduce(fom, lambda fom: (V, V[:, :1]))
    with pytest.raises(nlmm.NumericalError, match="cannot be paired"):
        nlmm.reduce(fom, lambda fom: (V, V[:, [0, 0]]))


def test_an_order_that_is_just_too_low_costs_no_lyapunov_equation():
    fom, run = nlmm.load_model("power_module", size=2), training("power_module")
    textbook, rom = (
        nlmm.reduce(fom, "pod", rom="deim", r_defl=3, stabilize=stabilize, **run)
        for stabilize in (False, True)
    )
    assert rom.info["change_estimate"] > 0.1
    assert rom.info["factorizations"] <= textbook.info["factorizations"] + 1


def test_a_tolerance_gives_the_lowest_order_for_a_few_roms_work():
    fom, run = nlmm.load_model("burgers", size=100), training("burgers", t_end=3)

    def work(**size):
        with measured(1) as cost:  # the steps of all models, however small
            return nlmm.reduce(fom, "pod", rom="deim", **size, **run), cost.fom_steps

    rom, searching = work(tolerance=1e-5)
    assert (
        change_error(fom, rom, run)
        <= 1e-5
        < change_error(fom, work(r_defl=rom.n_states - 1)[0], run)
    )
    assert searching < 3 * work(r_defl=rom.n_states)[1]


@pytest.mark.slow
@pytest.mark.parametrize("size", [500, 5000])
def test_a_gas_network_on_a_fine_mesh(size):
    fom, run = nlmm.load_model("gas_network", size=size), training("gas_network")
    rom = nlmm.reduce(fom, "pod", rom="deim", r_defl=24, **run)
    assert rom.info["change_estimate"] < 1e-3 and not rom.info["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size", "harder"),
    [
        ("rectifier", {"tolerance": 1e-3}, ("dt", 1 / 4)),
        ("district_heating", {"r_defl": 40}, ("t_end", 5)),
    ],
)
def test_engineering_roms_hold_beyond_their_training(name, size, harder):
    fom, run = nlmm.load_model(name), training(name)
    rom = nlmm.reduce(fom, "pod", rom="deim", **size, **run)
    key, factor = harder
    other = run | {key: factor * run[key]}
    if key == "t_end":
        other["train"] = benchmark(name).EXPERIMENT["test"]["unseen"]
    assert change_error(fom, rom, other) < 0.02


def test_the_default_kind_gets_deim_where_the_model_allows():
    fom, run = nlmm.load_model("chafee_infante", size=60), training("chafee_infante", t_end=1)
    for model, points in ((fom, [True]), (as_functions(fom), [])):
        rom = nlmm.reduce(model, tolerance=1e-3, **run)
        assert rom.info["message"].startswith("auto ") and change_error(fom, rom, run) <= 1e-3
        assert [term.n_points < 30 for term in getattr(rom, "terms", [])] == points


def test_a_check_that_the_model_refuses_is_named():
    def gauge(x):
        if x[0] > 1.5:
            raise ValueError("off the scale")
        return x[:1]

    tank = nlmm.FunctionModel(lambda x, u: [u[0], x[0] - x[1]], 2, 1, output=gauge)
    rom = nlmm.reduce(tank, "pod", train=1, t_end=1, dt=0.01)
    assert "could not be run for a longer time" in rom.info["message"]
    assert "off the scale" in rom.info["message"]


@pytest.mark.slow
def test_equations_from_a_weak_form_keep_the_accuracy_of_their_energy():
    fom, run = nlmm.load_model("iron_core", size=20), training("iron_core")
    chosen, resolvent = (
        nlmm.reduce(fom, "pod", rom="deim", r_defl=10, projection=name, **run)
        for name in ("auto", "resolvent")
    )
    assert chosen.info["projection"] == "descriptor"
    assert 2 * change_error(fom, chosen, run) < change_error(fom, resolvent, run) < 0.01


@pytest.mark.slow
def test_a_battery_on_a_fine_mesh():
    pybamm = pytest.importorskip("pybamm")
    cell = pybamm.Simulation(
        pybamm.lithium_ion.DFN(),
        parameter_values=pybamm.ParameterValues("Chen2020"),
        var_pts=dict.fromkeys(["x_n", "x_s", "x_p", "r_n", "r_p"], 40),
    )
    fom = nlmm.from_pybamm(cell, initial_soc=0.9)
    run = {"train": "5 * sin(t/40) * sin(t/170) + 4 * (1 - exp(-t/20))", "t_end": 1800, "dt": 6}
    rom = nlmm.reduce(fom, "pod", rom="deim", r_defl=24, scheme="bdf2", **run)
    assert fom.n_states > 3500 and rom.info["change_estimate"] < 1e-3
