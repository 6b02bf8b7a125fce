"""Everyday NumPy, `math` and SciPy, as engineers write them, against their own values."""

import copy
import functools
import math
import sys
import threading
from math import exp

import numpy as np
import pytest
import scipy.interpolate as si
import scipy.sparse as sp
import skfem
from numpy import zeros
from skfem.models.elasticity import linear_stress

import nlmm
from nlmm.arrays import dense
from nlmm.errors import UnsupportedError

N = 36
MU = {"a": 0.7, "b": 1.9}
RNG = np.random.default_rng(0)
LOAD = RNG.standard_normal(N)
KNOTS, OTHER_KNOTS = np.array([-1.2, -0.7, -0.1, 0.3, 0.9, 1.4]), np.linspace(-1.5, 1.1, 5)
CURVE, CURVES, MAP = (
    RNG.standard_normal(6),
    RNG.standard_normal((2, 6)),
    RNG.standard_normal((6, 5)),
)


def second_differences(T, left):
    padded = np.empty(len(T) + 2)
    padded[0], padded[1:-1], padded[-1] = left, np.asarray(T, dtype=float), T[-1]
    return np.diff(padded, 2)


def filled_in_a_helper(x, u, mu):
    dx = zeros(N)
    inner = dx[1:-1]
    inner += second_differences(x, u[0])[1:-1]
    dx[0] = exp(-mu["a"] * float(x[0]))
    np.add.at(dx, [3, 3], x[:2] ** 2)
    return dx


def plain_arrays_stay_plain(x, u, mu):
    """SciPy needs the numbers of these."""
    A = sp.diags_array([np.ones(N - 1), -2 * np.ones(N)], offsets=[1, 0])
    weights = np.zeros(N)
    weights[::2] = math.sqrt(weights.size) + np.ones(3).sum()
    k = 2 * np.ones(N)
    k[x > 0] = 5 + np.linspace(0, 1, N)[x > 0]
    return A @ np.asarray(k * x) + sp.diags_array(weights) @ x


def added_to_a_copy(x, u, mu):
    force = LOAD.copy()
    force -= x**3
    other = np.array(LOAD)
    other[0] = u[1]
    J = np.zeros((N, N))
    np.fill_diagonal(J, x)
    for twin in (copy.copy(other), copy.deepcopy(other)):
        twin[1] = x[0]
    return force + other + twin + J.sum(axis=0) + np.full(N, u[0])


class Rod:
    def __init__(self):
        self.materials = {"steel": si.CubicSpline(KNOTS, CURVE)}

    def flux(self, T):
        q = np.zeros((len(T) + 1,), dtype=T.dtype)
        q[1:-1] = self.materials["steel"](0.5 * (T[1:] + T[:-1])) * np.diff(T)
        return q

    def __call__(self, x, u, mu):
        return np.diff(self.flux(x))


def with_imports_of_its_own(x, u, mu, root=math.sqrt):
    import math as m

    from numpy import empty

    dx = empty(N)
    dx[:] = x * m.cos(u[0]) + root(mu["b"])
    return dx


def enclosed():
    import numpy as xp

    def f(x, u, mu):
        return xp.array([x[::2], x[1::2] ** 2], dtype=float).T.ravel()

    return f


def valve(dp):
    if dp > 0:
        return math.sqrt(dp)
    elif dp > -0.5:
        return 0
    return -math.log(-dp, 2)


def two_valves_and_a_switch(x, u, mu):
    dx = -x.copy()
    dx[0] += valve(x[1] - x[0])
    dx[1] -= valve(u[0] - x[1])
    if mu["a"] > 1 and not u[1] < 0:
        dx += np.sin(x) / mu["b"]
    return dx


def scalar_loop(x, u, mu):
    dx = np.zeros(N)
    for k in range(1, 5):
        gain = 2 if u[0] > 0 else 1
        dx[k] = gain * max(x[k - 1] - x[k], 0.0) + min(x[k], u[1], 0.3) + math.tanh(x[k])
    return dx


