"""Splines and maps against SciPy's own evaluation, in NumPy and in the compiled machine."""

import numpy as np
import pytest
import scipy.interpolate as si
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense
from nlmm.expressions.expression import Expression
from nlmm.expressions.splines import Spline

RNG = np.random.default_rng(0)
X, Y = np.cumsum(RNG.uniform(0.5, 2, 9)), 300 + np.cumsum(RNG.uniform(10, 50, 6))
VALUES = RNG.standard_normal((9, 6))
POINTS = np.column_stack([RNG.uniform(X[0] - 2, X[-1] + 2, 40), RNG.uniform(280, Y[-1] + 30, 40)])
NO_INPUT = np.zeros(0)
STORAGES = pytest.mark.parametrize("stored", [np.array, sp.csr_array], ids=["numpy", "kernel"])

CURVES = {
    "cubic": si.CubicSpline(X, VALUES[:, 0]),
    "pchip": si.PchipInterpolator(X, VALUES[:, 1]),
    "quintic": si.make_interp_spline(X, VALUES[:, 2], k=5),
    "repeated breaks": si.PPoly.from_spline(si.splrep(X, VALUES[:, 3])),
    "bernstein": si.BPoly(VALUES[:8, :3].T, X),
    "one piece": si.PPoly([[2.0], [1.0]], [0, 1]),
}


def converted(curve):
    if isinstance(curve, si.BSpline):
        return Spline.from_bspline([curve.t], curve.c, [curve.k])
    return Spline.from_scipy(curve)


def call_of(spline, *variables):
    return f"spline({', '.join([*variables, *spline.lists])})"


def evaluated(text, stored, x, y):
    """The values and both slopes of g(x, y), as a model gives them."""
    n = len(x)
    one = np.eye(2 * n)
    term = nlmm.Term(text, {"x": stored(one[:n]), "y": stored(one[n:])}, stored(one[:n].T))
    model = nlmm.MatrixModel(stored(0 * one), C=one[:1], nonlinear=[term])
    J = dense(model.jacobian(np.r_[x, y], NO_INPUT))
    return model.rhs(np.r_[x, y], NO_INPUT)[:n], np.diag(J)[:n], np.diag(J, n)


@STORAGES
@pytest.mark.parametrize("name", CURVES)
def test_a_curve_and_its_slope_are_scipys(name, stored):
    curve, (x, y) = CURVES[name], POINTS.T
    value, slope, _ = evaluated(call_of(converted(curve), "x"), stored, x, y)
    assert value == pytest.approx(curve(x), rel=1e-11)
    assert slope == pytest.approx(curve(x, 1), rel=1e-11)


def test_higher_derivatives_are_exact_too():
    g = Expression(call_of(converted(CURVES["quintic"]), "x"), "x")
    for order in range(1, 4):
        g = g.derivative("x")
        assert g(POINTS[:, 0]) == pytest.approx(CURVES["quintic"](POINTS[:, 0], order), rel=1e-10)


@STORAGES
def test_a_surface_and_its_slopes_are_scipys(stored):
    tx, ty, c = si.RectBivariateSpline(X, Y, VALUES, kx=3, ky=2).tck
    surface = si.NdBSpline((tx, ty), c.reshape(9, 6), (3, 2))
    found = evaluated(
        call_of(Spline.from_bspline(surface.t, surface.c, surface.k), "x", "y"), stored, *POINTS.T
    )
    for ours, orders in zip(found, [(0, 0), (1, 0), (0, 1)], strict=True):
        assert ours == pytest.approx(surface(POINTS, nu=orders), rel=1e-10)


@STORAGES
def test_a_map_is_held_beyond_its_ends_and_a_linear_spline_continues(stored):
    theirs = si.RegularGridInterpolator((X, Y), VALUES, bounds_error=False, fill_value=None)
    held = f"interp(x, y, {X.tolist()}, {Y.tolist()}, {VALUES.tolist()})"
    inside = np.clip(POINTS, [X[0], Y[0]], [X[-1], Y[-1]])
    assert evaluated(held, stored, *POINTS.T)[0] == pytest.approx(theirs(inside), rel=1e-12)
    continued = call_of(Spline.linear([X, Y], VALUES), "x", "y")
    assert evaluated(continued, stored, *POINTS.T)[0] == pytest.approx(theirs(POINTS), rel=1e-12)


@pytest.mark.parametrize("x", [-np.inf, -1, 0, 1, 3, np.inf, np.nan])
def test_a_table_is_numpys_on_its_knots_and_at_what_is_not_finite(x):
    one = sp.eye_array(1, format="csr")
    term = nlmm.Term("interp(x, [-1, 0, 3], [4, 2, 5])", {"x": one}, one)
    model = nlmm.MatrixModel(sp.csr_array((1, 1)), C=one, nonlinear=[term])
    expected = np.interp(x, [-1, 0, 3], [4, 2, 5])
    np.testing.assert_equal(model.terms[0].g(x), expected)
    np.testing.assert_equal(model.rhs(np.array([x], float), NO_INPUT)[0], expected)


def test_a_spline_is_saved_with_all_its_digits(tmp_path):
    term = nlmm.Term(
        call_of(Spline.from_scipy(CURVES["cubic"]), "x"), {"x": np.eye(40)}, np.eye(40)
    )
    model = nlmm.MatrixModel(C=np.eye(40), nonlinear=[term])
    model.save(tmp_path / "model.npz")
    again = nlmm.load_model(tmp_path / "model.npz")
    assert np.array_equal(again.rhs(POINTS[:, 0], NO_INPUT), model.rhs(POINTS[:, 0], NO_INPUT))
