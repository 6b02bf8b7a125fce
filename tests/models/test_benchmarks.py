"""The contract of every benchmark. Each comparison is relative, so that units do not matter."""

import functools

import numpy as np
import pytest
import scipy.linalg

import nlmm
from nlmm.arrays import dense
from nlmm.benchmarks._parts import benchmark, names
from nlmm.simulation.signals import as_signal

from cases import ROOT, SMALL_SIZES, outputs, rel_change, training

WITH_REFERENCE = sorted(path.stem for path in (ROOT / "tests/reference").glob("*.csv"))
SIZES = SMALL_SIZES | {"heat_2d": 4, "flame": 3, "beam": 4, "heat_3d": 2, "cavity": 3}  # or else 12
MARKS = dict.fromkeys(["power_module", "rectifier", "rubber_cantilever"], pytest.mark.slow)

# Such small models and ROMs are inaccurate, and are told so.
pytestmark = pytest.mark.filterwarnings("ignore::nlmm.Notice")


@pytest.fixture(params=[pytest.param(name, marks=MARKS.get(name, ())) for name in names()])
def name(request):
    return request.param


@functools.cache
def small(name):
    return nlmm.load_model(name, size=SIZES.get(name, 12))


@functools.cache
def visited(name):
    """The states of the small model's training run."""
    run = training(name)
    return nlmm.simulate(small(name), run["train"], run["t_end"], run["dt"], states=True).x.values


def state_sizes(name):
    """How far each state's field moves in training."""
    fields = small(name).fields
    moved = np.abs(visited(name) - visited(name)[0]).max(axis=0)
    return np.repeat([part.max() for part in np.split(moved, np.cumsum(fields)[:-1])], fields)


def random_state(name):
    rng, model = np.random.default_rng(0), small(name)
    x = visited(name)[-1] + 0.05 * state_sizes(name) * rng.random(model.n_states)
    run = training(name)
    u = as_signal(run["train"], model.n_inputs)(0.1 * run["t_end"])
    return x, u + 0.05 * rng.random(model.n_inputs)


def test_the_catalogue():
    assert len(WITH_REFERENCE) == 8
    assert set(WITH_REFERENCE) < set(names()) and len(names()) == 20


def test_the_experiment_has_an_unseen_input(name):
    experiment = benchmark(name).EXPERIMENT
    assert experiment["test"]["unseen"] != experiment["train"]
    assert len(experiment["test"]["unseen"]) == small(name).n_inputs


def test_each_constant_is_free_and_changes_the_equations(name):
    model, (x, u) = small(name), random_state(name)
    given = benchmark(name).Parameters().model_dump(exclude={"size"})
    assert model.mu and model.mu.items() >= {k: v for k, v in given.items() if k != "a"}.items()
    for constant, value in model.mu.items():
        other = model.at({constant: 1.5 * value})
        assert (other.rhs(x, u) != model.rhs(x, u)).any() or abs(other.E - model.E).max() > 0


def test_parameters_set_the_defaults_of_mu():
    built = nlmm.load_model("heat_transfer", size=5, rho=2000, a=[30, -0.1])
    assert (built.mu["rho"], built.mu["a0"], built.mu["a1"]) == (2000, 30, -0.1)
    assert "a2" not in built.mu


def test_its_parts_have_names_and_its_states_have_places(name):
    assert set(small(name).labels) >= {"input_names", "output_names", "field_names", "points"}


@pytest.mark.parametrize("name", WITH_REFERENCE)
def test_outputs_agree_with_independent_code(name):
    reference = np.loadtxt(ROOT / "tests/reference" / f"{name}.csv", delimiter=",", skiprows=1)
    y = outputs(
        nlmm.load_model(name, **({"size": 40} if name == "heat_2d" else {})), **training(name)
    )
    difference = np.abs(y[:: (len(y) - 1) // 100] - reference[:, 1:]).max(axis=0)
    assert (difference <= 1e-7 * np.abs(reference[:, 1:]).max(axis=0)).all()


def test_each_row_of_the_jacobian_agrees_with_differences(name):
    model, (x, u) = small(name), random_state(name)
    steps = 1e-6 * state_sizes(name)
    expected = dense(model.jacobian(x, u)) * steps
    columns = [model.rhs(x + step, u) - model.rhs(x - step, u) for step in np.diag(steps)]
    mismatch = np.abs(np.transpose(columns) / 2 - expected).max(axis=1)
    assert (mismatch <= 1e-7 * np.abs(expected).max(axis=1)).all()


def test_arguments_are_left_unchanged(name):
    model, (x, u) = small(name), random_state(name)
    first, J = model.rhs(x, u), model.jacobian(x, u)
    kept = first.copy(), J.copy()
    model.output(x, u), model.rhs(2 * x, u), model.jacobian(2 * x, u)
    assert all(map(np.array_equal, (x, u), random_state(name)))
    assert np.array_equal(first, kept[0]) and abs(J - kept[1]).max() == 0


@pytest.mark.parametrize("projection", ["descriptor", "explicit"])
def test_a_full_rank_projection_is_the_fom(name, projection):
    fom, run = small(name), training(name)
    if projection == "explicit" and not dense(fom.E).any(axis=1).all():
        pytest.skip("a singular E has no explicit form")

    def random_basis(fom):
        rng = np.random.default_rng(1)
        return scipy.linalg.block_diag(*(rng.standard_normal((k, k)) for k in fom.fields))

    rom = nlmm.reduce(fom, random_basis, projection=projection)
    assert rel_change(outputs(fom, **run), outputs(rom, **run)) < 1e-8


def test_deim_at_all_points_is_galerkin(name):
    fom = small(name)
    textbook = training(name) | {"r_defl": 5, "stabilize": False}
    points = max(term.n_points for term in fom.terms)
    galerkin = nlmm.reduce(fom, "pod", **textbook)
    deim = nlmm.reduce(fom, "pod", rom="deim", deim_points=points, **textbook)
    x, u = random_state(name)
    expected = galerkin.rhs(galerkin.project(x), u)
    difference = deim.rhs(deim.project(x), u) - expected
    assert np.linalg.norm(difference) < 1e-8 * np.linalg.norm(expected)


def test_mistakes_name_the_nearest_valid_word():
    with pytest.raises(nlmm.InputError, match="did you mean 'burgers'"):
        nlmm.load_model("burger")
    with pytest.raises(nlmm.InputError, match="did you mean 'size'"):
        nlmm.load_model("burgers", sise=10)


def test_a_name_in_place_of_a_model_is_refused():
    with pytest.raises(nlmm.InputError, match="load_model"):
        nlmm.simulate("burgers", 1, t_end=1, dt=0.1)
