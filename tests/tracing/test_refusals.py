"""What tracing cannot follow is refused with the line and a remedy, and is never wrong silently."""

import itertools
import math

import numpy as np
import pytest
import scipy.interpolate
import scipy.ndimage
import scipy.optimize
import scipy.sparse as sp
import scipy.sparse.linalg
import scipy.special

import nlmm

N = 200
IDENTITY = sp.eye_array(N, format="csc")
SOLVE = scipy.sparse.linalg.splu(IDENTITY).solve
KEPT = np.zeros(N)


def kept_array(x, u):
    KEPT[1:] = x[1:]


def copied_array(x, u):
    KEPT.copy()[0] = x[1]


def guarded(x, u):
    if x[0] < 0:
        raise ValueError("a negative level")
    return x


def until_it_converges(x, u):
    root = x[0]
    while abs(root**2 - x[0]) > 1e-9:
        root = (root + x[0] / root) / 2


@pytest.mark.parametrize(
    ("f", "source", "remedy"),
    [
        (lambda x, u: x if x > 0 else -x, "if x > 0", "whole array. Write np.where"),
        (lambda x, u: [a if a > 0 else 0 for a in x], "if a > 0", "each round of a loop"),
        (lambda x, u: [x if u[0] > k else 0 for k in range(70)], "if u[0] > k", "64 ways"),
        (until_it_converges, "while abs", "a fixed number of times"),
        (guarded, "raise ValueError", "must be left out"),
        (kept_array, "KEPT[1:]", "inside the function"),
        (copied_array, "KEPT.copy()", "np.array(a) in place of a.copy()"),
        (lambda x, u: x * KEPT[int(u[0])], "int(u[0])", "np.interp looks values up"),
        (lambda x, u: x * x[x > 0].sum(), "x[x > 0]", "np.where(mask, a, 0)"),
        (lambda x, u: x[x > 0] + x[x > 1], "x[x > 0]", "same mask"),
        (lambda x, u: x[x > 0] * KEPT[x > 0], "KEPT[x > 0]", "np.where(mask, a, y)"),
        (lambda x, u: np.fft.rfft(x), "rfft", "build its matrix"),
        (lambda x, u: scipy.ndimage.laplace(x), "laplace", "scipy.ndimage.laplace. It is linear"),
        (lambda x, u: np.sort(x), "sort", "numpy.sort. Write np.where for a choice"),
        (lambda x, u: scipy.special.j0(x), "j0", "scipy.special.j0. Tabulate"),
        (lambda x, u: x * math.gamma(u[0]), "math.gamma", "tabulated"),
        (lambda x, u: SOLVE(x), "SOLVE(x)", "the argument E"),
        (lambda x, u: scipy.sparse.linalg.spsolve(IDENTITY, x), "spsolve", "the argument E"),
        (lambda x, u: scipy.optimize.fsolve(lambda y: y - x, KEPT), "fsolve", "zero rows in E"),
        (lambda x, u: scipy.interpolate.CubicSpline(range(N), x), "Cubic", "from plain numbers"),
        (lambda x, u: np.linalg.eigvalsh(x.reshape(-1, 2, 2)), "eigvalsh", "invariants"),
        (lambda x, u: np.linalg.inv(x.reshape(-1, 5, 5)), "inv", "over 4 rows"),
        (lambda x, u: sp.diags_array(x) @ x, "diags_array", "k * (A @ x)"),
        (lambda x, u: np.exp(np.cumsum(x**2)), "cumsum", "states of their own"),
        (lambda x, u: x * x.prod(), "x.prod()", "np.log(a).sum()"),
        (lambda x, u: x.astype(np.float32), "astype", "double"),
        (lambda x, u: (1j * x).real, "1j", "Models are real"),
        (lambda x, u: x[1:] + x, "x[1:] + x", "shape mismatch"),
    ],
)
def test_a_refusal_names_the_line_and_a_remedy(f, source, remedy):
    with pytest.raises(nlmm.InputError) as caught:
        nlmm.trace(f, N, 1)
    where, line, *reason = str(caught.value).splitlines()
    assert "test_refusals.py, line " in where
    assert source in line
    assert remedy in " ".join(reason)


def test_a_branch_in_a_loop_over_cells_is_refused_on_a_small_mesh_too():
    with pytest.raises(nlmm.InputError, match="each round of a loop"):
        nlmm.trace(lambda x, u: [a if a > 0 else 0 for a in x], 2, 0)


@pytest.mark.parametrize("f", [lambda x, u: x - x.mean(), lambda x, u: x / np.linalg.norm(x)])
def test_a_dense_coupling_of_a_large_model_is_refused_before_it_is_allocated(f):
    with pytest.raises(nlmm.InputError, match="couples so many entries"):
        nlmm.trace(f, 50_000, 0)


