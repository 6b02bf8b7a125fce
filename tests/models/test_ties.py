"""Jacobians at ties, in NumPy and in the compiled machine. The export's tests have those in C."""

import numpy as np
import pytest
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense

from tied_terms import N, cancelling_terms

STORAGES = pytest.mark.parametrize("stored", [np.array, sp.csr_array], ids=["numpy", "kernel"])


@STORAGES
@pytest.mark.parametrize("seed", range(25))
def test_terms_that_cancel_have_slopes_that_cancel(seed, stored):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((N, N))
    model = nlmm.MatrixModel(stored(A), C=np.eye(N), nonlinear=cancelling_terms(rng, stored))
    for x in [np.zeros(N), rng.standard_normal(N), *rng.integers(-1, 2, (4, N)) * 1.0]:
        assert model.rhs(x, np.zeros(0)) == pytest.approx(A @ x, abs=1e-12)
        assert dense(model.jacobian(x, np.zeros(0))) == pytest.approx(A, abs=1e-12)


@pytest.mark.filterwarnings("ignore:.*does not use it")
@pytest.mark.parametrize("seed", range(6))
def test_the_same_holds_for_inputs_and_outputs(seed):
    rng = np.random.default_rng(seed)
    one = np.eye(N)
    of_inputs = cancelling_terms(rng, np.array, through="inputs")
    of_states = cancelling_terms(rng, np.array)
    model = nlmm.MatrixModel(-one, one, one, nonlinear=of_inputs, output_terms=of_states)
    for point in [np.zeros(N), *rng.integers(-1, 2, (3, N)) * 1.0]:
        linear = model.linearize(point, point)
        assert pytest.approx(one, abs=1e-12) == linear.B
        assert pytest.approx(one, abs=1e-12) == linear.C


def slopes_at_zero(text, stored):
    term = nlmm.Term(text, {"x": stored([[1.0, 0]]), "y": stored([[0, 1.0]])}, stored([[1.0], [0]]))
    model = nlmm.MatrixModel(stored(np.zeros((2, 2))), C=np.eye(2), nonlinear=[term], mu={"k": 0})
    return dense(model.jacobian(np.zeros(2), np.zeros(0)))[0].tolist()


@STORAGES
@pytest.mark.parametrize(
    ("text", "slopes"),
    [
        ("sign(x) * (1 - exp(-abs(x)))", [1, 0]),
        ("where(x == 0, 1 - x / 2, x / expm1(x)) * (1 + y)", [-0.5, 1]),
        ("s = where(x == 0, 1, x); where(x == 0, 1, sin(s) / s) * y", [0, 1]),
        ("where(x > 0, x**2 * log(x), 0) + y", [0, 1]),
        ("where(k > 0, 2 * x, 3 * x) + abs(y)", [3, 0]),
        ("max(x, y)", [0.5, 0.5]),
        ("interp(x, [-1, 0, 1], [0, 1, 4]) + sign(x) * y", [2, 0]),
    ],
)
def test_slopes_beside_branches_without_a_value_and_at_true_kinks(text, slopes, stored):
    assert slopes_at_zero(text, stored) == slopes


def test_at_true_kinks_a_rom_has_the_projected_jacobian():
    one = np.eye(8)
    diodes = nlmm.Term("max(v, 0)", {"v": one[1:] - one[:-1]}, (one[:-1] - one[1:]).T)
    model = nlmm.MatrixModel(-one, one[0], nonlinear=[diodes])
    V = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 3)))[0]
    reduced = model.projected(V, V).jacobian(np.zeros(3), np.zeros(1))
    assert reduced == pytest.approx(V.T @ model.jacobian(np.zeros(8), np.zeros(1)) @ V)
