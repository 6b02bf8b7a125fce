"""An export carries what its ROM knows: ranges, a description, and an estimate of its error."""

import subprocess

import numpy as np
import pytest
from exported import SANITIZED, STRICT, instance, needs_compiler

import nlmm
from nlmm.export.compilers import find_compiler
from nlmm.export.validity import summary
from nlmm.models.companion import Companion
from nlmm.models.lift import Lift

fmpy = pytest.importorskip("fmpy")
pytestmark = [needs_compiler, pytest.mark.filterwarnings("ignore::nlmm.Notice")]
GRID = {"t_end": 40, "dt": 1}


def wall(n=20):
    """Heated at one face, and cooled by the ambient air and by radiation."""
    gradient = np.diff(np.eye(n), axis=0)
    radiation = nlmm.Term("-1e-10 * (T**4 - u2**4)", {"T": np.eye(n)}, into=np.eye(n))
    return nlmm.MatrixModel(
        A={"1": -gradient.T @ gradient, "h": -np.eye(n)},
        B={"1": np.outer(np.eye(n)[0], [1, 0]), "h": np.outer(np.ones(n), [0, 1])},
        C=np.eye(n)[[2]],
        nonlinear=[radiation],
        x0=np.full(n, 293.0),
        mu={"h": 0.05},
        input_names=["power", "ambient"],
        output_names=["T"],
        input_units=["W", "K"],
        output_units=["K"],
    )


def test_the_trained_ranges_stand_in_for_an_envelope(tmp_path):
    train = [{"input": ["t - 10", "293 + t / 4"], "mu": {"h": h}} for h in (0.1, 0.2)]
    rom = nlmm.reduce(wall(), "pod", r_defl=4, train=train, **GRID)
    with pytest.warns(nlmm.Notice, match="h starts at 0.1 and not 0.05"):
        rom.save(path := tmp_path / "wall.fmu", check=False)
    description = fmpy.read_model_description(path)
    assert "order 4, from 20 states, by pod with galerkin" in description.description
    limited = [v for v in description.modelVariables if v.min]
    assert {v.name: (v.unit, *map(float, (v.min, v.start, v.max))) for v in limited} == {
        "power": ("W", -10, 0, 30),
        "ambient": ("K", 293, 293, 303),
        "h": (None, 0.1, 0.1, 0.2),
    }
    assert instance(path).get("ambient", "h", "outside_envelope") == [293, 0.1, 0]
    unit = instance(path)
    for name, inside, outside in [("power", 30, 31), ("ambient", 293, 292), ("h", 0.2, 0.21)]:
        for value, flag in ((outside, 1), (inside, 0)):
            unit.set(**{name: value})
            assert unit.get("outside_envelope") == [flag]


@pytest.fixture(scope="module")
def rom():
    envelope = {
        "power": [0, 30],
        "ambient": {"range": [293, 303], "rise_time": 10},
        "h": [0.03, 0.1],
        "T": [280, 360],
    }
    return nlmm.reduce(wall(), envelope=envelope, tolerance=0.01, **GRID)


@pytest.fixture(scope="module", params=[2, 3])
def path(rom, request, tmp_path_factory):
    rom.save(path := tmp_path_factory.mktemp("wall") / "wall.fmu", fmi=request.param)
    return path


@pytest.mark.slow
def test_the_error_estimate_is_an_output(rom, path):
    from fmpy.validation import validate_fmu

    assert validate_fmu(str(path)) == []
    description = fmpy.read_model_description(path)
    assert rom.info["promise"][1:-1] in description.description
    assert [v.unit for v in description.modelVariables if v.name == "T_error"] == ["K"]
    starts = {"power": 10, "ambient": 300, "h": 0.08}
    options = {"start_values": starts, "output_interval": 1, "relative_tolerance": 1e-9}
    for interface, scheme in {"CoSimulation": "implicit_euler", "ModelExchange": "radau"}.items():
        run = nlmm.simulate(rom, [10, 300], mu={"h": 0.08}, scheme=scheme, **GRID)
        result = fmpy.simulate_fmu(path, fmi_type=interface, **options)
        assert run.y_error.max() > 1e-3
        assert result["T_error"] == pytest.approx(run.y_error.values[:, 0], abs=1e-5)
        assert not result["outside_envelope"].any()