def half_assigned(x, u):
    dx = np.empty_like(x)
    dx[:3] = x[:3]
    return dx


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (half_assigned, "entry 3 holds a constant"),
        (lambda x, u: x / np.arange(N), "entry 0 holds a constant"),
        (lambda x, u: x[1:], "199 values for 200 states"),
        (lambda x, u: x[x > 0], "in what it returns:\nWhich entries this selects"),
        (lambda x, u: None, "Expected an array of numbers"),
        (lambda x, u: np.log(-1 - x**2), "not finite at any state"),
        (lambda x: x, r"called as f\(x, u\)"),
    ],
)
def test_results_that_are_no_model(f, cause):
    with pytest.raises(nlmm.InputError, match=cause):
        nlmm.trace(f, N, 1)


def hidden(x, part):
    """A part of a function that tracing does not see."""
    return part(x) if isinstance(x, np.ndarray) else 0


CALLS = itertools.count()
ONE_ROW = np.arange(N) == 7


@pytest.mark.parametrize(
    ("f", "x0"),
    [
        (lambda x, u, mu: x + 1e-4 * next(CALLS), 0),
        (lambda x, u, mu: x + hidden(x, lambda x: np.maximum(x - 2000, 0)), 300),
        (lambda x, u, mu: x + hidden(x, lambda x: np.minimum(x + 1e5, 0)), 0),
        (lambda x, u, mu: x + hidden(x, lambda x: 1e-12 * np.sin(x / 1e-9)), 1e-9),
        (lambda x, u, mu: x + hidden(x, lambda x: 1e-12 * np.tanh(x / 1e-9)), 0),
        (lambda x, u, mu: x + hidden(x, lambda x: u[0] > 500), 0),
        (lambda x, u, mu: x + hidden(x, lambda x: mu["k"] - 2), 0),
        (lambda x, u, mu: np.where(ONE_ROW, 1e-12 * (x + hidden(x, np.sin)), 1e12 * x), 0),
    ],
)
def test_what_tracing_cannot_see_is_found_by_the_check(f, x0):
    with pytest.raises(nlmm.InputError, match="on plain arrays its entry"):
        nlmm.trace(f, N, 1, x0=np.full(N, x0), mu={"k": 2})


def test_outputs_are_checked_too():
    with pytest.raises(nlmm.InputError, match="cannot trace output"):
        nlmm.trace(lambda x, u: -x, N, 1, output=lambda x: x[0] + hidden(x, np.max))


@pytest.mark.parametrize(
    ("f", "x0"),
    [
        (lambda x, u: np.diff(x + 2e7, append=2e7), 0),
        (lambda x, u: np.diff(1e5 + 500 * x**2, append=1e5), 0),
        (lambda x, u: x[0] + np.diff(x + u[0] ** 2, append=u[0] ** 2), 0),
        (lambda x, u: np.cosh(x) - np.cos(x), 0),
        (lambda x, u: np.where(x / 49 >= 1, 5.0, -x), 49),
        (lambda x, u: 5e12 * np.exp(-8000 / x) - np.log(u[0] - 200), 300),
        (lambda x, u: 1e-14 * np.expm1(x / 0.026) + np.sqrt(x), 0),
    ],
)
def test_rounding_overflow_and_jumps_raise_no_false_alarm(f, x0):
    model = nlmm.trace(f, N, 1, x0=np.full(N, x0))
    x, u = x0 + np.linspace(0.5, 1, N), np.array([250.0])
    np.testing.assert_allclose(model.rhs(x, u), f(x, u), rtol=1e-5)


def bernoulli(x):
    return np.where(x == 0, 1, x / np.expm1(x))


@pytest.mark.parametrize(
    ("f", "x0", "finding"),
    [
        (lambda x, u: bernoulli(x), 0, "states move from x0, its entry 0 has the slope 0 in"),
        (lambda x, u: 1e5 + ONE_ROW * bernoulli((x - 300) / 20), 300, "entry 7"),
        (lambda x, u: bernoulli(x * 1e9 - 1), 1e-9, "states move from x0"),
        (lambda x, u: np.sign(x) * np.sqrt(x**2), 0, "states move from x0"),
        (lambda x, u: bernoulli(u[0]) - x, 0, "inputs move from x0"),
    ],
)
def test_a_slope_that_the_formula_hides_gets_a_notice(f, x0, finding):
    with pytest.warns(nlmm.Notice, match=finding):
        nlmm.trace(f, N, 1, x0=np.full(N, x0))


def limited(limiter):
    return lambda x, u: limiter(x - np.roll(x, 1), np.roll(x, -1) - x)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "f",
    [
        limited(lambda a, b: (np.sign(a) + np.sign(b)) / 2 * np.minimum(abs(a), abs(b))),
        limited(lambda a, b: np.where(a * b > 0, 2 * a * b / (a + b), 0)),
        lambda x, u: np.sign(x) * (1 - np.exp(-abs(x))) + np.maximum(u[0], 0),
        lambda x, u: np.sign(x) * np.sqrt(abs(x)) + np.sign(x) + x**3,
        lambda x, u: x - np.clip(x, -1e-9, 1e-9),
        lambda x, u: np.sqrt(x**2 + 1e-20) + np.logaddexp(x, 0),
        lambda x, u: 1e9 + 1e-9 * np.sin(x),
    ],
)
def test_kinks_jumps_and_narrow_features_get_none(f):
    nlmm.trace(f, N, 1)
