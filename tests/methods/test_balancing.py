"""balanced_nlmm and balanced_pod: more accurate than POD, and guarded where they are not."""

import dataclasses

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from original_benchmarks import ORIGINAL_BENCHMARKS

import nlmm
from nlmm.bases import balanced_pod, balancing
from nlmm.bases.balancing import balance, blends
from nlmm.bases.nlmm import balanced_nlmm
from nlmm.bases.probes import probes
from nlmm.benchmarks._parts import benchmark
from nlmm.simulation.run_specs import run_specs
from nlmm.simulation.runs import Training
from nlmm.simulation.time_grid import TimeGrid

from cases import error, laplacian, largest_angle, linear_model, outputs, rel_l1, training

pytestmark = pytest.mark.filterwarnings("ignore:the basis has numerical rank")


def test_on_the_papers_case_it_is_a_thousand_times_as_accurate_as_the_papers_pod():
    fom, run = nlmm.load_model("fitzhugh_nagumo"), training("fitzhugh_nagumo")
    rom = nlmm.reduce(fom, "balanced_nlmm", r_defl=22, **run)
    assert rom.info["fom_steps"] == 0
    assert error(fom, rom, **run) < 1e-8


def test_balancing_the_intermediate_rom_gives_what_balancing_the_fom_gives():
    fom, run = nlmm.load_model("burgers", size=200), training("burgers", t_end=3, dt=0.02)
    ours, theirs = (
        nlmm.reduce(fom, kind, r_defl=8, **run) for kind in ("balanced_nlmm", "balanced_pod")
    )
    hankel = [rom.info["singular_values"][:8] for rom in (ours, theirs)]
    assert hankel[0] / hankel[0][0] == pytest.approx(hankel[1] / hankel[1][0], rel=0.05)
    assert error(fom, ours, **run) == pytest.approx(error(fom, theirs, **run), rel=0.3)
    assert 0.5 < ours.info["error_estimate"] / error(fom, ours, **run) < 2


def test_blending_leads_from_balancing_to_a_galerkin_projection(monkeypatch):
    monkeypatch.setattr(balancing, "BLENDS", {"all but one-sided": 1e8})
    rng = np.random.default_rng(0)
    E = np.diag(rng.uniform(1, 5, 20))
    X, Y = rng.standard_normal((2, 20, 8))
    two_sided = balance(X, Y, E)
    hankel = np.sqrt(np.sort(np.linalg.eigvals(X @ X.T @ E @ Y @ Y.T @ E).real)[::-1][:8])
    assert two_sided.singular_values == pytest.approx(hankel)
    ((_, one_sided),) = blends(X, Y, E)
    assert largest_angle(one_sided.V[:, :3], one_sided.W[:, :3]) < 1e-6
    assert largest_angle(two_sided.V[:, :3], two_sided.W[:, :3]) > 0.5


def test_a_blend_with_a_lyapunov_test_basis_is_stable_at_every_order():
    """A is stable but far from normal, so blends towards Galerkin's projection can be unstable."""
    rng = np.random.default_rng(1)
    n = 12
    A, E = -np.eye(n) + 1.5 * np.eye(n, k=1), np.eye(n)
    X, C = rng.standard_normal((n, n)), rng.standard_normal((1, n))
    Y = scipy.linalg.sqrtm(scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ C)).real
    P = scipy.linalg.solve_continuous_lyapunov(A.T, -E)

    def fastest_growth(balanced):
        sides = ((balanced.V[:, :r], balanced.W[:, :r]) for r in range(1, n))
        return max(scipy.linalg.eigvals(W.T @ A @ V, W.T @ V).real.max() for V, W in sides)

    assert max(fastest_growth(one) for _, one in blends(X, Y, E)) > 0.01
    assert max(fastest_growth(one) for _, one in blends(X, Y, E, lambda U: P @ U)) < 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nlmm.Notice")
def test_balancing_keeps_its_gain_on_a_front_where_the_plain_two_sided_rom_fails():
    fom, run = nlmm.load_model("chromatography", size=150), training("chromatography")
    ours, pod = (nlmm.reduce(fom, kind, r_defl=40, **run) for kind in ("balanced_nlmm", "pod"))
    assert "balanced one" in ours.info["repair"]
    assert error(fom, ours, **run) < error(fom, pod, **run) / 10


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@pytest.mark.parametrize("module", [balanced_nlmm, balanced_pod])
def test_a_two_sided_rom_that_fails_falls_back_and_says_so(module, monkeypatch):
    def with_a_poor_test_basis(X, Y, E):
        found = balance(X, Y, E)
        return dataclasses.replace(found, W=np.random.default_rng(0).standard_normal(found.W.shape))

    monkeypatch.setattr(module, "balance", with_a_poor_test_basis)
    fom, run = nlmm.load_model("burgers", size=40), training("burgers", t_end=2, dt=0.02)
    guarded = nlmm.reduce(fom, module.basis, r_defl=6, **run)
    assert "repaired: a " in guarded.info["message"] and "balanced" in guarded.info["message"]
    assert error(fom, guarded, **run) < error(fom, nlmm.reduce(fom, "pod", r_defl=6, **run), **run)
    assert (
        "repaired"
        not in nlmm.reduce(fom, module.basis, r_defl=6, stabilize=False, **run).info["message"]
    )


