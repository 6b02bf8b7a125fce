"""Converted models are judged by CasADi's own values, derivatives and integrators."""

import casadi
import numpy as np
import pytest

import nlmm
from nlmm.arrays import dense

from driving import run_here, write

both_kinds = pytest.mark.parametrize("kind", [casadi.SX, casadi.MX], ids=["SX", "MX"])
GRID = np.array([-1, -0.6, 0, 0.3, 0.5, 1.2])


def assert_same(dae, low=-1.0, high=1.0, **options):
    """f, y and the Jacobian, at random states, inputs and parameters."""
    model = nlmm.from_casadi(dae, **options)
    empty = type(dae["x"])(0, 1)
    part = {key: dae.get(key, empty) for key in ("x", "z", "u", "p", "ode", "alg")}
    states, f = casadi.vertcat(part["x"], part["z"]), casadi.vertcat(part["ode"], part["alg"])
    results = [f, dae.get("y", states), casadi.jacobian(f, states)]
    truth = casadi.Function("truth", [states, part["u"], part["p"]], results)
    rng = np.random.default_rng(1)
    for _ in range(8):
        x, u, p = (rng.uniform(low, high, truth.numel_in(k)) for k in range(3))
        at_p = model.at(dict(zip(model.mu, p, strict=True)))
        ours = at_p.rhs(x, u), at_p.output(x, u), dense(at_p.jacobian(x, u))
        for actual, expected in zip(ours, truth(x, u, p), strict=True):
            assert expected.is_regular()  # NaN would count as equal to NaN
            np.testing.assert_allclose(actual.ravel(), expected.full().ravel(), 1e-9, 1e-10)
    return model


def reactor(kind, n):
    """A tube in kelvin and mol/m^3, whose wall has no heat capacity."""
    c, T, wall = kind.sym("c", n), kind.sym("T", n), kind.sym("wall", n)
    feed, coolant, flow, k = (kind.sym(name) for name in ("feed", "coolant", "flow", "k"))
    rate = k * casadi.exp(20 - 7000 / T) * c
    conductivity = 1e-3 * n**2 * casadi.sqrt((T[1:] + T[:-1]) / 700)
    conduction = casadi.diff(casadi.vertcat(0, conductivity * casadi.diff(T), 0))

    def carried(values, inlet):
        return -flow * n * casadi.diff(casadi.vertcat(inlet, values))

    ode = [carried(c, feed) - rate, carried(T, 340) + conduction + 0.02 * rate + wall - T]
    return {
        "x": casadi.vertcat(c, T),
        "z": wall,
        "u": casadi.vertcat(feed, coolant),
        "p": casadi.vertcat(flow, k),
        "ode": casadi.vertcat(*ode),
        "alg": T - wall + 1e-8 * (coolant**4 - wall**4),
        "y": casadi.vertcat(c[-1], casadi.sum1(rate) / n),
    }


def reactor_model(kind, n):
    start = np.repeat([0, 340], n)
    dae = reactor(kind, n)
    return nlmm.from_casadi(dae, x0=start, z0=np.full(n, 340), mu={"k": 2, "flow": 0.5})


@both_kinds
def test_a_dae_with_parameters_keeps_its_values_and_names(kind):
    model = assert_same(reactor(kind, 12), 300, 400, mu={"k": 2, "flow": 0.5})
    assert model.mu == {"flow": 0.5, "k": 2}
    assert (model.fields, model.field_names) == ((12, 12, 12), ("c", "T", "wall"))
    assert model.input_names == ("feed", "coolant")


@pytest.mark.parametrize("n", [20, 200])
def test_the_terms_are_those_that_one_would_write_on_any_mesh(n):
    model = reactor_model(casadi.SX, n)
    assert sorted(term.n_points for term in model.terms) == [n - 1, n, n + 1]
    assert set(model.affine["A"]) == {"1", "flow"}


