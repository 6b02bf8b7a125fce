import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import nlmm
from nlmm import progress
from nlmm.cost import measured
from nlmm.simulation.newton import Equation, Newton

from cases import PAPER_NLMM, as_functions, error, linear_model, outputs, training


def logistic(form):
    """2 x' = 2 x (1 - x), on each of the three ways that a model is stepped."""
    one = sp.eye_array(3) if form == "sparse" else np.eye(3)
    term = nlmm.Term("-2 * x**2", {"x": one}, one)
    model = nlmm.MatrixModel(2 * one, np.zeros(3), one, E=2 * one, nonlinear=[term], x0=[0.1] * 3)
    return as_functions(model) if form == "functions" else model


@pytest.mark.parametrize("form", ["dense", "sparse", "functions"])
@pytest.mark.parametrize(("scheme", "order"), [("implicit_euler", 1), ("bdf2", 2)])
def test_orders_of_convergence(form, scheme, order):
    exact = 1 / (1 + 9 * np.exp(-1))
    errors = [
        outputs(logistic(form), 0, 1, dt, scheme=scheme)[-1, 0] - exact for dt in (0.01, 0.005)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


def test_radau_with_a_full_mass_matrix_gives_the_matrix_exponential():
    model, x0 = linear_model(), np.ones(30)
    exact = model.C @ scipy.linalg.expm(np.linalg.solve(model.E, model.A)) @ x0
    assert outputs(model, [0, 0], 1, 0.5, x0=x0, scheme="radau")[-1] == pytest.approx(exact, 1e-8)


def test_the_input_is_taken_at_the_new_time():
    assert outputs(nlmm.MatrixModel([[0]], [1]), "t", 2, 1).ravel().tolist() == [0, 1, 3]


@pytest.mark.parametrize("scheme", ["implicit_euler", "bdf2"])
def test_the_compiled_loop_agrees_with_the_python_loop(scheme):
    run = training("fitzhugh_nagumo", t_end=1, scheme=scheme)
    rom = nlmm.reduce(
        nlmm.load_model("fitzhugh_nagumo", size=100), "pod", r_defl=9, rom="deim", **run
    )
    assert error(rom, as_functions(rom), **run) < 1e-9


def test_factorisations_are_kept_while_newton_contracts():
    fom = nlmm.load_model("fitzhugh_nagumo")
    with measured(2000) as cost:
        outputs(fom, **training("fitzhugh_nagumo"))
    assert cost.fom_steps == 500 and 0 < cost.factorizations < 250


@pytest.mark.parametrize("scheme", ["implicit_euler", "radau"])
def test_a_blow_up_is_an_error_with_its_time(scheme):
    model = nlmm.MatrixModel([[0]], [0], nonlinear=[nlmm.Term("x**2", {"x": [[1]]}, [[1]])], x0=[1])
    with pytest.raises(nlmm.DivergedError, match=r"at t = (0\.9|1)"):
        nlmm.simulate(model, 0, 2, 0.01, scheme=scheme)


def test_a_start_at_an_equilibrium_of_a_fine_grid_stays_there():
    fom = nlmm.load_model("chafee_infante", size=20_000)
    assert not outputs(fom, 0, 0.1, 0.01).any()
    # Here rounding alone makes the residual far larger than any absolute tolerance.
    assert np.abs(fom.rhs(x := np.full(20_000, 1 + 1e-15), np.ones(1))).max() > 1e-7
    assert outputs(fom, 1, 0.1, 0.01, x0=x) == pytest.approx(1, abs=1e-9)


def test_newton_stops_where_rounding_is_above_its_tolerance():
    fom = nlmm.load_model("fitzhugh_nagumo", size=200_000)
    found = Newton(fom, 1e-14).solve(Equation(np.array([-0.29, 1]), -0.0345, fom.x0), fom.x0)
    assert found.strategy == "newton" and found.iterations < 15


def test_a_grid_that_does_not_reach_t_end_is_refused():
    with pytest.raises(nlmm.InputError, match="no whole multiple"):
        nlmm.simulate(logistic("dense"), 0, 1, 0.3)


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_is_linear_offline_and_independent_of_n_online():
    offline, online = [], []
    for size in (500, 500, 5000):  # the first is a warm-up
        fom = nlmm.load_model("fitzhugh_nagumo", size=size)
        rom, peak = peak_bytes(
            lambda fom=fom: nlmm.reduce(fom, "nlmm", r_defl=10, rom="deim", **PAPER_NLMM)
        )
        offline.append(peak)
        online.append(peak_bytes(lambda rom=rom: outputs(rom, [1, 1], 1, 0.01))[1])
    assert offline[2] < 12 * offline[1] and online[2] < 1.2 * online[1]


def test_long_work_shows_progress(monkeypatch, capsys):
    assert list(progress.progress(range(3), "quick")) == [0, 1, 2] and not capsys.readouterr().err
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    list(progress.progress(range(3), "slow"))
    assert "slow:  67%" in capsys.readouterr().err