def tensors(size):
    def f(x, u, mu):
        F = np.eye(size) * 3 + x[: 2 * size**2].reshape(2, size, size)
        b = x[-size:]
        parts = np.linalg.inv(F), np.linalg.det(F), np.linalg.solve(F, b), np.linalg.solve(F, F.mT)
        return np.concatenate([part.ravel() for part in parts])

    return f


def filled_up(program):
    """The program's values, however many, as a right-hand side."""

    def f(x, u, mu):
        values = np.ravel(program(x, u, mu))
        return np.pad(values, (0, -len(values) % N)).reshape(-1, N).sum(axis=0)

    return f


def at_states(interpolant, **options):
    return filled_up(lambda x, u, mu: interpolant(x.reshape(4, 9), **options))


def on_pairs(interpolant, **options):
    return filled_up(lambda x, u, mu: interpolant(x.reshape(-1, 2), **options))


def grid(method, fill_value, values=MAP):
    return si.RegularGridInterpolator((KNOTS, OTHER_KNOTS), values, method, False, fill_value)


SURFACE = si.RectBivariateSpline(KNOTS, OTHER_KNOTS, MAP)
TCK = si.splrep(KNOTS, CURVE)
PERIODIC = si.CubicSpline(KNOTS, np.append(CURVE[:-1], CURVE[0]), bc_type="periodic")

PROGRAMS = {
    "np.r_": lambda x, u, mu: np.r_[u[0], 0:1:3j, [1, mu["a"]], x[6:] ** 2],
    "np.c_": lambda x, u, mu: np.c_[x[:12], np.ones(12), np.sin(x[24:])].ravel(),
    "lists": lambda x, u, mu: np.sum([x, x**2], axis=0) + np.maximum.reduce([x, -x, LOAD]),
    "math": lambda x, u, mu: x * math.atan2(u[0], 9 + x[0]) + math.erf(x[1]) * math.hypot(*u),
    "rounding": lambda x, u, mu: x * np.round(x, 1) + np.float64(u[0]) + sum(x),
    "a class": Rod(),
    "a closure": enclosed(),
    **{f"{size} by {size}": filled_up(tensors(size)) for size in (1, 2, 3, 4)},
    **{
        f"interp1d {kind}": at_states(si.interp1d(KNOTS, CURVE, kind, -1, True, False, (2, 3)))
        for kind in ("linear", "nearest", "previous", "next", "zero", "cubic")
    },
    "interp1d of rows": at_states(si.interp1d(KNOTS, CURVES, fill_value="extrapolate")),
    "pchip of rows": at_states(si.PchipInterpolator(KNOTS, CURVES, axis=1)),
    "a spline's slope": at_states(si.CubicSpline(KNOTS, CURVES.T), nu=1),
    "periodic": at_states(PERIODIC),
    "B-spline": at_states(si.make_interp_spline(KNOTS, CURVE, k=2)),
    "smoothing": at_states(si.UnivariateSpline(KNOTS, CURVE, ext="const")),
    "splev": lambda x, u, mu: si.splev(x, TCK, ext=1),
    "linear map": on_pairs(grid("linear", None)),
    "map of vectors": on_pairs(grid("linear", 7.0, np.stack([MAP, MAP**2], axis=-1))),
    "nearest map": on_pairs(grid("nearest", None)),
    "cubic map": on_pairs(grid("cubic", 0.0)),
    "map of a tuple": functools.partial(lambda m, x, u, mu: m((x, u[0])), grid("linear", None)),
    "surface": lambda x, u, mu: SURFACE.ev(x, x[::-1]),
}
for program in (
    *(filled_in_a_helper, plain_arrays_stay_plain, added_to_a_copy, with_imports_of_its_own),
    *(two_valves_and_a_switch, scalar_loop),
):
    PROGRAMS[program.__name__] = program
QUICK = ("filled_in_a_helper", "a class", "a closure", "2 by 2", "linear map", "scalar_loop")