def test_a_deim_rom_follows_idas():
    n, u = 40, [1000, 340]
    fom = reactor_model(casadi.MX, n)
    dae = reactor(casadi.SX, n)
    dae.pop("y")
    times = np.linspace(0, 4, 81)
    idas = casadi.integrator("idas", "idas", dae, 0, times, {"reltol": 1e-9, "abstol": 1e-9})
    expected = idas(x0=fom.x0[: 2 * n], z0=340, u=u, p=[0.5, 2])["xf"].full()[n - 1]
    grid = {"t_end": 4, "dt": 0.005, "scheme": "bdf2"}
    rom = nlmm.reduce(fom, "pod", r_defl=20, rom="deim", deim_points=30, train=[u], **grid)
    assert max(term.n_points for term in rom.terms) < n
    for model, tolerance in ((fom, 1e-3), (rom, 1e-2)):
        y = nlmm.simulate(model, u, **grid).y.values[::10, 0]
        assert np.abs(y - expected).max() < tolerance * np.ptp(expected)


def test_what_is_linear_stays_so_under_parameters():
    x, u, p = casadi.SX.sym("x", 3), casadi.SX.sym("u"), casadi.SX.sym("p", 2)
    ode = (u - x * (p[0] + 1)) / casadi.exp(p[1]) * p[0] + p[1] ** 2
    model = assert_same({"x": x, "u": u, "p": p, "ode": ode}, mu={"a": 1, "b": 2})
    assert model.is_linear and list(model.mu) == ["a", "b"]


def test_a_coefficient_that_varies_over_the_mesh_gets_no_matrix_for_each_point():
    x, k = casadi.SX.sym("x", 50), casadi.SX.sym("k")
    ode = casadi.exp(k * np.linspace(0.1, 0.9, 50)) * (1 - x)
    model = assert_same({"x": x, "p": k, "ode": ode}, mu={"k": 1})
    assert len(model.affine["A"]) == 1 and len(model.terms) <= 2


@both_kinds
def test_every_operation(kind):
    a, b = kind.sym("a"), kind.sym("b")
    unary = "exp expm1 log1p erf floor ceil sign fabs sin cos tan asin acos atan sinh cosh tanh"
    binary = "hypot atan2 fmin fmax fmod remainder copysign lt le eq ne"
    results = [getattr(casadi, name)(a) for name in [*unary.split(), "asinh", "atanh"]]
    results += [getattr(casadi, name)(a + 2) for name in ("log", "log10", "sqrt", "acosh")]
    results += [getattr(casadi, name)(3 * a, b) for name in binary.split()]
    results += [1 / a, -(a**2), a**3, (a + 2) ** b, 2**a, a / b, 2 * a, casadi.fmin(a, np.inf)]
    results += [casadi.logic_and(a > 0, b > 0), casadi.logic_or(a > 0, b > 0)]
    results += [casadi.logic_not(a > b), casadi.if_else(a > 0, casadi.sqrt(a), a * b)]
    smooth = casadi.vertcat(casadi.if_else(a > 0, casadi.sqrt(a), b), casadi.fmax(a, b) * a)
    assert_same({"x": casadi.vertcat(a, b), "ode": smooth, "y": casadi.vertcat(*results)})


def random_expression(rng, leaves, depth):
    if depth == 0:
        return leaves[rng.integers(len(leaves))]
    a, b = (random_expression(rng, leaves, rng.integers(depth)) for _ in range(2))
    c = rng.choice([-1, 0.5, 1, 3])
    choices = [a + b, c * a - b, a * b, (a + c) * b, a / (2 + b**2), casadi.sin(c * a + 1), a - a]
    leaves.append(choices[rng.integers(len(choices))])
    return leaves[-1]


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))]
)
def test_random_graphs(seed):
    rng = np.random.default_rng(seed)
    x, u, p = casadi.SX.sym("x", 12), casadi.SX.sym("u", 2), casadi.SX.sym("p", 2)
    leaves = [*x.elements(), *u.elements(), *p.elements() * 3]
    ode = casadi.vertcat(*(random_expression(rng, leaves, 6) for _ in range(12)))
    dae = {"x": x, "u": u, "p": p, "ode": ode, "y": casadi.sum1(ode) * ode[:3]}
    assert_same(dae, mu={"p": [1, 2]})


