"""An export is the ROM that was checked, or `save` says by how much it is not."""

import re
import warnings

import numpy as np
import pytest
import scipy.linalg
from exported import instance, needs_compiler

import nlmm
from nlmm.export import compilers
from nlmm.export.nominals import nominal_sizes

fmpy = pytest.importorskip("fmpy")
pytestmark = [needs_compiler, pytest.mark.filterwarnings("ignore::nlmm.Notice")]
ADAPTIVE = {"t_end": 5, "dt": 0.1, "scheme": "bdf"}


@pytest.fixture(scope="module")
def spring():
    fom = nlmm.MatrixModel([[0, 1], [-100, -0.3]], [0, 1], [[1, 0]])
    return nlmm.reduce(fom, "pod", r_defl=2, train=1, **ADAPTIVE)


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    """y1' = u and y2' = u - 3 y2, under BDF2."""
    fom = nlmm.MatrixModel(np.diag([-1e-12, -3]), [1, 1], np.eye(2))
    rom = nlmm.reduce(fom, "pod", r_defl=2, train="sin(3 * t)", t_end=4, dt=0.1, scheme="bdf2")
    rom.save(path := tmp_path_factory.mktemp("tank") / "tank.fmu")
    return path


@pytest.mark.slow
def test_substeps_stand_in_for_an_adaptive_scheme(spring, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", nlmm.Notice)
        spring.save(tmp_path / "spring.fmu")
    result = fmpy.simulate_fmu(tmp_path / "spring.fmu", output_interval=0.1)
    system = np.array([[0, 1, 0], [-100, -0.3, 1], [0, 0, 0]])
    exact = np.array([scipy.linalg.expm(system * t)[0, 2] for t in result["time"]])
    error = np.abs(result["y1"] - exact).max() / np.ptp(exact)
    assert 1e-3 / 5 < error < 1e-3  # half as many substeps would not do


def test_too_few_substeps_give_a_notice_with_the_true_difference(spring, tmp_path):
    with pytest.warns(nlmm.Notice, match="is not the ROM") as notices:
        spring.save(tmp_path / "spring.c", substeps=1)
    told = float(re.search(r"by (\S+) of an output's range", str(notices[0].message))[1])
    y, fixed = (nlmm.simulate(spring, 1, 5, 0.1, scheme=s).y.values for s in ("bdf", "bdf2"))
    assert told == pytest.approx(np.abs(y - fixed).max() / np.ptp(y), rel=0.05)


def test_without_a_compiler_the_risk_is_named(spring, tmp_path, monkeypatch):
    for finder in ("named_compiler", "system_compiler", "zig_compiler"):
        monkeypatch.setattr(compilers, finder, list)
    with pytest.warns(nlmm.Notice, match="not run beside the ROM.*stand in for bdf"):
        spring.save(tmp_path / "spring.c")
    assert "was not run beside the ROM" in (tmp_path / "spring.h").read_text()


def held(path, inputs, dt):
    unit, outputs = instance(path), []
    for k, u in enumerate(inputs):
        unit.set(u1=u)
        unit.doStep(k * dt, dt)
        outputs.append(unit.get("y1", "y2"))
    return np.array(outputs)


def test_a_held_input_acts_at_once(tank):
    inputs = [0, 0, 1, 1, 1, 0, 0]
    assert held(tank, inputs, 0.1)[:, 0] == pytest.approx(0.1 * np.cumsum(inputs), abs=1e-9)


def test_an_input_that_jumps_in_every_step_keeps_the_second_order(tank):
    def error(dt):
        inputs = np.sin(3 * np.arange(0, 1, dt))
        exact = [0]
        for u in inputs:
            exact.append(u / 3 + (exact[-1] - u / 3) * np.exp(-3 * dt))
        return abs(held(tank, inputs, dt)[:, 1] - exact[1:]).max()

    assert error(0.02) / error(0.01) == pytest.approx(4, rel=0.1)


def test_a_derivative_may_be_set_before_its_input(tank):
    unit = instance(tank)
    unit.setRealInputDerivatives([0], [1], [1])
    unit.set(u1=0)
    unit.doStep(0, 2)
    assert unit.get("y1") == pytest.approx([2], abs=0.01)
    unit.set(u1=1)  # and without a new derivative it is held
    unit.doStep(2, 1)
    assert unit.get("y1") == pytest.approx([3], abs=0.01)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_nominal_values_without_a_training_run(unit):
    """After a unit step, the position peaks at 2 / 40, and the speed at 1 / sqrt(40)."""
    resonator = nlmm.MatrixModel([[0, 1], [-40, -0.1]], [0, unit], [[1 / unit, 0]])
    ratios = nominal_sizes(resonator) / unit / [2 / 40, 40**-0.5]
    assert (abs(np.log10(ratios)) < 0.5).all()