def test_many_outputs_are_balanced_by_their_leading_combinations():
    model = nlmm.load_model("chafee_infante", size=60)
    fom = nlmm.MatrixModel(model.A, model.B, np.eye(60), nonlinear=model.nonlinear, mu=model.mu)
    run = training("chafee_infante", t_end=1)
    rom = nlmm.reduce(fom, "balanced_pod", r_defl=6, stabilize=False, **run)
    assert error(fom, rom, **run) < 1e-3
    assert rom.info["fom_steps"] < 60 * 100


def test_the_hankel_singular_values_of_a_very_lightly_damped_model():
    A = scipy.linalg.block_diag(*([[-0.01, w], [-w, -0.01]] for w in (1.0, 30.0, 1e3, 1e4)))
    B = np.arange(1.0, 9)[:, None]
    P, Q = (scipy.linalg.solve_continuous_lyapunov(M, -B @ B.T) for M in (A, A.T))
    hankel = np.sqrt(np.sort(np.linalg.eigvals(P @ Q).real)[::-1])
    rom = nlmm.reduce(nlmm.MatrixModel(A, B), "balanced_pod", r_defl=4)
    assert rom.info["singular_values"] == pytest.approx(hankel, rel=1e-6)


@pytest.mark.parametrize(
    ("A", "cause"),
    [
        (laplacian(40) + 0.05 * np.eye(40), "unstable"),
        (np.array([[0.0, 1], [-1, 0]]), "undamped"),
        (np.array([[-1.0, 1], [1, -1]]), "pole at zero"),
    ],
)
def test_a_model_without_a_gramian_is_refused_with_the_cause(A, cause):
    with pytest.raises(nlmm.NumericalError, match=cause):
        nlmm.reduce(nlmm.MatrixModel(A, np.eye(len(A))[:, :1]), "balanced_pod", r_defl=1)


def test_a_spent_step_budget_is_named():
    with pytest.raises(nlmm.NumericalError, match="max_steps = 3"):
        nlmm.reduce(linear_model(), "balanced_pod", r_defl=4, max_steps=3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@pytest.mark.parametrize("rom", ["galerkin", "deim"])
def test_over_the_benchmarks_it_is_ten_times_as_accurate_as_pod(rom):
    gains = []
    for name, parameters in ORIGINAL_BENCHMARKS.items():
        fom, run = nlmm.load_model(name, **parameters), training(name)
        runs = [run, run | {"train": benchmark(name).EXPERIMENT["test"]["unseen"]}]
        exact = [outputs(fom, **each) for each in runs]
        errors = [
            [
                [rel_l1(y, outputs(model, **each)) for y, each in zip(exact, runs, strict=True)]
                for model in nlmm.reduce(fom, kind, rom=rom, r_defl=[6, 10, 14], **run).values()
            ]
            for kind in ("pod", "balanced_nlmm")
        ]
        pod, balanced = np.maximum(errors, 1e-9)
        gains.append(pod / balanced)
    on_training, on_unseen = np.exp(np.log(gains).mean(axis=(0, 1)))
    assert on_training >= 10 and on_unseen >= 5
    assert np.min(gains, axis=(0, 1))[0] > 0.5


def test_a_constant_input_is_probed_with_a_swing_as_well_as_a_ripple():
    fom = nlmm.MatrixModel([[-1]], [[1]])
    (spec,) = run_specs(300, "train", fom)
    run = spec.run(fom, TimeGrid(t_end=1, dt=0.001))
    found = probes(Training((run,)), lambda _, perturbed: perturbed.inputs)
    assert np.ptp(found.inputs, axis=1).ravel() == pytest.approx([60, 6], rel=1e-3)
    assert found.inputs[:, 0].ravel().tolist() == [300, 300]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nlmm.Notice")
def test_a_higher_order_is_not_far_worse_where_two_sided_roms_are_unstable(public_data):
    data = scipy.io.loadmat(public_data / "thermal.mat")
    films = dict.fromkeys(["top", "bottom", "side"], 1e2)
    A = {1: data["A"]} | {f"-{name}": data[f"A{name}"] for name in films}
    fom = nlmm.MatrixModel(A, data["B"], data["C"], E=data["E"], mu=films)
    train = {"input": 1, "vary": {name: [1, 1e4, "log"] for name in films}, "samples": 8}
    roms = nlmm.reduce(
        fom, "balanced_nlmm", r_defl=[40, 60], max_order=260, train=train, t_end=1, dt=0.005
    )
    errors = [rom.info["change_estimate"] for rom in roms.values()]
    assert errors[1] < 3 * errors[0] < 2e-3  # POD has 9e-3 at order 40