def differences(function, point):
    steps = 1e-6 * np.eye(len(point))
    return np.transpose([(function(point + h) - function(point - h)) / 2e-6 for h in steps])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in PROGRAMS],
)
def test_values_and_jacobian_are_the_functions(name):
    f = PROGRAMS[name]
    traced = nlmm.trace(f, N, 2, mu=MU)
    for seed, mu in enumerate([MU, {"a": 1.3, "b": 0.4}, {"a": 2.0, "b": 1.0}]):
        rng = np.random.default_rng(seed)
        x, u = rng.standard_normal(N), rng.standard_normal(2)
        plain = functools.partial(f, u=u, mu=mu)
        model = traced.at(mu)
        np.testing.assert_allclose(
            model.rhs(x, u), plain(x), rtol=1e-10, atol=1e-11, equal_nan=False
        )
        J = dense(model.jacobian(x, u))
        np.testing.assert_allclose(J, differences(plain, x), rtol=1e-6, atol=1e-6)


def test_where_scipy_raises_the_model_has_no_value():
    table = si.interp1d([280, 300, 400], [1, 2, 4])
    model = nlmm.trace(lambda T, u: table(T), 100, 0, x0=np.full(100, 280))
    f = model.rhs(np.r_[279, 280, 400, 401, np.full(96, 350.0)], np.zeros(0))
    np.testing.assert_equal(f[:5], [np.nan, 1, 4, np.nan, 3])
    assert model.jacobian(model.x0, np.zeros(0)).diagonal() == pytest.approx(1 / 20)


def test_what_both_sides_of_an_if_share_stays_linear():
    def f(x, u, mu):
        dx = second_differences(x, 0)
        if u[0] > 0:
            dx[0] += u[0]
        return dx - x / mu["a"] if mu["a"] != 0 else dx

    model = nlmm.trace(f, N, 1, mu=MU)
    assert [term.n_points for term in model.terms] == [1]
    assert model.at({"a": 0}).rhs(LOAD, np.ones(1)) == pytest.approx(f(LOAD, [1], {"a": 0}))


@pytest.mark.slow
def test_long_vectors_and_a_librarys_helpers_are_followed():
    basis = skfem.Basis(skfem.MeshTri().refined(6), skfem.ElementVector(skfem.ElementTriP1()))
    cells = nlmm.quadrature(basis)

    def f(x, u):
        x = np.r_[u[0], np.asarray(x)[1:]]
        return cells.against_gradients(linear_stress(1, 2)(cells.gradient(x)))

    x, u = np.sin(np.arange(basis.N)), np.ones(1)
    assert nlmm.trace(f, basis.N, 1).rhs(x, u) == pytest.approx(f(x, u), abs=1e-10)


def test_other_threads_keep_numpy_and_all_is_put_back():
    names = dict(globals())
    before = vars(np).copy(), sys.gettrace(), si.PPoly.__call__, set(vars(si.PPoly))
    seen = set()

    def look():
        seen.add((np.zeros is before[0]["zeros"], type(zeros(2)), type(exp(1)), max(1, 2)))

    def f(x, u):
        dx = zeros(2)
        dx[0] = max(exp(x[0]), np.pi)
        thread = threading.Thread(target=look)
        thread.start()
        thread.join()
        return dx

    nlmm.trace(f, 2, 0)
    with pytest.raises(nlmm.InputError):
        nlmm.trace(lambda x, u: np.sort(f(x, u)), 2, 0)
    assert seen == {(True, np.ndarray, float, 2)}
    assert all(names.get(name) is value for name, value in globals().items())
    assert all(getattr(np, name) is value for name, value in before[0].items())
    assert (sys.gettrace(), si.PPoly.__call__, set(vars(si.PPoly))) == before[1:]


def test_a_function_without_a_source_file_is_followed():
    names = {"np": np, "math": math}
    exec("def f(x, u):\n d = np.zeros(2)\n d[0] = math.sin(x[1])\n return d", names)  # noqa: S102
    assert nlmm.trace(names["f"], 2, 0).rhs(np.ones(2), np.zeros(0))[0] == math.sin(1)