@both_kinds
@pytest.mark.parametrize("method", ["linear", "bspline"])
def test_interpolants_inside_and_beyond_their_grids(kind, method):
    rng = np.random.default_rng(0)
    line = casadi.interpolant("table", method, [GRID], rng.normal(size=6))
    pair = casadi.interpolant("table", method, [GRID], rng.normal(size=12))
    surface = casadi.interpolant("table", method, [GRID, GRID[1:]], rng.normal(size=30))
    x = kind.sym("x", 4)
    ode = casadi.vertcat(line(x[0]), line(x[1]), pair(x[2])[1] * x[0], surface(x[2:]))
    assert_same({"x": x, "ode": ode, "y": pair(x[0] - x[1])}, -1.3, 1.3)


def test_mx_that_casadi_cannot_expand():
    x = casadi.MX.sym("x", 3)
    knots = [[-1, -1, -1, 0.2, 1, 1, 1]]
    spline = casadi.Function.bspline("spline", knots, [1, 2, -3, 5], [2], 1)
    inner = casadi.Function("inner", [x], [casadi.sin(x[:2]), spline(x[2]) * x[0]])
    matrix = casadi.diag(4 + x) + casadi.DM([[0, 1, 0], [0, 0, 2], [0.5, 0, 0]])
    ode = casadi.solve(matrix, casadi.vertcat(*inner(x))) + casadi.solve(matrix.T, x)
    y = casadi.bspline(x[1], casadi.DM([1, 0, 2, 1]), knots, [2], 1, {})
    with pytest.raises(RuntimeError):
        casadi.Function("f", [x], [ode]).expand()
    assert_same({"x": x, "ode": ode, "y": y})


@both_kinds
def test_a_function_gives_the_same_model_as_its_dictionary(kind):
    dae = reactor(kind, 5)
    function = casadi.Function("f", dae, ["u", "x", "p", "z"], ["y", "alg", "ode"])
    mu = {"k": 2, "flow": 0.5}
    first, second = nlmm.from_casadi(dae, mu=mu), nlmm.load_model(function, mu=mu)
    x, u = np.linspace(300, 400, 15), np.array([1.0, 300])
    assert second.rhs(x, u) == pytest.approx(first.rhs(x, u), rel=1e-12)
    assert (second.input_names, second.mu) == (first.input_names, first.mu)


def test_the_time_becomes_a_state():
    x, t = casadi.SX.sym("x"), casadi.SX.sym("t")
    with pytest.warns(nlmm.Notice, match="the time"):
        model = nlmm.from_casadi({"x": x, "t": t, "ode": -2 * t * x}, x0=[1])
    run = nlmm.simulate(model, t_end=1, dt=0.002, scheme="bdf2")
    assert run.y.values[:, 0] == pytest.approx(np.exp(-(run.time.values**2)), abs=1e-4)
    assert nlmm.from_casadi({"x": x, "t": t, "ode": -x}).n_states == 1


def long_formulas(x):
    deep = x[0]
    for k in range(400):
        deep = casadi.sin(deep + 0.1 * k) + 0.3 * deep
    wide = casadi.log(casadi.sum1(casadi.exp(0.3 * x)))
    return {"deep": deep - x, "wide": -x * wide, "mean": casadi.sum1(x) / x.numel() - x}


@pytest.mark.slow
@pytest.mark.parametrize("name, n", [("deep", 2), ("wide", 400), ("mean", 1500)])
def test_long_formulas_are_cut_by_states_that_start_consistent(name, n):
    x = casadi.SX.sym("x", n)
    ode, x0 = long_formulas(x)[name], np.linspace(0.2, 1, n)
    with pytest.warns(nlmm.Notice, match="algebraic state"):
        model = nlmm.from_casadi({"x": x, "ode": ode, "y": x[0]}, x0=x0)
    f = model.rhs(model.x0, np.zeros(0))
    assert n < model.n_states < n + 50
    assert f[:n] == pytest.approx(casadi.Function("f", [x], [ode])(x0).full().ravel(), abs=1e-11)
    assert f[n:] == pytest.approx(0, abs=1e-11)
    assert model.E.diagonal().tolist() == [1] * n + [0] * (model.n_states - n)


def test_a_product_with_an_integral_has_a_point_for_each_summand():
    x, T = casadi.SX.sym("x", 300), casadi.SX.sym("T")
    ode = casadi.vertcat(-x, casadi.sum1(casadi.exp(x)) / (2 + T))
    model = assert_same({"x": casadi.vertcat(x, T), "ode": ode})
    assert [term.n_points for term in model.terms] == [300]


