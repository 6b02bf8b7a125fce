"""Converted cells are judged by PyBaMM's own solver."""

import warnings

import numpy as np
import pybamm
import pytest

import nlmm

from cases import ROOT
from driving import run_here, write

CURRENT, VOLTAGE = "Current function [A]", "Voltage [V]"
TEMPERATURE = "Volume-averaged cell temperature [K]"
LUMPED = {"thermal": "lumped"}
TIMES = np.arange(0, 601.0, 2)
slow = pytest.mark.slow


def cell(kind, parameters="Chen2020", options=None, points=8, changes=None):
    values = pybamm.ParameterValues(parameters)
    values.update(changes or {})
    mesh = dict.fromkeys(("x_n", "x_s", "x_p", "r_n", "r_p"), points)
    model = getattr(pybamm.lithium_ion, kind)(options)
    return pybamm.Simulation(model, parameter_values=values, var_pts=mesh)


def current(amplitude):
    """Discharge with spells of charging."""
    return lambda t: amplitude * (np.sin(t / 25) * np.sin(t / 90) + 0.8 * (1 - np.exp(-t / 20)))


def solved(simulation, changes, **options):
    values = simulation.parameter_values.copy()
    values.update(changes)
    solver = pybamm.IDAKLUSolver(rtol=1e-6)
    theirs = pybamm.Simulation(
        simulation.model, parameter_values=values, var_pts=simulation.var_pts, solver=solver
    )
    return theirs.solve([0, TIMES[-1]], t_interp=TIMES, **options)


def run(model, u, **options):
    return nlmm.simulate(model, u, t_end=TIMES[-1], dt=1, scheme="bdf2", **options).isel(
        time=slice(None, None, 2)
    )


@pytest.mark.parametrize(
    "kind, parameters, options",
    [
        ("SPMe", "Ai2020", None),  # this and the next two have cubic splines
        pytest.param("DFN", "Ai2020", LUMPED, marks=slow),
        pytest.param("DFN", "OKane2022", None, marks=slow),
        pytest.param("SPM", "Chen2020", LUMPED, marks=slow),
        pytest.param("SPMe", "Marquis2019", LUMPED, marks=slow),
        pytest.param("DFN", "Chen2020", LUMPED | {"heat of mixing": "true"}, marks=slow),
        pytest.param("DFN", "Ecker2015", None, marks=slow),
        pytest.param("DFN", "ORegan2022", LUMPED, marks=slow),
    ],
)
def test_the_voltage_is_within_a_millivolt(kind, parameters, options):
    simulation = cell(kind, parameters, options)
    u = current(simulation.parameter_values["Nominal cell capacity [A.h]"])
    fom = nlmm.from_pybamm(simulation, initial_soc=0.7, outputs=[VOLTAGE, TEMPERATURE])
    theirs = solved(simulation, {CURRENT: u}, initial_soc=0.7)
    voltage, temperature = run(fom, u).y.values.T
    assert np.ptp(voltage) > 0.05
    assert np.abs(voltage - theirs[VOLTAGE].entries).max() < 1e-3
    assert np.abs(temperature - theirs[TEMPERATURE].entries).max() < 1e-2
    assert (np.ptp(temperature) > 0.02) == (options is not None)


@slow
def test_an_equivalent_circuit_with_maps_of_three_variables():
    circuit = pybamm.Simulation(pybamm.equivalent_circuit.Thevenin())
    with pytest.warns(nlmm.Notice, match="'Minimum SoC', 'Maximum SoC', which is no bound"):
        nlmm.from_pybamm(circuit)
    fom = nlmm.from_pybamm(circuit, outputs=[VOLTAGE, "SoC"])
    assert fom.output_ranges == {VOLTAGE: (3.2, 4.2), "SoC": (0, 1)}
    theirs = solved(circuit, {CURRENT: current(100)})[VOLTAGE].entries
    assert np.abs(run(fom, current(100)).y.values[:, 0] - theirs).max() < 1e-3


