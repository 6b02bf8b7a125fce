"""FMUs, as FMPy validates and runs them."""

import runpy
import zipfile

import numpy as np
import pytest
from exported import (
    CIRCUIT_RUN,
    ROD_RUN,
    Program,
    assert_fmu_agrees,
    circuit,
    mismatch,
    needs_compiler,
    rod_rom,
)

import nlmm

from cases import ROOT

fmpy = pytest.importorskip("fmpy")
pytestmark = [needs_compiler, pytest.mark.filterwarnings("ignore::nlmm.Notice")]
POWER, AMBIENT, TEMPERATURE, RADIATED, KAPPA = range(5)  # value references
HELD = [30, 293]


@pytest.fixture(scope="module")
def rod_fmu(tmp_path_factory):
    path = tmp_path_factory.mktemp("fmu") / "rod.fmu"
    rod_rom().save(path.with_suffix(".npz"))
    nlmm.load_model(path.with_suffix(".npz")).save(path)
    fmpy.extract(path, path.with_suffix(""))
    return path


def started(path):
    folder = path.with_suffix("")
    unit = fmpy.instantiate_fmu(folder, fmpy.read_model_description(folder), "CoSimulation")
    return initialized(unit)


def initialized(unit):
    unit.setupExperiment(startTime=0)
    unit.enterInitializationMode()
    unit.setReal([POWER, AMBIENT], HELD)
    unit.exitInitializationMode()
    return unit


def stepped(unit, steps):
    time = 0.0
    for step in steps:
        unit.doStep(time, step)
        time += step
    return unit.getReal([TEMPERATURE, RADIATED])


def test_both_interfaces_give_the_rom(rod_fmu):
    assert_fmu_agrees(
        rod_rom(), rod_fmu, **ROD_RUN | {"t_end": 40}, mu={"kappa": 3.0, "capacity": 0.5}
    )


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
def test_fmpy_runs_it_with_its_default_settings(rod_fmu, interface):
    held = dict(zip(rod_rom().input_names, HELD, strict=True))
    result = fmpy.simulate_fmu(rod_fmu, fmi_type=interface, start_values=held)
    scheme = "radau" if interface == "ModelExchange" else "implicit_euler"
    expected = nlmm.simulate(rod_rom(), HELD, t_end=200, dt=2, scheme=scheme).y.values
    assert result["time"][-1] == 200
    assert [result["T"][-1], result["radiated"][-1]] == pytest.approx(expected[-1], rel=1e-4)


def test_only_true_feedthrough_is_declared(rod_fmu):
    def inputs(unknown):
        return [known.name for known in unknown.dependencies if known.causality == "input"]

    outputs = fmpy.read_model_description(rod_fmu).outputs
    declared = {y.variable.name: inputs(y) for y in outputs}
    assert (declared["T"], declared["radiated"]) == ([], ["ambient"])


def test_any_communication_step(rod_fmu):
    y = nlmm.simulate(rod_rom(), HELD, t_end=20, dt=2).y.values
    assert stepped(started(rod_fmu), [20]) == pytest.approx(y[-1], rel=1e-9)
    exact = nlmm.simulate(rod_rom(), HELD, t_end=20, dt=2, scheme="radau").y.values
    uneven = stepped(started(rod_fmu), [1e-9, 0, 0.3, 10, 0.7 - 1e-9, 9])
    assert (abs(uneven - exact[-1]) < 1.1 * abs(y[-1] - exact[-1])).all()


def test_instances_are_independent_and_can_be_reset_and_restored(rod_fmu):
    first, second = started(rod_fmu), started(rod_fmu)
    saved = first.getFMUstate()
    second.setReal([KAPPA], [1])
    other = stepped(second, [20])
    y = stepped(first, [20])
    assert abs(y[0] - other[0]) > 1
    first.setFMUstate(saved)
    assert stepped(first, [20]) == y
    second.reset()
    assert stepped(initialized(second), [20]) == y
    first.freeFMUstate(saved)
    first.freeInstance()


