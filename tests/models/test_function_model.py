import numpy as np
import pytest

import nlmm
from nlmm.cli.check import describe

from cases import as_functions, error, laplacian, outputs, rel_l1, training

RUN = training("burgers", t_end=1)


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
