"""The defining property of each rival."""

import sys

import numpy as np
import pytest
import scipy.linalg

import nlmm

from cases import basis_of, error, linear_model, outputs, training


def test_pod_leaves_out_exactly_the_small_singular_values():
    fom, run = nlmm.load_model("tubular_reactor", size=30), training("tubular_reactor", t_end=3)
    X = nlmm.simulate(fom, 1, 3, 0.01, states=True).x.values - fom.x0
    V = basis_of(nlmm.reduce(fom, "pod", r_defl=5, **run))
    least = np.linalg.norm(np.linalg.svd(X, compute_uv=False)[5:])
    assert np.linalg.norm(X - X @ V @ V.T) == pytest.approx(least, rel=1e-8)


def test_balanced_pod_is_balanced_truncation_on_a_linear_model():
    fom = linear_model()
    A, B = (np.linalg.solve(fom.E, M) for M in (fom.A, fom.B))
    P = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    Q = scipy.linalg.solve_continuous_lyapunov(A.T, -fom.C.T @ fom.C)
    hankel = np.sqrt(np.sort(np.abs(np.linalg.eigvals(P @ Q)))[::-1])
    rom, s = nlmm.reduce(fom, "balanced_pod", r_defl=6), 1j * np.geomspace(0.01, 1e3, 200)
    assert rom.info["singular_values"][:8] == pytest.approx(hankel[:8], rel=1e-6)
    difference = nlmm.transfer_function(fom, s) - nlmm.transfer_function(rom, s)
    assert hankel[6] <= np.linalg.norm(difference, 2, axis=(1, 2)).max() <= 2 * hankel[6:].sum()


def test_tpwl_is_exact_at_its_points_and_improves_with_more():
    fom, run = nlmm.load_model("rc_ladder", size=40), training("rc_ladder", t_end=2)
    galerkin = nlmm.reduce(fom, "pod", r_defl=8, **run)
    few, many = (
        nlmm.reduce(fom, "pod", r_defl=8, rom="tpwl", tpwl_points=k, **run) for k in (3, 60)
    )
    for q in few.parts()["centres"]:
        assert few.rhs(q, np.ones(1)) == pytest.approx(galerkin.rhs(q, np.ones(1)), abs=1e-10)
    assert error(galerkin, many, **run) < error(galerkin, few, **run) / 30


@pytest.mark.parametrize("expression", ["x * y", "-x * x * y"])
def test_operator_inference_recovers_a_polynomial_model(expression):
    one, lti = np.eye(3), linear_model(3)
    term = nlmm.Term(expression, {"x": one, "y": np.roll(one, 1, 0)}, one)
    fom = nlmm.MatrixModel(lti.A / 9 - one, lti.B, lti.C, nonlinear=[term])
    run = {"train": ["sin(t**2) / 2", "cos(5*t) * sin(t)"], "t_end": 8, "dt": 0.02}
    rom = nlmm.reduce(fom, "pod", r_defl=3, rom="opinf", **run)
    assert error(fom, rom, **run | {"train": ["t / 20", "exp(-t)"]}) < 1e-5


def test_without_its_package_opinf_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "opinf", None)
    with pytest.raises(nlmm.InputError, match=r'pip install "\.\[peers\]"'):
        nlmm.reduce(linear_model(), "pod", rom="opinf", train=[1, 1], t_end=1, dt=0.1)


def test_a_users_basis_that_is_zero_is_an_error():
    with pytest.raises(nlmm.NumericalError, match="is zero"):
        nlmm.reduce(linear_model(), lambda fom: np.zeros((30, 2)))


def test_the_two_projections_are_those_that_they_claim():
    fom, run = linear_model(), {"train": [1, "t"], "t_end": 1, "dt": 0.1}
    for projection, inverse in (("descriptor", np.eye(30)), ("explicit", np.linalg.inv(fom.E))):
        rom = nlmm.reduce(fom, "pod", r_defl=3, projection=projection, **run)
        V = basis_of(rom)
        E, A, B = (V.T @ inverse @ M for M in (fom.E @ V, fom.A @ V, fom.B))
        assert outputs(rom, **run) == pytest.approx(
            outputs(nlmm.MatrixModel(A, B, fom.C @ V, E=E), **run)
        )
