"""Algorithm 1 and its strategies."""

import numpy as np
import pytest

import nlmm

from cases import as_functions, basis_of, error, largest_angle, linear_model, training

RAW = {"svd": False}  # the columns as computed, scaled to length one


def columns(fom, generators, **options):
    return basis_of(nlmm.reduce(fom, "nlmm", generators=generators, **options))


def scalar(expression, copies=2):
    one = np.eye(copies)
    return nlmm.MatrixModel(
        0 * one, np.ones(copies), nonlinear=[nlmm.Term(expression, {"x": one}, one)]
    )


@pytest.fixture(scope="module")
def fom():
    return nlmm.load_model("chafee_infante", size=30)


@pytest.mark.parametrize(
    ("generator", "x", "rate"),
    [
        ({"kind": "linear", "shift": 2, "x0": 0.1}, 0.1 * np.e**2, 0.2 * np.e**2),
        ({"kind": "zero", "x0": 0.7}, 0.7, 0),
        ({"kind": "nonlinear", "rate": "-x**2", "x0": 1}, 0.5, -0.25),
        ({"kind": "table", "x": 0.3, "rate": 2}, 0.3, 2),
    ],
)
def test_a_column_solves_the_papers_equation(fom, generator, x, rate):
    rom = nlmm.reduce(fom, "nlmm", generators=generator | {"input": "x**2"}, times=[1])
    v = basis_of(rom)[:, 0] * rom.info["singular_values"][0]
    residuals = [fom.rhs(w * x, np.array([x**2])) - fom.E @ w * rate for w in (v, -v)]
    assert np.abs(residuals).max(axis=1).min() < 1e-7


@pytest.mark.parametrize("moments", [1, 3])
def test_on_a_linear_model_it_spans_the_rational_krylov_space(moments):
    lti, shifts, direction = linear_model(), [0.5, 30, 2 + 9j], [1, -2]
    generator = {"kind": "linear", "shift": shifts, "x0": 0.3, "directions": [direction]}
    krylov = nlmm.reduce(lti, "krylov", shifts=shifts, directions=[direction], moments=moments)
    assert krylov.n_states == 4 * moments
    assert largest_angle(columns(lti, generator, moments=moments), basis_of(krylov)) < 1e-6


def test_log_spaced_shifts():
    lti = linear_model(m=1)
    ours = columns(lti, {"kind": "log_spaced", "between": [1, 100], "count": 3, "x0": 1})
    assert largest_angle(ours, basis_of(nlmm.reduce(lti, "krylov", shifts=[1, 10, 100]))) < 1e-9


def test_shifts_and_directions_from_irka():
    lti = linear_model()
    ours = columns(lti, {"kind": "irka", "order": 4, "x0": 1})
    assert largest_angle(ours, basis_of(nlmm.reduce(lti, "irka", order=4))) < 1e-8


def test_zero_generators_give_steady_states():
    lti = linear_model()
    ours = columns(lti, {"kind": "zero", "x0": 2, "directions": [[1, 0], [0, 1]]})
    assert largest_angle(ours, np.linalg.solve(lti.A, lti.B)) < 1e-9


def test_a_table_from_a_file(fom, tmp_path):
    (tmp_path / "g.csv").write_text("x,rate,u\n0.5,1,0.5\n1,3,1\n")
    by_hand = [{"kind": "linear", "shift": s, "x0": x} for s, x in ((2, 0.5), (3, 1))]
    from_file = columns(fom, {"kind": "table", "file": tmp_path / "g.csv"})
    assert largest_angle(from_file, columns(fom, by_hand)) < 1e-8


def test_a_complex_shift_is_solved_in_complex_arithmetic(fom):
    generator, z = {"kind": "linear", "shift": "1+2j", "x0": 0.8}, np.zeros(30, complex)
    for _ in range(20):
        J = fom.A.toarray() - np.diag(3 * z**2 + 1 + 2j)
        z -= np.linalg.solve(J, fom.A @ z - z**3 + fom.B @ [0.8] - (1 + 2j) * z)
    for model in (fom, as_functions(fom)):
        assert largest_angle(columns(model, generator), np.column_stack([z.real, z.imag])) < 1e-8
    with pytest.raises(nlmm.InputError, match="complex arithmetic"):
        columns(scalar("-abs(x)"), generator)


@pytest.mark.parametrize(
    "options",
    [{"guess": "zero"}, {"guess": "linearised"}, {"guesses": np.ones(30)}, {"solver": "scipy"}],
    ids=str,
)
def test_guesses_and_solvers_find_the_same_columns(fom, options):
    generator, points = {"kind": "linear", "shift": 3, "x0": 0.2}, {"times": [0, 0.4, 0.8]} | RAW
    assert columns(fom, generator, **points, **options) == pytest.approx(
        columns(fom, generator, **points), abs=1e-7
    )


def test_without_a_jacobian(fom):
    generator = {"kind": "linear", "shift": [1, 9], "x0": 1}
    for sparsity in (False, True):
        ours = columns(as_functions(fom, False, sparsity), generator, **RAW)
        assert ours == pytest.approx(columns(fom, generator, **RAW), abs=1e-8)


def test_a_point_at_zero_takes_the_limit():
    lti = linear_model(m=1)
    at_zero, near = (
        columns(lti, {"kind": "linear", "shift": 1, "offset": 0.3, "x0": x0, "input": "x + 1"})
        for x0 in (0, 1e-9)
    )
    assert largest_angle(at_zero, near) < 1e-6


def test_what_the_svd_sees_is_an_option(fom):
    generator, sums = {"kind": "zero", "x0": [0.5, 2]}, {}
    for form in ("v", "z", "unit"):
        sigma = nlmm.reduce(fom, "nlmm", generators=generator, columns=form).info["singular_values"]
        sums[form] = np.sum(sigma**2)
    v = [
        nlmm.reduce(fom, "nlmm", generators=generator | {"x0": x}).info["singular_values"][0]
        for x in (0.5, 2)
    ]
    assert sums == pytest.approx(
        {"v": v[0] ** 2 + v[1] ** 2, "z": v[0] ** 2 / 4 + 4 * v[1] ** 2, "unit": 2}
    )


def test_where_plain_newton_fails_a_fallback_solves_the_point():
    rom = nlmm.reduce(scalar("-atan(x - 9)"), "nlmm", generators={"kind": "zero", "x0": 0.1})
    assert rom.info["points"]["strategy"][0] in ("damped", "continuation")
    assert rom.info["singular_values"][0] * 0.1 == pytest.approx((9 + np.tan(0.1)) * 2**0.5)


def test_a_point_without_a_solution_is_left_out_and_reported():
    with pytest.warns(nlmm.Notice, match="1 of 2 collocation points failed"):
        rom = nlmm.reduce(scalar("-tanh(x)"), "nlmm", generators={"kind": "zero", "x0": [0.5, 2]})
    assert rom.n_states == 1 and rom.info["points"]["converged"].tolist() == [True, False]
    with pytest.raises(nlmm.NumericalError, match="Newton failed at every one"):
        columns(scalar("-tanh(x)"), {"kind": "zero", "x0": 2})


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
def test_the_reactor_is_reduced_about_its_initial_state():
    fom, run = nlmm.load_model("tubular_reactor", size=30), training("tubular_reactor", t_end=3)
    generator = {"kind": "log_spaced", "between": [0.3, 100], "count": 8, "x0": 1}
    rom = nlmm.reduce(fom, "nlmm", r_defl=16, generators=generator, moments=3, columns="unit")
    assert np.array_equal(rom.reconstruct(rom.x0), fom.x0) and error(fom, rom, **run) < 1e-3
