"""The adaptive schemes stop at the rows of an input file, and the fixed ones say what they miss."""

import warnings

import numpy as np
import pytest

import nlmm
from nlmm.cost import measured

from cases import outputs

INTEGRATOR = nlmm.MatrixModel([[0]], [1])
PULSES = {
    "ramps": [(0, 0), (4.021, 0), (4.022, 100), (4.031, 100), (4.032, 0), (10, 0)],
    "jumps": [(0, 0), (4.02, 0), (4.02, 100), (4.03, 100), (4.03, 0), (10, 0)],
    "from a time of the grid": [(0, 0), (4, 0), (4, 100), (4.01, 100), (4.01, 0), (10, 0)],
}


def table(folder, rows):
    path = folder / "u.csv"
    np.savetxt(path, rows, delimiter=",", header="t,u", comments="")
    return path


@pytest.mark.parametrize("scheme", ["bdf", "radau"])
@pytest.mark.parametrize("pulse", PULSES)
def test_a_pulse_between_two_results_has_its_area(tmp_path, pulse, scheme):
    with warnings.catch_warnings(action="error"):
        y = outputs(INTEGRATOR, table(tmp_path, PULSES[pulse]), 10, 0.1, scheme=scheme)
    assert y[[40, 41, -1], 0] == pytest.approx([0, 1, 1], abs=1e-7)


@pytest.mark.parametrize("scheme", ["bdf", "radau"])
def test_noise_is_integrated_as_the_trapezoidal_rule_does(tmp_path, scheme):
    rng = np.random.default_rng(0)
    t, u = np.r_[0, np.sort(rng.uniform(0, 1, 40)), 1], rng.uniform(0, 1, 42)
    y = outputs(INTEGRATOR, table(tmp_path, np.c_[t, u]), 1, 0.25, scheme=scheme, rtol=1e-7)
    assert y[-1, 0] == pytest.approx(np.trapezoid(u, t), rel=1e-5)


@pytest.mark.parametrize("scheme", ["bdf", "radau"])
def test_rows_on_a_straight_line_cost_no_steps(tmp_path, scheme):
    t = np.linspace(0, 1, 2001)
    with measured(1) as cost:
        outputs(INTEGRATOR, table(tmp_path, np.c_[t, 1 + 3 * t]), 1, 0.1, scheme=scheme)
    assert cost.fom_steps < 200


@pytest.mark.parametrize("scheme", ["implicit_euler", "bdf2"])
@pytest.mark.parametrize("pulse", PULSES)
def test_a_fixed_step_says_that_it_misses_a_pulse(tmp_path, pulse, scheme):
    with pytest.warns(nlmm.Notice, match="u.csv has a pulse between t = 4 and 4.1"):
        outputs(INTEGRATOR, table(tmp_path, PULSES[pulse]), 10, 0.1, scheme=scheme)


@pytest.mark.parametrize("signal", [np.sin, np.ones_like, lambda t: t > 4.03])
def test_rows_between_the_steps_are_no_pulse_by_themselves(tmp_path, signal):
    t = np.linspace(0, 10, 1001)
    with warnings.catch_warnings(action="error"):
        outputs(INTEGRATOR, table(tmp_path, np.c_[t, signal(t)]), 10, 0.1)