OUTPUTS = {
    "hot spot": lambda x, u, mu: [x.max() - 273.15, x[0], max(x[3:]), np.ptp(x[: len(x) // 2])],
    "of each field": lambda x, u, mu: mu["a"] * np.abs(x.reshape(2, -1) - u[0]).min(axis=1),
    "norms": lambda x, u, mu: [np.linalg.norm(x), np.sqrt(np.mean(np.diff(x**2) ** 2)), x.std()],
    "weighted mean": lambda x, u, mu: (np.exp(x) * x).sum() / np.exp(x).sum(),
    "nested": lambda x, u, mu: (
        np.log(np.exp(x[1:] - x.max()).sum()) * u[1] + (x**2).sum() * np.sin(x).sum()
    ),
    "scaled field": lambda x, u, mu: x[:20] / abs(x).max() + np.any(x > 2.5),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [24, pytest.param(20_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", OUTPUTS)
def test_outputs_may_reduce_a_whole_field(name, n):
    output = OUTPUTS[name]
    model = nlmm.trace(lambda x, u, mu: -x, n, 2, mu=MU, output=output)
    rng = np.random.default_rng(0)
    (x, v), (u, w) = rng.standard_normal((2, n)), rng.standard_normal((2, 2))

    def plain(h):
        return np.ravel(output(x + h[0] * v, u + h[1] * w, MU))

    assert model.output(x, u) == pytest.approx(plain([0, 0]), rel=1e-11)
    both = model.outputs(np.array([x, x + v]), np.array([u, u]))
    assert both[1] == pytest.approx(plain([1, 0]), rel=1e-11)
    linear = model.linearize(x, u)
    slopes = np.column_stack([linear.C @ v, linear.D @ w])
    assert slopes == pytest.approx(
        differences(plain, np.zeros(2)), rel=1e-5, abs=1e-8 * abs(plain([0, 0])).max()
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "f",
    [
        lambda x, u: x / np.linalg.norm(x - u[0]) + x[::-1] / (1 + x**2).sum(),
        lambda x, u: np.maximum(x * x.max(), np.tanh(x).sum()) if x.min() < u[0] else -x,
    ],
)
def test_the_equations_may_too(f):
    x, u = np.random.default_rng(0).standard_normal(150), np.ones(1)
    model = nlmm.trace(f, 150, 1, x0=np.linspace(2, 3, 150))
    assert model.rhs(x, u) == pytest.approx(f(x, u), rel=1e-12)
    exact = differences(functools.partial(f, u=u), x)
    np.testing.assert_allclose(dense(model.jacobian(x, u)), exact, rtol=1e-6, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pod", "auto_nlmm"])
def test_a_heater_that_watches_the_hot_spot_is_simulated_and_reduced(kind, tmp_path):
    n = 300

    def f(T, u):
        dT = 2e3 * second_differences(T, T[0]) - 0.5 * (T - 293)
        dT[40:60] += u[0] * (1 - np.tanh((T.max() - 330) / 20))
        return dT

    fom = nlmm.trace(f, n, 1, x0=np.full(n, 293), output=np.max)
    run = {"t_end": 2, "dt": 0.02}
    y = nlmm.simulate(fom, 200, **run).y.values
    black_box = nlmm.FunctionModel(f, n, 1, x0=fom.x0, output=np.max)
    assert y == pytest.approx(nlmm.simulate(black_box, 200, **run).y.values, rel=1e-7)
    rom = nlmm.reduce(fom, kind, r_defl=10, rom="deim", train=200, **run)
    assert np.abs(nlmm.simulate(rom, 200, **run).y.values - y).max() < 1e-3 * np.ptp(y)
    with pytest.raises(UnsupportedError, match="in the outputs only"):
        rom.save(tmp_path / "rom.c")


def test_a_signal_has_no_points_to_reduce():
    with pytest.raises(nlmm.InputError, match="only a term has points"):
        nlmm.simulate(nlmm.MatrixModel([[-1]], [1]), "max_over_points(t)", t_end=1, dt=1)