@pytest.mark.parametrize("n", [3, 20, pytest.param(600, marks=pytest.mark.slow)])
def test_extremes_and_norms_of_a_whole_field_in_outputs_need_no_states(n):
    x, k = casadi.SX.sym("x", n), casadi.SX.sym("k")
    mixed = casadi.vertcat(x**3, k * casadi.sin(x), 0.5)
    spread = casadi.mmax(x) - casadi.mmin(2 * x + np.linspace(0, 1, n))
    norms = casadi.norm_2(x) * casadi.norm_inf(x), casadi.sumsqr(x) / casadi.sum1(casadi.exp(x))
    y = casadi.vertcat(spread, casadi.mmin(mixed), *norms, x[:2] / casadi.mmax(x + 2))
    model = assert_same({"x": x, "p": k, "ode": -(x**3), "y": y}, mu={"k": 1})
    assert model.n_states == n
    state = np.linspace(-1, 0.7, n)
    back = nlmm.to_casadi(model)(x=state, p=1)["y"].full().ravel()
    assert back == pytest.approx(model.output(state, np.zeros(0)))


def refused_models():
    x, k, other = (casadi.MX.sym(name) for name in ("x", "k", "other"))
    ode = {"x": x, "ode": -x}
    root = casadi.rootfinder("level", "newton", {"x": other, "p": k, "g": other**3 - k})
    open_table = casadi.interpolant("map", "linear", [GRID], 1)
    inlined = casadi.MX.interpn_linear([GRID], GRID**2, [x])
    return [
        (3, {}, "expected a dictionary"),
        (ode | {"ode": casadi.erfinv(x)}, {}, "`erfinv` cannot be converted"),
        (ode | {"ode": root(1, x)}, {}, "call of 'level'"),
        (ode | {"ode": open_table(x, x * GRID)}, {}, "'map' takes its grid or values as inputs"),
        (ode | {"ode": inlined}, {}, "`low` cannot be converted. Write the table"),
        (ode | {"ode": x * np.inf}, {}, "equation 0 holds a constant that is infinite"),
        (ode | {"quad": x**2}, {}, "`quad` cannot be converted"),
        (ode | {"out": x}, {}, "unknown name 'out'"),
        (ode | {"y": "x"}, {}, "y must be an expression"),
        (ode | {"ode": other}, {}, "depend on other, which is in none"),
        (ode | {"z": k}, {}, "z has 1 entries, but alg has 0"),
        (ode | {"u": x}, {}, "stands twice"),
        (ode | {"u": 2 * k}, {}, "u must consist of plain symbols"),
        (ode | {"u": casadi.SX.sym("u")}, {}, "mixes SX and MX"),
        (ode | {"p": k}, {}, "needs a value for k"),
        (ode | {"p": casadi.vertcat(k, other)}, {"mu": {"a": 1, "b": 2}}, "unknown parameter 'a'"),
        (ode, {"x0": [1, 2]}, "x0"),
        (casadi.Function("f", [x], [-x]), {}, "maps i0 to o0. Name its inputs"),
    ]


@pytest.mark.parametrize("dae, options, message", refused_models())
def test_what_cannot_be_converted_is_named(dae, options, message):
    with pytest.raises(nlmm.InputError, match=message):
        nlmm.from_casadi(dae, **options)


@pytest.mark.slow
def test_a_studys_file_may_return_the_dictionary(tmp_path):
    (tmp_path / "model.py").write_text(
        "import casadi\n"
        "def build(n):\n"
        "    x, u = casadi.SX.sym('x', n), casadi.SX.sym('u')\n"
        "    ode = casadi.diff(casadi.vertcat(u, x, 0), 2) - x**3\n"
        "    return {'x': x, 'u': u, 'ode': ode, 'y': x[2]}\n"
    )
    model = {"file": "model.py:build", "parameters": {"n": 20}, "train": 1, "t_end": 5, "dt": 0.1}
    method = {"kind": "pod", "rom": "deim", "r_defl": 6}
    write(tmp_path, {"name": "rod", "models": [model], "methods": [method]})
    (row,) = run_here(tmp_path).query("r_defl == 6").itertuples()
    assert row.status == "ok" and row.rel_l1 < 1e-3
