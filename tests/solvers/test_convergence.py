"""Newton's verdicts: no choice of units changes them, and no failure passes for a solution."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense
from nlmm.benchmarks._parts import benchmark
from nlmm.cost import measured
from nlmm.simulation.newton import Equation, Newton

from cases import as_functions, laplacian, outputs, rel_change, rel_l1

SCHEMES = ["implicit_euler", "bdf2", "bdf", "radau"]
ADAPTIVE = ["bdf", "radau"]
FORMS = ["dense", "sparse", "functions"]
SMALL_SIZES = {
    "fitzhugh_nagumo": 20,
    "rc_ladder": 30,
    "chafee_infante": 30,
    "burgers": 30,
    "heat_transfer": 30,
    "tubular_reactor": 15,
    "spring_chain": 15,
    "heat_2d": 6,
    "flame": 3,
    "beam": 6,
    "heat_3d": 3,
    "cavity": 3,
}


def in_form(model, form):
    """The same model without its fields, on one of the three ways that a model is stepped."""
    if form == "functions":
        return as_functions(model)
    stored = dense if form == "dense" else sp.csr_array
    terms = [
        nlmm.Term(
            term.expression,
            {name: stored(G) for name, G in term.arguments.items()},
            stored(term.into),
            offsets=term.offsets,
            inputs=term.inputs,
        )
        for term in model.nonlinear
    ]
    parts = {key: getattr(model, key) for key in ("B", "C", "D", "E", "constant", "x0", "mu")}
    return nlmm.MatrixModel(stored(model.A), **parts, nonlinear=terms)


def scalar(expression, x0=0.0, form="dense"):
    """x' = expression."""
    term = nlmm.Term(expression, {"x": [[1]]}, [[1]])
    return in_form(nlmm.MatrixModel([[0]], [[0]], [[1]], nonlinear=[term], x0=[x0]), form)


def euler_steps(f, x0, times, bracket):
    """Implicit Euler for x' = f(x, t), by bisection."""
    x = [x0]
    for t, dt in zip(times[1:], np.diff(times), strict=True):
        step = lambda z, t=t, dt=dt: z - x[-1] - dt * f(z, t)  # noqa: E731
        x.append(scipy.optimize.brentq(step, *bracket, xtol=1e-300, maxiter=2000))
    return np.array(x)[:, None]


def check_units(name, scheme, seed, steps):
    fom, experiment = nlmm.load_model(name, size=SMALL_SIZES[name]), benchmark(name).EXPERIMENT
    run = {"train": experiment["train"], "dt": experiment["dt"], "scheme": scheme}
    run["t_end"] = steps * run["dt"]
    expected = outputs(fom, **run)
    change = np.ptp(expected, axis=0)
    reached = change > 1e-15 * change.max()  # a wave may not have come to a sensor yet
    rng = np.random.default_rng(seed)
    for form in FORMS[seed % 3 :][:1] if scheme in ADAPTIVE else FORMS:
        exponents = rng.choice([-12, -12, -7, -3, 0, 5, 12, 12], (2, len(fom.fields)))
        scaled = fom.rescaled(*np.repeat(10.0**exponents, fom.fields, axis=1))
        y = outputs(in_form(scaled, form), **run)
        assert rel_change(expected[:, reached], y[:, reached]) < 1e-7, (form, exponents)


@pytest.mark.filterwarnings("ignore:E is singular")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", SMALL_SIZES)
def test_units_do_not_change_the_outputs(name, scheme):
    check_units(name, scheme, seed=len(name), steps=5 if scheme in ADAPTIVE else 60)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:E is singular")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", SMALL_SIZES)
def test_units_do_not_change_the_outputs_of_longer_runs(name, scheme):
    check_units(name, scheme, seed=len(name) + 1, steps=30 if scheme in ADAPTIVE else 300)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("big", "small"), [(1e5, 1e-3), (1e12, 1e-12), (1e-15, 1e-15)])
