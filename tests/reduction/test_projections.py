"""Each test basis has the property that it is chosen for."""

import numpy as np
import pytest
import scipy.linalg

import nlmm
from nlmm.analysis.projections import ORDER, OperatingPoint, lyapunov, projections, resolvent
from nlmm.analysis.scaling import Scaling
from nlmm.arrays import dense

from cases import largest_angle, linear_model


def at_rest(fom, dt=0.02, t_end=1.0):
    return OperatingPoint(fom, fom.x0, np.zeros(fom.n_inputs), (dt, t_end))


def random_basis(n, order):
    return np.linalg.qr(np.random.default_rng(1).standard_normal((n, order)))[0]


def test_adi_gives_the_product_with_the_solution_of_the_lyapunov_equation():
    fom, V = linear_model(), random_basis(30, 4)
    weights = np.linspace(1, 3, 30)
    point = at_rest(fom)
    W = lyapunov(point, Scaling(weights, weights)).test_basis(V)
    damped = np.linalg.solve(fom.E, fom.A) - 0.1 * np.eye(30)
    P = scipy.linalg.solve_continuous_lyapunov(damped.T, -np.diag(weights**2))
    assert pytest.approx(point.shift * P @ V, abs=1e-9) == fom.E.T @ W


@pytest.mark.parametrize("projection", [resolvent, lyapunov])
def test_how_the_equations_are_written_does_not_matter(projection):
    fom, V = linear_model(), random_basis(30, 4)
    random = np.random.default_rng(0)
    rows = random.permutation(np.diag(random.choice([-1, 1], 30) * np.geomspace(1e-9, 1e9, 30)))
    other = nlmm.MatrixModel(rows @ fom.A, rows @ fom.B, fom.C, E=rows @ fom.E)
    W, W_other = (projection(at_rest(m), Scaling.ones(30)).test_basis(V) for m in (fom, other))
    assert pytest.approx(W.T @ fom.A @ V, rel=1e-8) == W_other.T @ other.A @ V


def test_lyapunovs_rom_holds_where_galerkins_is_unstable():
    amplifier = np.kron(np.eye(10), [[-2, 100], [0, -3]])
    fom, V = nlmm.MatrixModel(amplifier, np.ones(20)), random_basis(20, 12)
    point = at_rest(fom)
    growth = {}
    for projection in projections(point, Scaling.ones(20), ["descriptor", "lyapunov"]):
        rom = fom.projected(V, projection.test_basis(V))
        growth[projection.name] = scipy.linalg.eigvals(dense(rom.A), dense(rom.E)).real.max()
    assert growth["lyapunov"] < 0.1  # the damping that makes every integral exist: 0.1 / t_end
    assert growth["descriptor"] > 10


def test_only_a_mechanical_model_has_a_second_order_form():
    chain, plain = nlmm.load_model("spring_chain", size=10), linear_model()
    found = list(projections(at_rest(chain), Scaling.ones(chain.n_states)))
    assert tuple(projection.name for projection in found) == ORDER
    V, W = found[1].form.bases(random_basis(chain.n_states // 2, 3), rate=5.0)
    assert largest_angle(found[1].test_basis(V), W) < 1e-12
    assert "second_order" not in [one.name for one in projections(at_rest(plain), Scaling.ones(30))]


def test_an_unstable_model_has_no_lyapunov_test_basis():
    fom = nlmm.MatrixModel(np.diag([1.0, -1.0]), np.ones(2))
    with pytest.raises(nlmm.NumericalError, match="stable at its start"):
        lyapunov(at_rest(fom), Scaling.ones(2)).test_basis(np.ones((2, 1)))
