"""The defining property of each rival."""

import sys

import numpy as np
import pytest
import scipy.linalg
from linear_cases import driven_boundary, in_other_units, stokes

import nlmm

from cases import (
    as_functions,
    basis_of,
    error,
    jacobian_mismatch,
    linear_model,
    outputs,
    rel_l1,
    training,
)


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


def small_reactor(kind="matrices"):
    """Three states, with parameters in E, A, B, the output and the nonlinear term."""
    one, lti = np.eye(3), linear_model(3)
    term = nlmm.Term("-rate * x * y", {"x": one, "y": np.roll(one, 1, 0)}, one)
    fom = nlmm.MatrixModel(
        {"1": lti.A / 9, "-1 / tau": one},
        {"gain": lti.B},
        {"gain": lti.C},
        E={"1": one, "c": np.diag([1, 2, 0])},
        nonlinear=[term],
        mu={"tau": 1, "gain": 1, "rate": 1, "c": 0.5},
    )
    if kind == "matrices":
        return fom

    def f(x, u, mu):
        return (lti.A / 9 - one) @ x + mu["gain"] * lti.B @ u - mu["rate"] * x * x[[2, 0, 1]]

    return nlmm.FunctionModel(f, 3, 2, output=lti.C, mu={"gain": 1, "rate": 1})


def varied_runs(*names):
    ranges = {name: [0.5, 1.5] for name in names}
    sweep = {"input": ["sin(a * t**2) / 2", "cos(5*t) * sin(t)"], "vary": ranges | {"a": [1, 2]}}
    moved = {"input": [0.1, "t / 9"], "x0": [0.3, -0.2, 0.1]}
    return {"train": {"sweep": sweep | {"samples": 4}, "moved": moved}, "t_end": 3, "dt": 0.03}


UNSEEN = {"train": ["t / 9", "exp(-t) / 2"], "t_end": 3, "dt": 0.03}


@pytest.mark.parametrize(
    ("rom", "bound"),
    [({"rom": "opinf"}, 1e-6), ({"rom": "tpwl", "tpwl_points": 80}, 5e-3)],
    ids=["opinf", "tpwl"],
)
@pytest.mark.parametrize("kind", ["matrices", "function"])
def test_a_rival_holds_at_new_parameters_and_states_after_saving(kind, rom, bound, tmp_path):
    fom = small_reactor(kind)
    fitted = nlmm.reduce(fom, "pod", r_defl=3, **rom, **varied_runs(*fom.mu))
    fitted.save(tmp_path / "rom.npz")
    loaded = nlmm.load_model(tmp_path / "rom.npz")
    assert loaded.mu == fom.mu
    mu = dict(zip(fom.mu, [0.7, 1.3, 0.6, 1.2], strict=False))
    x0 = [0.1, 0.1, -0.1]
    q0 = loaded.project(x0)  # a ROM of full order takes x0 for a state of its own
    y = outputs(fom, **UNSEEN, mu=mu, x0=x0)
    assert rel_l1(y, outputs(loaded, **UNSEEN, mu=mu, x0=q0)) < bound
    assert rel_l1(y, outputs(loaded, **UNSEEN, x0=q0)) > 0.1


def test_tpwl_knows_parameters_that_were_not_varied_and_operator_inference_refuses_them():
    fom, mu = small_reactor(), {"tau": 0.3, "rate": 2, "c": 1}
    tpwl = nlmm.reduce(fom, "pod", rom="tpwl", tpwl_points=5, **UNSEEN)
    opinf = nlmm.reduce(fom, "pod", rom="opinf", regularization=1e-3, **UNSEEN)
    galerkin = fom.projected(basis_of(tpwl), basis_of(tpwl)).at(mu)
    u = np.array([0.2, 0.1])
    for q in tpwl.parts()["centres"]:
        assert tpwl.at(mu).rhs(q, u) == pytest.approx(galerkin.rhs(q, u), abs=1e-9)
    with pytest.raises(nlmm.InputError, match="tau"):
        opinf.at(mu)


def test_operator_inference_says_when_there_are_too_few_parameter_points():
    runs = {"a": [1, "t"], "b": {"input": [1, "t"], "mu": {"tau": 2, "rate": 2}}}
    with pytest.warns(nlmm.Notice, match="cannot tell .* apart from 2 parameter points"):
        nlmm.reduce(small_reactor(), "pod", r_defl=3, rom="opinf", train=runs, t_end=1, dt=0.05)