def test_a_large_state_does_not_spoil_a_small_one(form, big, small):
    term = nlmm.Term("-200 * z**3", {"z": [[0, 1 / small]]}, [[0], [small]])
    A = [[-1, 1], [0, -1]]  # the small state leaks into the large one
    model = nlmm.MatrixModel(A, [big, 200 * small], [0, 1 / small], nonlinear=[term], x0=[big, 0])
    f = lambda z, t: 200 * (1 + np.sin(5 * t)) - z - 200 * z**3  # noqa: E731
    expected = euler_steps(f, 0.0, np.linspace(0, 1, 101), (-9, 9))
    assert rel_l1(expected, outputs(in_form(model, form), "1 + sin(5*t)", 1, 0.01)) < 1e-9


@pytest.mark.parametrize(
    ("form", "scheme"),
    [
        ("dense", "implicit_euler"),
        ("functions", "bdf2"),
        ("sparse", "bdf"),
        pytest.param("dense", "radau", marks=pytest.mark.slow),
    ],
)
def test_a_tiny_state_that_blows_up_beside_a_large_one_is_an_error(form, scheme):
    term = nlmm.Term("x**2", {"x": [[0, 1e12]]}, [[0], [1e-12]])
    model = nlmm.MatrixModel(np.diag([-1, 0]), [1e5, 0], nonlinear=[term], x0=[1e5, 1e-12])
    with pytest.raises(nlmm.DivergedError, match=r"at t = (0\.[6-9]|1)"):
        nlmm.simulate(in_form(model, form), 1, 2, 0.1, scheme=scheme)


@pytest.mark.parametrize("form", FORMS)
def test_chatter_at_a_jump_is_no_solution(form):
    with pytest.raises(nlmm.DivergedError, match="t = 1.1"):
        nlmm.simulate(scalar("-sign(x)", 1.05, form), 0, 2, 0.1)


@pytest.mark.parametrize("form", FORMS)
def test_a_steep_saturation_is_solved_and_not_taken_for_noise(form):
    expected = euler_steps(lambda x, _: -np.tanh(1e3 * x), 1.05, np.linspace(0, 2, 21), (-2, 2))
    assert rel_l1(expected, outputs(scalar("-tanh(1000 * x)", 1.05, form), 0, 2, 0.1)) < 1e-10


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_state_moves_again_after_a_valve_has_closed(form, scheme):
    valve = nlmm.Term("-1e12 * u1 * (x - 1)", {"x": [[1, 0]]}, [[1], [0]])
    cubic = nlmm.Term("-x**3", {"x": [[0, 1]]}, [[0], [1]])
    model = nlmm.MatrixModel(
        np.zeros((2, 2)), [[0, 1], [0, 1]], [1, 0], nonlinear=[valve, cubic], x0=[1, 0]
    )
    u = ["heaviside(0.505 - t)", 1]
    y = outputs(in_form(model, form), u, 1, 0.01, scheme=scheme)
    assert y[-1, 0] == pytest.approx(1.5, abs=0.006)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_states_that_are_zero_or_only_rounding_converge(form, scheme):
    # The second state is driven by a difference that is zero but for rounding, the third by none.
    terms = [
        nlmm.Term("-x**3", {"x": np.eye(3)}, np.eye(3)),
        nlmm.Term(
            "sin(a)**2 + cos(a)**2 - exp(b)", {"a": [[1, 0, 0]], "b": [[0, 1, 0]]}, [0, 1, 0]
        ),
    ]
    model = nlmm.MatrixModel(-np.eye(3), [1, 0, 0], np.eye(3), nonlinear=terms)
    y = outputs(in_form(model, form), "2 + sin(t)", 3, 0.1, scheme=scheme)
    alone = outputs(scalar("u1 - x - x**3"), "2 + sin(t)", 3, 0.1, scheme=scheme)
    assert rel_l1(alone, y[:, :1]) < 1e-8
    assert np.abs(y[:, 1]).max() < 1e-14
    assert not y[:, 2].any()


