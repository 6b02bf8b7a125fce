"""CasADi's functions give a model's own values, and its integrators the model's runs."""

import runpy

import casadi
import numpy as np
import pytest
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense
from nlmm.export import casadi_equations
from nlmm.expressions.operations import FUNCTIONS, OPERATIONS, operand_count

from cases import ROOT

TABLES = [
    "interp(a, [0, 0.3, 0.5], [1, 3, 2])",
    "interp(a, b, [0, 0.6], [0.2, 0.4, 1], [[1, 2, 0], [3, -1, 5]])",
    "spline(a, [0.3, 0.4], [[2], [1], [3]])",
    "spline(a, [0, 0.4, 0.6], [[2, -1], [1, 4]])",
]


def calls():
    named = {*casadi_equations.OPERATIONS} & {*FUNCTIONS}
    texts = [f"{name}({', '.join('abc'[: operand_count(name)])})" for name in sorted(named)]
    texts = [text.replace("acosh(a", "acosh(a + 1") for text in texts]
    return [*texts, *TABLES, "a * b - a / b + a**b + (a < b) + (a <= c) + (a == b) + cbrt(-a)"]


def test_every_operation_has_its_value():
    assert {*casadi_equations.OPERATIONS} == {*OPERATIONS} - {"finite_product"}
    one, texts = np.eye(6), calls()
    arguments = {"a": one, "b": one[::-1], "c": np.roll(one, 1, axis=0)}
    places = np.split(np.eye(6 * len(texts)), len(texts), axis=1)
    terms = [nlmm.Term(text, arguments, into) for text, into in zip(texts, places, strict=True)]
    model = nlmm.MatrixModel(-one, output_terms=terms)
    x = np.array([0.05, 0.3, 0.35, 0.45, 0.7, 0.9])
    y = nlmm.to_casadi(model)(x=x)["y"].full().ravel()
    assert y == pytest.approx(model.output(x, np.zeros(0)), rel=1e-12)


def rod(n, capacity="c"):
    one = sp.eye_array(n, format="csr")
    gradient = one[1:] - one[:-1]
    arguments = {"T": abs(gradient) / 2, "dT": gradient}
    conduction = nlmm.Term("-k * interp(T, [0, 0.4, 1], [1, 2, 4]) * dT", arguments, gradient.T)
    loss = nlmm.Term("-T**3", {"T": one}, one, inputs={"T": np.outer(np.ones(n), [0, -1])})
    return nlmm.MatrixModel(
        E={"1": one, capacity: gradient.T @ gradient},
        B={"sqrt(k)": np.eye(n, 2)},
        C=np.eye(1, n),
        quadratic=sp.coo_array((np.full(n, -0.1), (range(n), (n + 1) * np.arange(n)))),
        nonlinear=[conduction, loss],
        output_terms=[nlmm.Term("u1 * T**2", {"T": one}, np.ones((1, n)))],
        mu={"k": 2, "c": 0.1},
    )


def rod_rom(capacity="c"):
    fom = rod(30, capacity)
    return nlmm.reduce(fom, "pod", r_defl=5, rom="deim", train=[[1, 0.2]], t_end=2, dt=0.1)


@pytest.mark.parametrize("make", [rod_rom, lambda: rod(300)], ids=["dense", "sparse"])
def test_values_and_derivatives_at_other_parameters(make):
    model = make()
    f = nlmm.to_casadi(model)
    assert (f.name_in(), f.name_out()) == (["x", "u", "p"], ["ode", "y"])
    x, u, p = np.linspace(0.1, 0.9, model.n_states), np.array([1.0, 0.3]), [3, 0.4]
    moved = model.at({"k": 3, "c": 0.4})
    ode, y = f(x, u, p)
    assert moved.E @ ode.full().ravel() == pytest.approx(moved.rhs(x, u), abs=1e-10)
    assert y.full().ravel() == pytest.approx(moved.output(x, u))
    J = f.factory("J", ["x", "u", "p"], ["jac:ode:x"])(x, u, p).full()
    assert np.abs(moved.E @ J - dense(moved.jacobian(x, u))).max() < 1e-9


def test_a_rom_takes_sx_and_comes_back():
    rom = rod_rom(0.1)
    f = nlmm.to_casadi(rom)
    back = nlmm.from_casadi(f.expand(), mu=rom.mu)
    x, u = np.linspace(0.1, 0.9, rom.n_states), np.array([1.0, 0.3])
    assert back.mu == rom.mu
    assert rom.E @ back.rhs(x, u) == pytest.approx(rom.rhs(x, u))


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@pytest.mark.parametrize(
    "E",
    [
        {"c": np.diag([0.0, 2, 1])},
        np.array([[0.0, 0, 0], [1, 0, 0], [1, 3, 0]]),
        np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 2]]),
    ],
    ids=["zero rows and columns", "in other places", "a floating capacitor"],
)
def test_idas_integrates_a_model_with_a_singular_mass(E):
    diode = nlmm.Term("expm1(v)", {"v": [[1, 0, -1]]}, [[-1], [0], [1]])
    A = [[-2, 0, 0.5], [0.5, -1, 0.3], [0, 1, -3]]
    model = nlmm.MatrixModel(A, [1, 0, 0.5], np.eye(3), E=E, nonlinear=[diode], mu={"c": 1})
    f = nlmm.to_casadi(model)
    assert (f.numel_in("x"), f.numel_in("z")) == (2, 1)
    symbols = {name: casadi.SX.sym(name, f.numel_in(name)) for name in f.name_in()}
    results = f(**symbols)
    dae = symbols | {"ode": results["ode"], "alg": results["alg"]}
    end = casadi.integrator("idas", "idas", dae, 0, 1, {"reltol": 1e-9})(u=0.5, p=0.5)
    y = f(x=end["xf"], z=end["zf"], u=0.5, p=0.5)["y"].full().ravel()
    run = nlmm.simulate(model, 0.5, t_end=1, dt=0.0005, scheme="bdf2", mu={"c": 0.5})
    assert y == pytest.approx(run.y.values[-1], abs=2e-5)


def test_a_model_that_is_code_is_refused():
    with pytest.raises(nlmm.InputError, match="a FunctionModel cannot be written in CasADi"):
        nlmm.to_casadi(nlmm.FunctionModel(lambda x, u: -x, 1, 0))


@pytest.mark.slow
def test_the_example_steers_the_full_model_to_its_target_along_the_limit(tmp_path):
    example = runpy.run_path(str(ROOT / "examples/predictive_control.py"))
    core, corner = example["main"](tmp_path / "control.png").measured.T
    assert core[-1] == pytest.approx(example["TARGET"], abs=1)
    assert (corner - core).max() == pytest.approx(example["LARGEST_DIFFERENCE"], abs=2)
    assert (tmp_path / "control.png").stat().st_size > 10_000
