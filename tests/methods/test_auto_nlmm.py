import numpy as np
import pytest
import scipy.sparse as sp
from original_benchmarks import ORIGINAL_BENCHMARKS

import nlmm
from nlmm.benchmarks._parts import benchmark
from nlmm.simulation import stepping

from cases import error, laplacian, outputs, rel_change, rel_l1, training


def against_pod(fom, run, tests, orders, **options):
    exact = [outputs(fom, **run | {"train": u}) for u in tests]
    for order in orders:
        pod, auto = (
            nlmm.reduce(fom, kind, r_defl=order, **run, **options) for kind in ("pod", "auto_nlmm")
        )
        assert auto.info["fom_steps"] == 0 and "indicator met" in auto.info["message"]
        for u, y, factor in zip(tests, exact, (2, 3), strict=False):
            theirs, ours = (rel_l1(y, outputs(rom, **run | {"train": u})) for rom in (pod, auto))
            assert max(ours, 1e-7) <= factor * max(theirs, 1e-7)
            if u == run["train"] and ours > 1e-7:
                assert 0.1 < auto.info["error_estimate"] / ours < 10


@pytest.mark.filterwarnings("ignore:the basis has numerical rank")
@pytest.mark.parametrize("name", ORIGINAL_BENCHMARKS)
@pytest.mark.parametrize(
    ("rom", "orders"),
    [
        ("galerkin", [10]),
        *(pytest.param(rom, [6, 14, 22], marks=pytest.mark.slow) for rom in ("galerkin", "deim")),
    ],
)
def test_it_is_as_accurate_as_pod(name, rom, orders):
    fom, run = nlmm.load_model(name, **ORIGINAL_BENCHMARKS[name]), training(name)
    against_pod(
        fom, run, [run["train"], benchmark(name).EXPERIMENT["test"]["unseen"]], orders, rom=rom
    )


def test_functions_with_a_mass_matrix_three_inputs_and_a_nonlinear_output():
    L, M = 40 * laplacian(200), sp.eye_array(200) + laplacian(200) / 6
    B = np.kron(np.eye(10), np.ones((20, 1)))[:, [0, 4, 9]]
    fom = nlmm.FunctionModel(
        lambda x, u: L @ x + M @ (x - x**3) + B @ u, 200, 3, sparsity=L, E=M, output=lambda x: x @ x
    )
    run = {"train": ["sin(t)", "-exp(-t)", "t / 5"], "t_end": 6, "dt": 0.03}
    against_pod(fom, run, [run["train"]], [12])


@pytest.mark.parametrize("interleaved", [False, True])
def test_a_stiff_mechanical_model_whose_plain_projections_are_unstable(interleaved):
    K, one = -400 * laplacian(120), sp.eye_array(120)
    order = np.arange(240).reshape(2, -1).T.ravel() if interleaved else np.arange(240)
    P = sp.eye_array(240, format="csr")[order]
    q, v = sp.eye_array(120, 240) @ P.T, sp.eye_array(120, 240, k=120) @ P.T
    fom = nlmm.MatrixModel(
        q.T @ v - v.T @ (K @ q + (0.1 * one + 0.002 * K) @ v),
        v.tocsr()[[10]].T,
        q.tocsr()[[30]],
        nonlinear=[nlmm.Term("-5 * q**3", {"q": q}, v.T)],
    )
    against_pod(fom, {"train": "30 * sin(2*t)", "t_end": 4, "dt": 0.02}, ["30 * sin(2*t)"], [14])


def test_it_never_steps_a_model_of_full_order(monkeypatch):
    orders, start = [], stepping.FixedSteps.__init__
    monkeypatch.setattr(
        stepping.FixedSteps,
        "__init__",
        lambda self, m, *rest: orders.append(m.n_states) or start(self, m, *rest),
    )
    for size in (12, 500):
        orders.clear()
        nlmm.reduce(
            nlmm.load_model("chafee_infante", size=size),
            "auto_nlmm",
            r_defl=4,
            **training("chafee_infante"),
        )
        assert 0 < max(orders) < min(size, 100)


def test_a_spent_budget_and_a_doubtful_estimate_are_reported():
    with pytest.warns(nlmm.Notice, match="budget spent: max_order.*order 40"):
        rom = nlmm.reduce(
            nlmm.load_model("spring_chain"),
            "auto_nlmm",
            r_defl=22,
            max_order=40,
            **training("spring_chain"),
        )
    assert "error_estimate is not reliable" in rom.info["message"]


@pytest.mark.parametrize("kind", ["auto_nlmm", "pod"])
def test_a_tolerance_picks_the_smallest_order_that_meets_it(kind):
    fom, run = nlmm.load_model("rc_ladder", size=100), training("rc_ladder", t_end=3)
    rom = nlmm.reduce(fom, kind, tolerance=1e-4, **run)
    smaller = nlmm.reduce(fom, kind, r_defl=rom.n_states - 1, **run)
    assert error(fom, rom, **run) <= 1e-4 < error(fom, smaller, **run)
    with pytest.raises(nlmm.NumericalError, match="tolerance 1e-30"):
        nlmm.reduce(fom, kind, tolerance=1e-30, **run)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@pytest.mark.parametrize(
    ("name", "size", "order"), [("rectifier", 60, 30), ("gas_network", 500, 24)]
)
def test_networks_whose_galerkin_projections_are_unstable(name, size, order):
    fom, run = nlmm.load_model(name, size=size), training(name)
    rom = nlmm.reduce(fom, "auto_nlmm", rom="deim", r_defl=order, **run)
    assert "indicator met" in rom.info["message"]
    assert rel_change(outputs(fom, **run), outputs(rom, **run)) < 1e-3