@pytest.mark.slow
def test_the_flag_sees_a_fast_input_and_an_output_beyond_its_range(path):
    def flags(ambient, power=0):
        unit, found = instance(path, power=power, h=0.03), []
        for t, value in enumerate(ambient):
            unit.set(ambient=value)
            unit.doStep(t, 1)
            found += unit.get("outside_envelope")
        return found

    assert not any(flags(np.arange(293, 304)))
    assert flags([293] + 12 * [303]) == [0] + 8 * [1] + 4 * [0]
    hot = flags(40 * [293], power=30)
    assert (hot[0], hot[-1]) == (0, 1)


@pytest.mark.slow
def test_the_derivatives_of_the_estimate_and_the_companion(rom, path):
    unit = instance(path, "ModelExchange", q1=3.0, power=10)
    unit.set(companion_q1=1.0)
    unknowns = ["T_error", "der(companion_q1)"]
    for name in ("q1", "companion_q1", "power", "h"):
        found = unit.getDirectionalDerivative(unit.at(unknowns), unit.at([name]), [1.0])
        (value,), before = unit.get(name), np.array(unit.get(*unknowns))
        unit.set(**{name: value + 1e-6})
        assert found == pytest.approx((unit.get(*unknowns) - before) / 1e-6, rel=1e-4, abs=1e-5)
        assert any(found)


@pytest.mark.slow
def test_the_rom_goes_on_when_its_companion_blows_up(tmp_path):
    """x' = 1 + x^2 reaches infinity at t = pi / 2."""
    lag = nlmm.MatrixModel([[-1]], [1], [[1]])
    square = nlmm.Term("z**2", {"z": [[1]]}, into=[[1]])
    wild = nlmm.MatrixModel(B=[[1]], C=[[1]], nonlinear=[square])
    wild.lift = Lift(np.eye(1), np.zeros(1))
    lag.companion = Companion(wild, *np.ones((3, 1)))
    lag.save(path := tmp_path / "lag.fmu")
    run = {"start_values": {"u1": 1}, "stop_time": 3, "output_interval": 0.01}
    for interface in ("CoSimulation", "ModelExchange"):
        result = fmpy.simulate_fmu(path, fmi_type=interface, **run)
        assert result["y1"][-1] == pytest.approx(1 - np.exp(-3), rel=1e-2)
        assert result["y1_error"][100] == pytest.approx(np.tan(1) - 1 + np.exp(-1), rel=0.1)
        assert result["y1_error"][-1] == np.inf


MAIN = """#include <stdio.h>
#include "wall.h"
int main(void)
{
    static wall_model model;
    wall_real u[] = {10, 300}, x[WALL_STATES] = {5, 1}, y_error[1];
    wall_init(&model, NULL);
    wall_set_state(&model, x);
    for (int k = 0; k < 5; k++) {
        wall_step(&model, u, WALL_DT);
        const int is_too_large = wall_output_error(&model, u, y_error);
        printf("%.17g %d %d\\n", y_error[0], is_too_large, wall_is_outside_envelope(&model, u));
    }
}
"""


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "bound"), [("double", 1e-8), ("single", 1e-3)])
def test_the_error_estimate_in_c_from_another_state(rom, tmp_path, precision, bound):
    rom.save(tmp_path / "wall.c", precision=precision, check=False)
    (tmp_path / "main.c").write_text(MAIN)
    command = [*find_compiler(), *STRICT, *SANITIZED, "main.c", "wall.c", "-o", "run", "-lm"]
    subprocess.run(command, cwd=tmp_path, check=True)
    errors, too_large, outside = np.loadtxt(
        subprocess.check_output(tmp_path / "run").splitlines()
    ).T
    x0 = np.pad([5.0, 1], (0, rom.n_states - 2))
    expected = nlmm.simulate(rom, [10, 300], t_end=5, dt=1, x0=x0).y_error.values[1:, 0]
    assert errors == pytest.approx(expected, abs=bound)
    assert np.array_equal(too_large, expected > rom.companion.limits) and not outside.any()
    rom.save(tmp_path / "wall.c", companion=False, check=False)
    assert "companion" not in (tmp_path / "wall.c").read_text()


def test_an_envelope_without_a_promise_is_not_described_as_none():
    rom = nlmm.reduce(wall(), "pod", r_defl=3, train=[1, 293], **GRID)
    assert "It has no envelope" in " ".join(summary(rom))
    rom.info["envelope"] = {"inputs": {}, "mu": {}, "outputs": {}}  # as a study leaves it
    assert "its envelope, but no tolerance is promised" in " ".join(summary(rom))
