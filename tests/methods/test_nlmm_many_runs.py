"""NLMM and balancing over several inputs, parameter values and initial states."""

import numpy as np
import pytest
import scipy.sparse as sp

import nlmm
from nlmm.analysis.errors import worst_error

from cases import basis_of, laplacian, largest_angle

GRID = {"t_end": 1, "dt": 0.02}
N = 120
PLACES = np.linspace(0, 1, N)


def heated_channel(inputs=True, linear=False):
    one = sp.eye_array(N, format="csr")
    A = {"kappa": N**2 * laplacian(N), "speed": N * (sp.eye_array(N, k=-1) - one)}
    return nlmm.MatrixModel(
        A,
        N * one[[15]].T if inputs else np.zeros((N, 0)),
        one[[40, 90]],
        nonlinear=[] if linear else [nlmm.Term("-loss * T**3", {"T": one}, one)],
        mu={"kappa": 0.05, "speed": 1.0, "loss": 1.0},
    )


def errors(fom, rom, runs):
    def y(model, run):
        return nlmm.simulate(model, run.get("input"), mu=run.get("mu"), x0=run.get("x0"), **GRID)

    return [worst_error(y(fom, run).y.values, y(rom, run).y.values) for run in runs]


def named(runs):
    return {f"run{number}": {"input": []} | run for number, run in enumerate(runs)}


RUNS = [
    {"input": ["0.01 * sin(3 * t)"], "mu": {"kappa": 0.2, "speed": 0.1}},
    {"input": ["3 * sin(9 * t)"], "mu": {"kappa": 0.02, "speed": 2, "loss": 3}},
    {"input": ["2"], "mu": {"speed": 0.5}, "x0": np.sin(3 * np.pi * PLACES)},
]


@pytest.mark.parametrize("rom", ["galerkin", "deim"])
def test_auto_nlmm_gives_the_rom_of_pod_over_all_runs(rom):
    fom = heated_channel()
    pod, auto = (
        nlmm.reduce(fom, kind, rom=rom, r_defl=16, train=named(RUNS), **GRID)
        for kind in ("pod", "auto_nlmm")
    )
    assert auto.info["fom_steps"] == 0
    unseen = [{"input": ["2 * sin(5 * t)"], "mu": {"kappa": 0.07, "speed": 1.3, "loss": 2}}]
    assert max(errors(fom, auto, unseen)) < 2 * max(errors(fom, pod, unseen))
    assert max(errors(fom, auto, RUNS)) < 2 * max(errors(fom, pod, RUNS))


@pytest.mark.parametrize("kind", ["auto_nlmm", "balanced_nlmm"])
def test_a_tolerance_holds_in_every_run_even_the_weakest(kind):
    fom = heated_channel()
    rom = nlmm.reduce(fom, kind, tolerance=1e-3, train=named(RUNS), **GRID)
    assert 1e-5 < max(errors(fom, rom, RUNS)) <= 1e-3


@pytest.mark.parametrize("kind", ["auto_nlmm", "balanced_nlmm", "balanced_pod"])
def test_an_autonomous_model_is_trained_on_its_initial_states(kind):
    fom = heated_channel(inputs=False)
    runs = [{"x0": np.exp(-(((PLACES - centre) / 0.1) ** 2))} for centre in (0.2, 0.4)]
    rom = nlmm.reduce(fom, kind, r_defl=20, train=named(runs), **GRID)
    assert max(errors(fom, rom, runs)) < 1e-3


def test_initial_states_that_exceed_the_budget_are_refused():
    runs = [{"x0": state} for state in np.eye(N)[:6]]
    with pytest.raises(nlmm.NumericalError, match="initial states alone.*max_order"):
        nlmm.reduce(heated_channel(False), "auto_nlmm", max_order=5, train=named(runs), **GRID)


POINTS = [{"kappa": 0.2}, {"kappa": 0.02, "speed": 2}]
GENERATOR = {"kind": "linear", "shift": 3, "x0": 1}


@pytest.mark.parametrize(
    "given",
    [
        {"generators": GENERATOR | {"mu": POINTS}, "mu": {"kappa": 9}},
        {"generators": GENERATOR, "mu": POINTS},
        {"generators": GENERATOR, "train": named([{"input": [1], "mu": p} for p in POINTS])} | GRID,
    ],
)
def test_generators_run_at_their_parameter_points_or_those_of_the_training(given):
    fom = heated_channel(linear=True)
    rom = nlmm.reduce(fom, "nlmm", **given)
    assert rom.n_states == 2
    for mu in POINTS:
        exact, matched = (nlmm.transfer_function(model.at(mu), [3]) for model in (fom, rom))
        assert matched == pytest.approx(exact, rel=1e-9)


def test_an_unknown_parameter_of_a_generator_is_refused():
    with pytest.raises(nlmm.InputError, match="kapa.*kappa"):
        nlmm.reduce(heated_channel(), "nlmm", generators=GENERATOR | {"mu": {"kapa": 1}})


def test_compress_orders_the_basis_by_all_runs():
    fom = heated_channel()
    generators = {"kind": "log_spaced", "between": [1, 50], "count": 4, "x0": 1}
    run = {"r_defl": 5, "train": named(RUNS), **GRID}
    ours = nlmm.reduce(fom, "nlmm", generators=generators, moments=4, compress=True, **run)
    assert largest_angle(basis_of(ours), basis_of(nlmm.reduce(fom, "pod", **run))) < 0.02


def test_balanced_pod_of_a_linear_model_covers_its_parameters_and_initial_states():
    fom = heated_channel(linear=True)
    rom = nlmm.reduce(fom, "balanced_pod", r_defl=20, train=named(RUNS), **GRID)
    alone = nlmm.reduce(fom, "balanced_pod", r_defl=20)
    assert max(errors(fom, rom, RUNS)) < 1e-3 < 1e-2 < max(errors(fom, alone, RUNS))