@slow
def test_the_power_as_the_input():
    power = "Power function [W]"
    simulation = cell("SPM", options={"operating mode": "power"})
    fom = nlmm.from_pybamm(simulation, initial_soc=0.7, inputs=[power])
    theirs = solved(simulation, {power: current(18)}, initial_soc=0.7)[VOLTAGE].entries
    assert np.abs(run(fom, current(18)).y.values[:, 0] - theirs).max() < 1e-3


def test_names_units_and_states_are_pybamms():
    simulation = cell("DFN", points=4)
    salt = "Electrolyte concentration [mol.m-3]"
    fom = nlmm.from_pybamm(simulation, outputs=[VOLTAGE, salt])
    assert (fom.input_names, fom.input_units) == ((CURRENT,), ("A",))
    assert fom.output_names[:3] == (VOLTAGE, f"{salt} 1", f"{salt} 2")
    assert fom.output_units == ("V", *["mol.m-3"] * 12)
    start = dict(zip(fom.field_names, np.split(fom.x0, np.cumsum(fom.fields)), strict=False))
    assert start["Negative particle concentration [mol.m-3]"] == pytest.approx([29866] * 16)
    assert start["Positive electrode potential [V]"] == pytest.approx([4.181] * 4, abs=1e-3)
    assert simulation.built_model is None and simulation.parameter_values[CURRENT] == 5


@slow
def test_free_parameters_and_a_second_input_after_the_simulation_has_run():
    ambient, cooling = "Ambient temperature [K]", "Total heat transfer coefficient [W.m-2.K-1]"
    diffusivity, start = "Negative particle diffusivity [m2.s-1]", "Initial temperature [K]"
    used = cell("SPMe", options=LUMPED)
    used.solve([0, 10])
    names = {"inputs": [CURRENT, ambient], "outputs": [VOLTAGE, TEMPERATURE]}
    fom = nlmm.from_pybamm(used, mu=[cooling, diffusivity, start], **names)
    assert fom.mu["negative_particle_diffusivity"] == 3.3e-14
    changes = {cooling: 40, diffusivity: 5e-15, start: 310}
    theirs = solved(cell("SPMe", options=LUMPED), changes | {CURRENT: current(5), ambient: 280})
    mu = dict(zip(fom.mu, changes.values(), strict=True))
    y = run(fom, lambda t: [current(5)(t), 280], mu=mu).y.values
    assert np.abs(y[:, 0] - theirs[VOLTAGE].entries).max() < 1e-3
    assert np.abs(y[:, 1] - theirs[TEMPERATURE].entries).max() < 1e-2


def test_the_notice_comes_when_pybamm_cuts_off():
    simulation = cell("SPM", changes={"Lower voltage cut-off [V]": 3.4})
    fom = nlmm.from_pybamm(simulation, initial_soc=0.4)
    end = solved(simulation, {CURRENT: 6}, initial_soc=0.4).t[-1]
    assert fom.output_ranges == {VOLTAGE: (3.4, 4.2)} and 10 < end < TIMES[-1]
    with pytest.warns(nlmm.Notice, match=f"falls below 3.4 at t = {np.ceil(end):g}\\."):
        run(fom, 6)
    with warnings.catch_warnings(action="error", category=nlmm.Notice):
        run(fom, 0.5)


@pytest.mark.parametrize(
    "interpolator, dimensions",
    [("linear", 1), ("cubic", 1), ("pchip", 1), ("linear", 2), ("cubic", 2)],
)
def test_each_interpolant_in_a_model_of_ones_own(interpolator, dimensions):
    grids = [np.array([0, 0.2, 0.5, 0.6, 1]), np.linspace(0, 1, 6)][:dimensions]
    values = np.random.default_rng(0).normal(size=[len(grid) for grid in grids])
    model = pybamm.BaseModel()
    a, b = pybamm.Variable("a"), pybamm.Variable("b")
    table = pybamm.Interpolant(grids, values, [a, b][:dimensions], interpolator=interpolator)
    model.rhs = {a: table, b: -b}
    model.initial_conditions = {a: 0.3, b: 0.7}
    model.variables = {"a": a}
    fom = nlmm.from_pybamm(model, inputs=[], outputs=["a"])
    simulation = pybamm.Simulation(model)
    simulation.build()
    for x in np.array([[0.3, 0.7], [0.55, 0.1], [0.9, 0.95]]):
        expected = simulation.built_model.concatenated_rhs.evaluate(0, x[:, None]).ravel()
        assert fom.rhs(x, np.zeros(0)) == pytest.approx(expected, abs=1e-4)


