"""The contract of every benchmark."""

import numpy as np
import pytest

import nlmm
from nlmm.benchmarks._parts import names

from cases import ROOT, error, jacobian_mismatch, outputs, rel_l1, training


@pytest.fixture(params=names())
def name(request):
    return request.param


@pytest.fixture
def small(name):
    return nlmm.load_model(name, size=4 if name == "heat_2d" else 12)


def random_state(model):
    rng = np.random.default_rng(0)
    return model.x0 + 0.05 * rng.random(model.n_states), rng.random(model.n_inputs)


def random_basis(fom):
    return np.random.default_rng(1).standard_normal((fom.n_states, fom.n_states))


def test_there_are_eight():
    assert len(names()) == 8


def test_outputs_agree_with_independent_code(name):
    reference = np.loadtxt(ROOT / "tests/reference" / f"{name}.csv", delimiter=",", skiprows=1)
    y = outputs(
        nlmm.load_model(name, **({"size": 40} if name == "heat_2d" else {})), **training(name)
    )
    difference = np.abs(y[:: (len(y) - 1) // 100] - reference[:, 1:]).max(axis=0)
    assert (difference <= 1e-7 * np.abs(reference[:, 1:]).max(axis=0)).all()


def test_jacobian_agrees_with_differences(small):
    assert jacobian_mismatch(small, *random_state(small)) < 1e-7


def test_arguments_are_left_unchanged(small):
    x, u = random_state(small)
    first, J = small.rhs(x, u), small.jacobian(x, u)
    kept = first.copy(), J.copy()
    small.output(x, u), small.rhs(2 * x, u), small.jacobian(2 * x, u)
    assert all(map(np.array_equal, (x, u), random_state(small)))
    assert np.array_equal(first, kept[0]) and abs(J - kept[1]).max() == 0


@pytest.mark.parametrize("projection", ["descriptor", "explicit"])
def test_a_full_rank_projection_is_the_fom(name, small, projection):
    rom = nlmm.reduce(small, random_basis, projection=projection)
    assert error(small, rom, **training(name)) < 1e-8


def test_deim_at_all_points_is_galerkin(name, small):
    run = training(name)
    galerkin = nlmm.reduce(small, "pod", r_defl=5, **run)
    deim = nlmm.reduce(small, "pod", r_defl=5, rom="deim", deim_points=small.n_states, **run)
    assert rel_l1(outputs(galerkin, **run), outputs(deim, **run)) < 1e-8


def test_mistakes_name_the_nearest_valid_word():
    with pytest.raises(nlmm.InputError, match="did you mean 'burgers'"):
        nlmm.load_model("burger")
    with pytest.raises(nlmm.InputError, match="did you mean 'size'"):
        nlmm.load_model("burgers", sise=10)


def test_a_name_in_place_of_a_model_is_refused():
    with pytest.raises(nlmm.InputError, match="load_model"):
        nlmm.simulate("burgers", 1, t_end=1, dt=0.1)
