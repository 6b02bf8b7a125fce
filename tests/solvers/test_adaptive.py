"""The adaptive schemes, against exact solutions and scipy's integrators."""

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse as sp

import nlmm
from nlmm.cost import measured

from cases import as_functions, outputs, rel_l1

pytestmark = pytest.mark.parametrize("scheme", ["bdf", "radau"])


def robertson():
    species = {name: np.eye(3)[[k]] for k, name in enumerate("abc")}
    terms = [
        nlmm.Term("0.04*a - 1e4*b*c", species, [-1, 1, 0]),
        nlmm.Term("3e7 * b**2", species, [0, -1, 1]),
    ]
    return nlmm.MatrixModel(np.zeros((3, 3)), C=np.eye(3), nonlinear=terms, x0=[1, 0, 0])


def test_robertson_s_reactions_in_one_long_sample(scheme):
    model = robertson()
    fun, jac = model.ode([])
    exact = scipy.integrate.solve_ivp(
        fun, (0, 1e4), model.x0, "LSODA", jac=jac, rtol=1e-12, atol=1e-20
    )
    assert outputs(model, [], 1e4, 1e4, scheme=scheme)[-1] == pytest.approx(exact.y[:, -1], 1e-6)


def test_the_error_follows_the_tolerance_and_the_work_shows_a_high_order(scheme):
    oscillator = nlmm.MatrixModel([[0, 1], [-1, 0]], [0, 1], [1, 0])
    t = np.linspace(0, 6, 4)
    exact = (2 * np.sin(t) - np.sin(2 * t))[:, None] / 3
    steps = []
    for rtol in (1e-5, 1e-9):
        with measured(2) as cost:
            y = outputs(oscillator, "sin(2*t)", 6, 2, scheme=scheme, rtol=rtol)
        assert rel_l1(exact, y) < 300 * rtol
        steps.append(cost.fom_steps)
    assert 2 < steps[1] / steps[0] < 15  # a scheme of order 2 would need 21 times as many


def test_a_short_pulse_after_a_long_rest_is_not_missed(scheme):
    pulse = "heaviside(t - 4.03) - heaviside(t - 4.17)"
    y = outputs(nlmm.MatrixModel([[0]], [1]), pulse, 5, 0.1, scheme=scheme)
    assert y[[40, 41, 50], 0] == pytest.approx([0, 0.07, 0.14], abs=1e-8)


def test_an_input_is_never_asked_for_beyond_the_end(scheme, tmp_path):
    (tmp_path / "ramp.csv").write_text("t,u\n0,0\n0.3,3\n0.7,3\n")
    y = outputs(nlmm.MatrixModel([[0]], [1]), tmp_path / "ramp.csv", 0.7, 0.1, scheme=scheme)
    assert y[-1, 0] == pytest.approx(0.45 + 1.2, rel=1e-7)


def test_blocks_of_states_and_the_three_ways_of_stepping_agree(scheme):
    def logistic(one):
        term = nlmm.Term("-x**2", {"x": one}, one)
        x0 = np.full(one.shape[0], 0.1)
        return nlmm.MatrixModel(one, C=x0 / x0.sum(), nonlinear=[term], x0=x0)

    exact = 1 / (1 + 9 * np.exp(-np.linspace(0, 1, 41)))[:, None]
    for model in (
        logistic(np.eye(2)),
        logistic(sp.eye_array(9000)),
        as_functions(logistic(np.eye(2))),
    ):
        assert rel_l1(exact, outputs(model, [], 1, 0.025, scheme=scheme)) < 1e-7


@pytest.mark.parametrize("rtol", [0, 1, "tight", np.nan])
def test_a_senseless_tolerance_is_refused(scheme, rtol):
    with pytest.raises(nlmm.InputError, match="rtol: expected a number"):
        outputs(robertson(), [], 1, 1, scheme=scheme, rtol=rtol)
