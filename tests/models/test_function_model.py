import numpy as np
import pytest

import nlmm
from nlmm.cli.check import describe

from cases import as_functions, error, laplacian, outputs, rel_l1, training

RUN = training("burgers", t_end=1)

pytestmark = pytest.mark.filterwarnings("ignore:the time step is too coarse")


@pytest.mark.parametrize(("jacobian", "sparsity"), [(True, False), (False, True), (False, False)])
def test_it_runs_and_reduces_as_the_matrices_do(jacobian, sparsity):
    matrices = nlmm.load_model("burgers", size=70)
    functions = as_functions(matrices, jacobian, sparsity)
    assert error(matrices, functions, **RUN) < 1e-9
    roms = [nlmm.reduce(fom, "pod", r_defl=6, **RUN) for fom in (matrices, functions)]
    assert error(*roms, **RUN) < 1e-8


def test_colouring_needs_three_calls_for_a_tridiagonal_jacobian():
    L, calls, x = laplacian(500), [], np.linspace(0, 1, 500)
    model = nlmm.FunctionModel(lambda x, u: calls.append(1) or L @ x - x**3, 500, 1, sparsity=L)
    J = model.jacobian(x, np.zeros(1))
    assert len(calls) == 1 + 3
    assert np.abs((J - L).toarray() + np.diag(3 * x**2)).max() < 1e-6


def test_a_nonlinear_output_and_a_function_that_works_in_place():
    def f(x, u):
        x *= -1
        return x

    model = nlmm.FunctionModel(f, 2, 1, output=lambda x: x @ x, x0=[3, 4])
    y = outputs(model, 0, 1, 0.1, scheme="radau")
    assert rel_l1(25 * np.exp(-2 * np.linspace(0, 1, 11))[:, None], y) < 1e-8


def test_a_wrong_jacobian_is_found(capsys):
    L = 1e3 * laplacian(20).toarray()

    def model(factor):
        return nlmm.FunctionModel(
            lambda x, u: L @ x - x**3, 20, 1, jacobian=lambda x, u: L - np.diag(factor * x**2)
        )

    describe("right", model(3))
    assert "agrees" in capsys.readouterr().out
    with pytest.raises(nlmm.InputError, match="Jacobian disagrees"):
        describe("wrong", model(2))


def test_deim_says_what_it_needs():
    with pytest.raises(nlmm.InputError, match="deim needs a MatrixModel.*restrict"):
        nlmm.reduce(as_functions(nlmm.load_model("burgers", size=9)), "pod", rom="deim", **RUN)


def test_an_error_in_a_users_file_names_its_line(tmp_path):
    (tmp_path / "m.py").write_text("def build():\n    return 1 / 0\n")
    with pytest.raises(nlmm.InputError, match="m.py, line 2: ZeroDivisionError"):
        nlmm.load_model(f"{tmp_path}/m.py:build")


def test_a_users_file_is_found_from_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "m.py").write_text("import nlmm\nbuild = lambda: nlmm.MatrixModel([[-2]], [1])\n")
    assert nlmm.load_model("~/m.py:build").A.tolist() == [[-2]]


def test_parameters_reach_every_function_and_the_rom(tmp_path):
    L = laplacian(5).toarray()
    model = nlmm.FunctionModel(
        lambda x, u, mu: mu["k"] * L @ x + u,
        5,
        1,
        jacobian=lambda x, u, mu: mu["k"] * L,
        output=lambda x, u, mu: [mu["c"] * x[0] * u[0]],
        E={1: np.eye(5), "c": np.ones((5, 5))},
        mu={"k": 1, "c": 2},
        input_names=["power"],
    )
    V, x0, q, u = np.eye(5)[:, :2], np.arange(1.0, 6), np.array([1.0, 2]), np.array([3.0])
    model.starting_at(x0).projected(V, V).at({"k": 4}).save(tmp_path / "rom.npz")
    rom = nlmm.load_model(tmp_path / "rom.npz", fom=model).at({"c": 5})
    assert rom.rhs(q, u) == pytest.approx((4 * L @ (x0 + V @ q) + 3)[:2])
    assert rom.jacobian(q, u) == pytest.approx(4 * L[:2, :2])
    assert rom.E.tolist() == [[6, 5], [5, 6]] and rom.output(q, u) == [5 * 2 * 3]
    assert rom.input_names == ("power",) and model.mu == {"k": 1, "c": 2}


def test_an_output_gets_only_the_arguments_that_it_needs():
    def output_of(h):
        model = nlmm.FunctionModel(lambda x, u: -x, 1, 1, output=h)
        return model.output(np.array([2.0]), np.array([3.0]))[0]

    assert output_of(lambda x, u: x * u) == 6
    assert output_of(lambda x, gain=10: gain * x) == 20
    assert output_of(np.square) == 4
    with pytest.raises(nlmm.InputError, match=r"called as f\(x, u, mu\)"):
        nlmm.FunctionModel(lambda x, u: -x, 1, 1, mu={"k": 1})


def test_rescaling_a_function_changes_only_the_units():
    model = as_functions(nlmm.load_model("burgers", size=9))
    d, r = np.geomspace(1e-6, 1e6, 9), np.geomspace(1e3, 1e-3, 9)
    assert error(model, model.rescaled(d, r), **RUN) < 1e-7
