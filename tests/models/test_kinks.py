"""Models whose terms have kinks, vertical tangents, branches and tables, dense and sparse."""

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense

STORAGES = pytest.mark.parametrize("stored", [np.array, sp.csr_array], ids=["dense", "sparse"])


def pair(text, stored):
    """x' = -x + u + g(x, y), where y is the other one of the two states."""
    one = np.eye(2)
    term = nlmm.Term(text, {"x": stored(one), "y": stored(one[::-1])}, stored(one))
    return nlmm.MatrixModel(stored(-one), [1, 2], one, nonlinear=[term])


@STORAGES
@pytest.mark.parametrize(
    "text",
    [
        "-x * sqrt(x^2 + y^2)",
        "-x * abs(x)^0.75",
        "-sqrt(max(x - 5, 0))",
        "-where(x > 0, x^2 * log(x), 0)",
        "exp(-1 / x^2)",
    ],
)
def test_the_jacobian_at_a_kink_is_the_true_one(text, stored):
    model = pair(text, stored)
    assert np.array_equal(dense(model.jacobian(np.zeros(2), np.ones(1))), -np.eye(2))


@STORAGES
@pytest.mark.parametrize(
    ("text", "g"),
    [
        ("-sqrt(x)", lambda x, y: -np.sqrt(x)),
        ("sqrt(y) - cbrt(x) / 2", lambda x, y: np.sqrt(y) - np.cbrt(x) / 2),
        ("-sign(x - y) * sqrt(abs(x - y))", lambda x, y: -np.sign(x - y) * np.sqrt(abs(x - y))),
        ("where(x > 0.3, -sqrt(x - 0.3), 0)", lambda x, y: -np.sqrt(np.maximum(x - 0.3, 0))),
        (
            "interp(x, [0, 0.2, 0.5], [0, -0.1, 1]) * y",
            lambda x, y: np.interp(x, [0, 0.2, 0.5], [0, -0.1, 1]) * y,
        ),
    ],
)
def test_a_run_from_a_vertical_tangent_or_through_a_kink_is_right(text, g, stored):
    exact = scipy.integrate.solve_ivp(
        lambda t, x: -x + [1, 2] + g(x, x[::-1]), (0, 1), [0, 0], rtol=1e-8, atol=1e-10
    )
    y = nlmm.simulate(pair(text, stored), 1, t_end=1, dt=0.002).y.values
    assert y[-1] == pytest.approx(exact.y[:, -1], rel=3e-3)  # implicit Euler's own error
