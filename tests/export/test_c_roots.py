"""Exported C follows the same Newton policy as `simulate`."""

import pytest
from exported import Program, needs_compiler
from stiff_models import FAMILIES, stiff

import nlmm

pytestmark = [needs_compiler, pytest.mark.slow, pytest.mark.filterwarnings("ignore::nlmm.Notice")]


@pytest.mark.parametrize("family", FAMILIES)
def test_hard_steps_end_on_the_same_roots(tmp_path, family):
    case = stiff(family, seed=4)
    Program(case.model(), tmp_path).assert_agrees(case.signal, case.t_end, case.dt)


def test_a_step_that_outruns_a_growing_mode_is_lengthened(tmp_path):
    logistic = nlmm.Term("(T - 300) * (301 - T)", {"T": [[1]]}, into=[[1]])
    model = nlmm.MatrixModel(B=[[0]], nonlinear=[logistic], x0=[300.01])
    Program(model, tmp_path).assert_agrees(0, t_end=15, dt=3)


def test_the_foot_of_a_pulse_is_lost_in_rounding_without_harm(tmp_path):
    diode = nlmm.Term("-30 * (exp(40 * x) - 1)", {"x": [[1]]}, into=[[1]])
    model = nlmm.MatrixModel(B=[[1]], nonlinear=[diode])
    Program(model, tmp_path).assert_agrees("exp(-((t - 1) / 0.1)**2)", t_end=1.2, dt=0.05)