def test_operator_inference_recovers_a_bilinear_model():
    lti = linear_model(3)
    term = nlmm.Term("u2 * z", {"z": np.eye(3)}, np.eye(3))
    fom = nlmm.MatrixModel(lti.A / 9, lti.B, lti.C, nonlinear=[term])
    assert error(fom, nlmm.reduce(fom, "pod", rom="opinf", **varied_runs()), **UNSEEN) < 1e-6


def test_tpwl_has_an_exact_jacobian_and_a_compiled_loop(monkeypatch):
    fom, run = nlmm.load_model("rc_ladder", size=40), training("rc_ladder", t_end=2)
    rom = nlmm.reduce(fom, "pod", r_defl=5, rom="tpwl", tpwl_points=6, sharpness=3, **run)
    between = rom.parts()["centres"][:3].mean(axis=0)
    assert jacobian_mismatch(rom, between, np.ones(1), step=1e-8) < 1e-6
    in_python = outputs(as_functions(rom), **run)
    calls = []
    monkeypatch.setattr(rom, "rhs", lambda x, u: calls.append(1) or type(rom).rhs(rom, x, u))
    assert outputs(rom, **run) == pytest.approx(in_python, rel=1e-8)
    assert len(calls) < len(in_python) / 10


@pytest.mark.parametrize("rom", ["tpwl", "opinf"])
def test_units_of_fields_inputs_and_time_do_not_matter_to_a_rival(rom):
    fom = nlmm.load_model("tubular_reactor", size=12, Da=0.1)
    errors = []
    for seed, second, volt in [(1, 1.0, 1.0), (2, 1e-6, 1e9), (3, 1e7, 1e-8)]:
        model = in_other_units(fom, seed, second)
        B = {coefficient: part / volt for coefficient, part in model.affine["B"].items()}
        model = nlmm.MatrixModel(**model.parts() | {"B": B})
        signal = f"{volt} * (1 - sin({second} * t) / 9)"
        run = {"train": signal, "t_end": 2 / second, "dt": 0.02 / second}
        errors.append(error(model, nlmm.reduce(model, "pod", r_defl=3, rom=rom, **run), **run))
    # The unscaled ROM is kept where it is the better one, so some units give a smaller error.
    assert max(errors) < min(10 * min(errors), 1e-2)


def test_tpwl_copes_with_algebraic_equations_and_operator_inference_refuses_them():
    run = {"train": "sin(5*t)", "t_end": 1, "dt": 0.02}
    for fom in (driven_boundary(), stokes()):
        galerkin, tpwl = (
            nlmm.reduce(fom, "pod", r_defl=8, rom=rom, **run) for rom in ("galerkin", "tpwl")
        )
        assert error(galerkin, tpwl, **run) < 1e-6
        with pytest.raises(nlmm.InputError, match="E is singular"):
            nlmm.reduce(fom, "pod", rom="opinf", **run)


def test_classical_deim_is_pymors():
    deim = pytest.importorskip("pymor.algorithms.ei").deim
    space = pytest.importorskip("pymor.vectorarrays.numpy").NumpyVectorSpace(50)
    fom = nlmm.load_model("chafee_infante", size=50)
    run = {"train": "1 + sin(3 * t)", "t_end": 2, "dt": 0.02}
    rom = nlmm.reduce(fom, "pod", rom="classical_deim", r_defl=5, stabilize=False, **run)
    V, u = basis_of(rom), np.zeros(1)
    states = nlmm.simulate(fom, run["train"], 2, 0.02, states=True).x.values

    def nonlinear(x):
        return fom.rhs(x, u) - fom.A @ x

    snapshots = space.from_numpy(np.transpose([nonlinear(x) for x in states]))
    points, modes, _ = deim(snapshots, modes=5)
    U, q = modes.to_numpy(), np.array([3, -1, 0.5, 0.2, 0.1])
    interpolated = U @ np.linalg.solve(U[points], nonlinear(V @ q)[points])
    assert rom.rhs(q, u) == pytest.approx(V.T @ (fom.A @ V @ q + interpolated), rel=1e-6)
    assert rom.terms[0].n_points == 5
