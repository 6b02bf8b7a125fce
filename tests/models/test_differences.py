"""Derivatives of black boxes against exact ones, in any units."""

import numpy as np
import pytest
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense

from cases import laplacian

K = 6
L = laplacian(K).toarray()
COUPLED = np.block([[L, np.eye(K)], [np.eye(K), L]])
# A function of order one and its slope. Each misleads some choice of the step.
SHAPES = {
    "cubic": (lambda z: z**3, lambda z: 3 * z**2),
    "cancelling": (lambda z: np.exp(5 * z) - 1, lambda z: 5 * np.exp(5 * z)),
    "saturating": (lambda z: z / (0.1 + z), lambda z: 0.1 / (0.1 + z) ** 2),
    "periodic": (np.sin, np.cos),
    "kinked": (lambda z: np.maximum(z - 2, 0), lambda z: 1.0 * (z > 2)),
    "kelvin": (lambda z: ((300 + z) ** 4 - 300.0**4) / 1e8, lambda z: 4e-8 * (300 + z) ** 3),
}
STATES = {
    "rest": np.zeros(2 * K),
    "moving": np.linspace(0.3, 1.5, 2 * K),
    "front": np.tile([1, 0.1, 1e-4, 1e-7, 0, 0], 2),
}
UNITS = [(1, 1, 1), (1e-12, 1e12, 1e-12), (1e12, 1e12, 1e12), (1e-12, 1e-12, 1e9), (1e5, 1e-3, 1)]


def in_units(g, units, **options):
    """z' = COUPLED z + g(z) + g(u), in the states d z and the input c u. Also returns d and c."""
    d, c = np.repeat(units[:2], K), units[2]

    def f(x, u):
        return d * (COUPLED @ (x / d) + g(x / d) + g(u / c))

    return nlmm.FunctionModel(f, 2 * K, 1, **options), d, c


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("options", [{}, {"sparsity": COUPLED, "fields": [K, K]}], ids=["", "told"])
def test_the_linearisation_does_not_depend_on_units(shape, options):
    g, slope = SHAPES[shape]
    for units in UNITS:
        model, d, c = in_units(g, units, **options)
        for name, z in STATES.items():
            for u in (0.0, 0.7):
                at = model.linearize(d * z, np.array([c * u]))
                A, B = dense(at.A) * d / d[:, None], at.B[:, 0] * c / d
                assert np.abs(A - COUPLED - np.diag(slope(z))).max() < 2e-3, (units, name, u)
                assert np.abs(B - slope(u)).max() < 2e-3, (units, name, u)


@pytest.mark.parametrize("units", UNITS)
def test_analyticity_does_not_depend_on_units(units):
    for shape in ("cubic", "cancelling", "saturating", "periodic", "kelvin"):
        assert in_units(SHAPES[shape][0], units)[0].is_analytic, shape
    for rough in (np.abs, lambda z: z * np.abs(z), lambda z: np.tanh(z.real), np.float64):
        assert not in_units(rough, units)[0].is_analytic


def test_a_function_that_refuses_probing_states_is_still_linearised():
    def f(x, u):
        if (x < 0).any() or (x > 1).any() or u[0] > 0:
            raise RuntimeError("a fraction lies between 0 and 1")
        return x * (1 - x) + 2 * u

    model = nlmm.FunctionModel(f, 3, 1)
    for x in (np.zeros(3), np.array([0, 0.25, 1])):
        at = model.linearize(x, np.zeros(1))
        assert np.abs(at.A - np.diag(1 - 2 * x)).max() < 1e-6 and np.abs(at.B - 2).max() < 1e-6
    assert not model.is_analytic  # it refuses every positive input


def test_a_large_jacobian_keeps_only_its_nonzeros():
    D = laplacian(250)
    J = nlmm.FunctionModel(lambda x, u: D @ x, 250, 0).jacobian(np.ones(250), np.zeros(0))
    assert sp.issparse(J) and J.nnz == D.nnz and abs(J - D).max() < 1e-7
