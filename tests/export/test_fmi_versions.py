"""FMI 2.0 and 3.0: their sources, their derivatives, and the importers that read them."""

import importlib.util
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from exported import STRICT, circuit, instance, mismatch, needs, needs_compiler, rod_rom

import nlmm
from nlmm.cli import main
from nlmm.export.compilers import find_compiler

fmpy = pytest.importorskip("fmpy")
pytestmark = [needs_compiler, pytest.mark.slow, pytest.mark.filterwarnings("ignore::nlmm.Notice")]
HEADERS = Path(fmpy.__file__).parent / "c-code"
HELD = {"heater power": 30, "ambient": 295}


@pytest.fixture(scope="module", params=[2, 3])
def unit(request, tmp_path_factory):
    """The version, and the rod as such a unit."""
    path = tmp_path_factory.mktemp("fmi") / "rod.fmu"
    rod_rom().save(path, fmi=request.param, check=False)
    return request.param, path


def expected(scheme="implicit_euler"):
    return nlmm.simulate(rod_rom(), [*HELD.values()], t_end=20, dt=2, scheme=scheme).y.values


def test_fmpy_validates_and_runs_it(unit):
    from fmpy.validation import validate_fmu

    version, path = unit
    assert validate_fmu(str(path)) == []
    assert fmpy.read_model_description(path).fmiVersion == f"{version}.0"
    run = {"start_values": HELD, "stop_time": 20, "output_interval": 2, "relative_tolerance": 1e-8}
    for interface, scheme in {"CoSimulation": "implicit_euler", "ModelExchange": "radau"}.items():
        result = fmpy.simulate_fmu(path, fmi_type=interface, **run)
        assert mismatch(expected(scheme), np.c_[result["T"], result["radiated"]]) < 1e-5


def assert_derivatives_agree(model, path, x, u):
    """With central differences of the model in Python, by each state, input and parameter."""
    states = [f"q{i + 1}" for i in range(model.n_states)]
    knowns = [*states, *model.input_names, *model.mu]
    unknowns = [*(f"der({name})" for name in states), *model.output_names]
    point = np.array([*x, *u, *model.mu.values()], dtype=float)

    def values(point):
        x, u, mu = np.split(point, np.cumsum([model.n_states, model.n_inputs]))
        moved = model.at(dict(zip(model.mu, mu, strict=True)))
        return np.append(np.linalg.solve(moved.E, moved.rhs(x, u)), moved.output(x, u))

    unit = instance(path, "ModelExchange", **dict(zip(knowns, point, strict=True)))
    for seed in np.eye(len(point)):
        found = unit.getDirectionalDerivative(unit.at(unknowns), unit.at(knowns), list(seed))
        differences = (values(point + 1e-5 * seed) - values(point - 1e-5 * seed)) / 2e-5
        assert abs(differences).max() > 0
        assert found == pytest.approx(differences, rel=1e-5, abs=1e-6 * abs(differences).max())


def test_directional_derivatives(unit):
    assert_derivatives_agree(rod_rom(), unit[1], np.linspace(20, 1, 7), [30, 295])


def test_directional_derivatives_of_sums_maxima_and_outputs_with_parameters(tmp_path):
    spread = "max_over_points(k * z) + sum_over_points((z - sum_over_points(z) * u1)**2)"
    model = nlmm.MatrixModel(
        -np.eye(3),
        [1, 2, 3],
        C={"k**2": [[1, 0, 1]]},
        D={"k": [[2]]},
        constant={"exp(k)": [1, 0, 0]},
        output_offset={"1 / k": [1]},
        output_terms=[nlmm.Term(spread, {"z": np.eye(3)}, into=[[1, 0, 0]])],
        mu={"k": 0.7},
    )
    model.save(tmp_path / "spread.npz")
    main(["export", str(tmp_path / "spread.npz"), str(tmp_path / "spread.fmu"), "--fmi", "3"])
    assert fmpy.read_model_description(tmp_path / "spread.fmu").fmiVersion == "3.0"
    assert_derivatives_agree(model, tmp_path / "spread.fmu", [1, 3, 2], [0.4])


def test_the_sources_define_the_functions_of_the_standard_under_their_prefix(unit, tmp_path):
    version, path = unit
    fmi = f"fmi{version}"
    sources = Path(fmpy.extract(path, tmp_path / "rod"), "sources")
    header = Path(shutil.copytree(HEADERS, tmp_path / "headers"), f"{fmi}Functions.h")
    text = header.read_text()
    names = set(re.findall(rf"#define ({fmi}\w+) +{fmi}FullName", text))

    def defined(*flags):
        command = [*find_compiler(), *STRICT, *flags, f"-I{header.parent}", "-c", "rod_fmi.c"]
        subprocess.run(command, cwd=sources, check=True)
        symbols = subprocess.check_output(["nm", "-g", "rod_fmi.o"], cwd=sources, text=True)
        return {line.split()[-1].strip("_") for line in symbols.splitlines() if " T " in line}

    assert defined("-DFMI3_OVERRIDE_FUNCTION_PREFIX") >= names  # as FMPy builds a shared library
    # FMPy has taken the prefix out of the header of 2.0, and this puts it back.
    with_prefix = """#define JOIN(a, b) a##b
        #define EXPAND_AND_JOIN(a, b) JOIN(a, b)
        #define fmi2FullName(name) EXPAND_AND_JOIN(FMI2_FUNCTION_PREFIX, name)"""
    header.write_text(text.replace("#define fmi2FullName(name) name", with_prefix))
    assert defined() == {f"rod_{name}" for name in names}


@needs(shutil.which("g++"), "g++")
def test_the_sources_are_also_cpp(unit, tmp_path):
    sources = Path(fmpy.extract(unit[1], tmp_path), "sources")
    circuit().save(sources / "diode.c", check=False)
    flags = [*STRICT[1:], "-Wvla", "-fsyntax-only", f"-I{HEADERS}"]
    subprocess.run(["g++", "-x", "c++", *flags, *sources.glob("*.c")], check=True)


def test_casadi_imports_it_with_its_derivatives(unit, tmp_path):
    casadi = pytest.importorskip("casadi")
    rom, x, u = rod_rom(), np.linspace(20, 1, 7), np.array([30.0, 295])
    builder = casadi.DaeBuilder("rod", str(fmpy.extract(unit[1], tmp_path)))
    f = builder.create("f", ["x", "u"], ["ode"])
    assert f(x, u).full()[:, 0] == pytest.approx(np.linalg.solve(rom.E, rom.rhs(x, u)), rel=1e-9)
    jacobian = f.factory("J", ["x", "u"], ["jac:ode:x"])(x, u).full()
    assert jacobian == pytest.approx(np.linalg.solve(rom.E, rom.jacobian(x, u)), rel=1e-9)


@needs(importlib.util.find_spec("libcosimpy"), "libcosimpy")
def test_libcosimpy_runs_version_2(tmp_path):
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

    rod_rom().save(tmp_path / "rod.fmu", check=False)
    second = 10**9
    execution = CosimExecution.from_step_size(2 * second)
    rod = CosimLocalSlave(str(tmp_path / "rod.fmu"), "rod")
    index = execution.add_local_slave(rod)
    observer = CosimObserver.create_last_value()
    execution.add_observer(observer)
    for reference, value in enumerate(HELD.values()):
        execution.real_initial_value(index, reference, value)
    assert execution.step(10)
    assert observer.last_real_values(index, [2, 3]) == pytest.approx(expected()[-1], rel=1e-8)