def test_what_cannot_be_converted_is_named():
    spm = cell("SPM", points=3)
    experiment = pybamm.Simulation(spm.model, experiment="Discharge at 1C for 1 hour")
    left_open = cell("SPM", changes={"Contact resistance [Ohm]": "[input]"})
    for simulation, options, message in [
        ("DFN", {}, "expected a pybamm.Simulation"),
        (experiment, {}, "experiment cannot be converted"),
        (left_open, {}, "'Contact resistance .Ohm.' is an input of PyBaMM"),
        (spm, {"inputs": ["Current [A]"]}, "no parameter 'Current .A.': did you mean 'Current fu"),
        (spm, {"outputs": ["Voltage"]}, "no variable 'Voltage': did you mean 'Voltage .V.'"),
        (spm, {"mu": ["Negative electrode OCP [V]"]}, "'Negative electrode OCP .V.' is <function"),
        (spm, {"mu": [CURRENT]}, "both in inputs and in mu"),
        (spm, {"mu": ["Separator thickness [m]"]}, "'Separator thickness .m.' sets the mesh"),
        (spm, {"initial_soc": 80}, "initial_soc must be from 0 to 1"),
    ]:
        with pytest.raises(nlmm.InputError, match=message):
            nlmm.from_pybamm(simulation, **options)


@slow
def test_a_studys_file_may_return_the_simulation(tmp_path):
    (tmp_path / "cell.py").write_text(
        "import pybamm\ndef build():\n    return pybamm.Simulation(pybamm.lithium_ion.SPM())\n"
    )
    model = {"file": "cell.py:build", "train": "0.6 * sin(t / 200)", "t_end": 600, "dt": 5}
    write(tmp_path, {"name": "cell", "models": [model], "methods": [{"kind": "pod", "r_defl": 8}]})
    (row,) = run_here(tmp_path).query("r_defl == 8").itertuples()
    assert row.status == "ok" and row.rel_l1 < 1e-4


@slow
def test_a_dfn_rom_follows_an_unseen_drive_cycle_in_python_and_in_c(tmp_path, monkeypatch):
    for folder in ("bench", "tests/export"):
        monkeypatch.syspath_prepend(ROOT / folder)
    import beside_pybamm as bench
    from exported import Program, find_compiler

    currents = bench.drive_cycle(seed=1)
    simulation = bench.cell(10, currents)
    expected = bench.idaklu(simulation, bench.kinks_of(currents))()
    fom = nlmm.from_pybamm(simulation, initial_soc=bench.INITIAL_SOC)
    with warnings.catch_warnings(action="error", category=nlmm.Notice):
        rom = nlmm.reduce(fom, "pod", r_defl=20, rom="deim", train=bench.TRAINING, **bench.GRID)
    voltage = nlmm.simulate(rom, lambda t: np.interp(t, bench.TIMES, currents), **bench.GRID).y
    assert np.ptp(expected) > 0.4 and rom.output_ranges == fom.output_ranges
    assert np.abs(voltage.values[:, 0] - expected).max() < 5e-3
    if not find_compiler():
        pytest.skip("there is no C compiler")
    status, rows = Program(rom, tmp_path).run(currents[:, None], 1.0, "bdf2")
    assert status == 0
    assert np.abs(np.ravel(rows[: len(expected)]) - expected).max() < 5e-3