@pytest.mark.parametrize(("form", "scheme"), list(zip([*FORMS, "dense"], SCHEMES, strict=True)))
def test_the_foot_of_a_pulse_is_lost_in_rounding_without_harm(form, scheme):
    pulse = "exp(-((t - 1) / 0.1)**2)"
    y, expected = (
        outputs(scalar(f"u1 - 30 * ({diode})", form=form), pulse, 2, 0.05, scheme=scheme)
        for diode in ("exp(40 * x) - 1", "expm1(40 * x)")
    )
    assert rel_l1(expected, y) < 1e-8


@pytest.mark.parametrize("form", ["dense", "functions"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_rom_about_300_kelvin_resolves_a_small_rise_and_rests_before_it(form, scheme):
    n = 12
    radiation = nlmm.Term("1e-8 * (300**4 - T**4)", {"T": np.eye(n)}, np.eye(n))
    A = 50 * dense(laplacian(n))
    x0 = np.full(n, 300.0)
    fom = nlmm.MatrixModel(A, np.eye(n)[0], nonlinear=[radiation], constant=-A @ x0, x0=x0)
    V = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    rom = in_form(fom, form).projected(V, V)
    run = {"train": "max(t - 0.5, 0)", "t_end": 1, "dt": 0.05, "scheme": scheme}
    assert rel_change(outputs(fom, **run), outputs(rom, **run)) < 1e-5


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_penalty_row_is_a_dirichlet_condition(form, scheme):
    def rod(A, B):
        one = np.eye(len(A))
        return nlmm.MatrixModel(A, B, one[-5], nonlinear=[nlmm.Term("-x**3", {"x": one}, one)])

    A, first = 100 * dense(laplacian(10)), np.eye(10)[0]
    penalised = rod(A - 1e30 * np.outer(first, first), 1e30 * first)
    run = {"train": "3 * sin(5*t)", "t_end": 0.5, "dt": 0.05, "scheme": scheme}
    expected = outputs(rod(A[1:, 1:], A[1:, 0]), **run)
    assert rel_l1(expected, outputs(in_form(penalised, form), **run)) < 1e-8


def test_rounding_on_a_fine_grid_costs_no_factorisation_a_step():
    fom = nlmm.load_model("chafee_infante", size=100_000)
    coarse = nlmm.load_model("chafee_infante", size=2_000)
    with measured(100_000) as cost:
        y = outputs(fom, "1 + t", 0.2, 0.01)
    assert cost.factorizations < 15
    assert y[-1] == pytest.approx(outputs(coarse, "1 + t", 0.2, 0.01)[-1], rel=2e-3)


def cooling(x, u):
    if x.min() <= 0:
        raise RuntimeError(f"the temperature must be positive, not {x.min():g}")
    return u - 50 * np.log(x)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_exception_at_a_trial_state_only_rejects_that_state(scheme):
    y = outputs(nlmm.FunctionModel(cooling, 1, 1, x0=[30.0]), 0, 6, 1, scheme=scheme)
    assert y[-1, 0] == pytest.approx(1, abs=1e-3)
    if scheme == "implicit_euler":
        expected = euler_steps(lambda x, _: -50 * np.log(x), 30.0, np.arange(7), (0.1, 31))
        assert rel_l1(expected, y) < 1e-10


def test_an_exception_at_a_trial_state_does_not_lose_a_collocation_point():
    model = nlmm.FunctionModel(cooling, 1, 1, x0=[30.0])
    found = Newton(model).solve(Equation(np.zeros(1), 1.0, model.x0), model.x0)
    assert found.converged
    assert found.x - 30 == pytest.approx(cooling(found.x, 0))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_exception_is_shown_if_nothing_succeeds(scheme):
    def drained(x, u):
        if x[0] < 0:
            raise ValueError("the tank is empty")
        return -u

    with pytest.raises(nlmm.DivergedError, match="ValueError: the tank is empty") as caught:
        nlmm.simulate(nlmm.FunctionModel(drained, 1, 1, x0=[1.05]), 1, 2, 0.1, scheme=scheme)
    assert isinstance(caught.value.__cause__, ValueError)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_bug_in_the_model_is_raised_as_it_is(scheme):
    with pytest.raises(KeyError, match="gain"):
        nlmm.simulate(nlmm.FunctionModel(lambda x, u: {}["gain"], 1, 1), 1, 1, 1, scheme=scheme)