def test_a_mistake_is_an_error_with_its_cause(rod_fmu, capsys):
    unit = started(rod_fmu)
    for call, cause in (
        (lambda: unit.getReal([10**6]), "unknown value reference"),
        (lambda: unit.setReal([TEMPERATURE], [0]), "only inputs"),
        (lambda: unit.doStep(0, -1), "negative"),
        (lambda: (unit.setReal([KAPPA], [-1]), unit.doStep(0, 1)), "not finite"),
    ):
        with pytest.raises(fmpy.fmi1.FMICallException):
            call()
        assert cause in capsys.readouterr().out


def test_a_singular_mass_gives_only_co_simulation(tmp_path):
    with pytest.warns(nlmm.Notice, match="no model exchange, since E is singular"):
        circuit().save(tmp_path / "diode.fmu")
    assert fmpy.read_model_description(tmp_path / "diode.fmu").modelExchange is None
    assert_fmu_agrees(circuit(), tmp_path / "diode.fmu", **CIRCUIT_RUN)


@pytest.mark.slow
def test_a_step_that_fails_is_halved(tmp_path):
    """x' = x^2 has no implicit Euler step of 0.3 from x = 1, but two of 0.15. It has no input."""
    square = nlmm.Term("z**2", {"z": [[1]]}, into=[[1]])
    model = nlmm.MatrixModel(C=[[1]], nonlinear=[square], x0=[1])
    model.save(tmp_path / "square.fmu")
    result = fmpy.simulate_fmu(tmp_path / "square.fmu", stop_time=0.3, output_interval=0.3)
    expected = nlmm.simulate(model, [], t_end=0.3, dt=0.15).y.values[[0, -1]]
    assert mismatch(expected, np.c_[result["y1"]]) < 1e-9


@pytest.mark.parametrize(("compiler", "cause"), [("no-cc", "no C compiler"), ("false", "failed")])
def test_without_a_compiler_it_has_sources_and_names_stay_text(
    tmp_path, monkeypatch, compiler, cause
):
    from fmpy.validation import validate_fmu

    monkeypatch.setenv("CC", compiler)
    names = {"input_names": ['<a b="&µ"/>', "k"], "output_names": ["q1"]}
    model = nlmm.MatrixModel({"k": [[-1]]}, [[1, 1]], [[1]], mu={"k": 1}, **names)
    with pytest.warns(nlmm.Notice, match=f"sources only, since .*{cause}"):
        model.save(path := tmp_path / "lag.fmu")
    assert validate_fmu(str(path)) == []
    assert not any(name.startswith("binaries") for name in zipfile.ZipFile(path).namelist())
    variables = fmpy.read_model_description(path).modelVariables
    assert [v.name for v in variables[:4]] == ['<a b="&µ"/>', "k", "q1", "k_parameter"]


@pytest.mark.slow
def test_the_example_closes_the_same_loop_as_the_full_model(tmp_path):
    main = runpy.run_path(ROOT / "examples" / "pi_loop.py")["main"]
    assert main(tmp_path / "loop.png") < 1e-6


@pytest.mark.slow
def test_a_parameter_that_a_fit_never_saw_vary_cannot_be_changed(tmp_path):
    fom = nlmm.MatrixModel({"k": -np.diag([1.0, 2, 3])}, [1, 1, 1], mu={"k": 2})
    rom = nlmm.reduce(fom, "pod", r_defl=2, rom="opinf", train="sin(t)", t_end=2, dt=0.1)
    rom.save(tmp_path / "fit.fmu")
    variables = fmpy.read_model_description(tmp_path / "fit.fmu").modelVariables
    assert [v.variability for v in variables if v.name == "k"] == ["constant"]
    assert_fmu_agrees(rom, tmp_path / "fit.fmu", "sin(t)", t_end=2, dt=0.1)
    assert Program(rom, tmp_path).run([[0]], dt=0.1, mu={"k": 3})[0] == 2
