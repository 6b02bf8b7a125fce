"""Transfer functions and poles: in any units, and with algebraic equations."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from linear_cases import driven_boundary, heated_rod, in_other_units, oscillators, stokes

import nlmm
from nlmm.analysis.spectrum import frequency_range, unstable_pole
from nlmm.analysis.transfer import PoleError, Resolvent
from nlmm.arrays import dense

MODELS = {
    "rod": heated_rod(),
    "insulated": heated_rod(loss=0.0),
    "oscillators": oscillators(),
    "index 1": driven_boundary(),
    "index 2": stokes(),
}


def finite_poles(model):
    poles = scipy.linalg.eigvals(dense(model.A), dense(model.E))
    return poles[np.abs(poles) < 1e9]


@pytest.mark.parametrize("name", MODELS)
def test_the_transfer_function_and_its_moments_in_any_units(name):
    model, s = MODELS[name], 2 + 3j
    E, A, B, C = (dense(matrix) for matrix in (model.E, model.A, model.B, model.C))
    X = np.linalg.solve(s * E - A, B)
    expected = np.array([C @ X, -C @ np.linalg.solve(s * E - A, E @ X)])
    for seed in range(5):
        scaled = in_other_units(model, seed)
        assert nlmm.moments(scaled, s, 2) == pytest.approx(expected, rel=1e-9, abs=1e-14)
        assert nlmm.transfer_function(scaled, s) == pytest.approx(expected[:1], rel=1e-9, abs=1e-14)


@pytest.mark.parametrize("name", MODELS)
def test_the_frequency_range_is_that_of_the_finite_poles_in_any_units(name):
    sizes = np.abs(finite_poles(MODELS[name]))
    expected = np.array([sizes[sizes > 1e-8].min(), sizes.max()])
    for seed, second in enumerate([1, 1e-9, 1e7, 1, 1]):
        found = frequency_range(in_other_units(MODELS[name], seed, time=second))
        assert np.abs(np.log(found / (second * expected))).max() < np.log(1.6)


def test_a_penalty_is_no_pole_and_no_frequency():
    rod = heated_rod()
    A = rod.A.tolil()
    A[0, 0] = -1e30
    B = 1e30 * np.eye(rod.n_states)[0]
    penalised = nlmm.MatrixModel(A, B, rod.C, E=rod.E)
    held = driven_boundary()
    points = [0, 5j]
    assert nlmm.transfer_function(penalised, points)[:, 0] == pytest.approx(
        nlmm.transfer_function(held, points)[:, 0], 1e-10
    )
    assert frequency_range(penalised) == pytest.approx(frequency_range(held), 0.1)


@pytest.mark.parametrize("name", MODELS)
def test_the_neighbourhood_of_a_pole_is_no_pole_in_any_units(name):
    poles = finite_poles(MODELS[name])
    pole = 0.0 if name == "insulated" else poles[np.abs(poles).argmax()]
    for seed in range(5):
        resolvent = Resolvent(in_other_units(MODELS[name], seed))
        assert resolvent.unless_pole(pole + 1e-8 * (1 + abs(pole))) is not None


def test_a_pole_is_recognised_in_any_units():
    for seed in range(5):  # zero is the only pole that is known to the last digit
        resolvent = Resolvent(in_other_units(MODELS["insulated"], seed))
        with pytest.raises(PoleError, match="s = 0 is a pole"):
            resolvent(0.0)
        assert 0 < resolvent.near(0.0)[0] < 1e-3


def test_a_singular_pencil_is_not_blamed_on_the_shift():
    model = nlmm.MatrixModel([[-1, 1, 1], [1, 0, 0], [2, 0, 0]], [1, 0, 0], E=np.diag([1, 0, 0]))
    with pytest.raises(nlmm.NumericalError, match="singular for every s"):
        nlmm.transfer_function(model, 1j)


@pytest.mark.parametrize("name", ["rod", "oscillators", "index 1", "index 2"])
def test_a_stable_model_has_no_unstable_pole(name):
    assert unstable_pole(in_other_units(MODELS[name], 0)) is None


def test_unstable_and_marginal_poles_are_found():
    assert unstable_pole(heated_rod(loss=-3.0)) == pytest.approx(3)
    assert unstable_pole(heated_rod(loss=0.0)) == 0
    undamped, growing = oscillators(damping=0.0), oscillators(damping=-0.01)
    assert unstable_pole(undamped).real == pytest.approx(0, abs=1e-9)
    assert unstable_pole(growing).real > 0
    for model in (undamped, growing):
        assert np.abs(finite_poles(model) - unstable_pole(model)).min() < 1e-8


def test_a_model_without_dynamics_or_inputs():
    static = nlmm.MatrixModel([[-2]], [[1]], E=[[0]])
    assert nlmm.transfer_function(static, [0, 9j]).ravel() == pytest.approx(0.5)
    assert np.isfinite(frequency_range(static)).all()
    autonomous = nlmm.MatrixModel(-sp.eye_array(3), np.zeros((3, 0)), np.ones(3))
    assert nlmm.moments(autonomous, 1, 2).shape == (2, 1, 0)


def test_bad_arguments_and_overflow_are_named():
    lag = nlmm.MatrixModel([[-1e-9]], [[1]])
    with pytest.raises(nlmm.InputError, match="one number"):
        nlmm.moments(lag, [1, 2], 2)
    with pytest.raises(nlmm.InputError, match="count"):
        nlmm.moments(lag, 1, 2.5)
    with pytest.raises(nlmm.NumericalError, match="moment 34 .* overflows"):
        nlmm.moments(lag, 0, 50)
    root = nlmm.MatrixModel(
        [[-1]], [[1]], nonlinear=[nlmm.Term("sqrt(u1) * z + log(z)", {"z": [[1]]}, [[1]])]
    )
    with pytest.raises(nlmm.NumericalError, match="cannot be linearised at its initial state"):
        nlmm.transfer_function(root, 1j)
