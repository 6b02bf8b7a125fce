"""Seeded random programs, run once on numbers and once by the traced model."""

import numpy as np
import pytest
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense


def random_step(rng, n):
    """A statement that makes a vector of n entries from earlier ones, and may change those."""
    k = int(rng.integers(1, n))
    indices = rng.integers(0, n, n)
    weights = rng.standard_normal(n)
    mask = rng.random(n) < 0.5
    banded = sp.diags_array([weights, weights[k:]], offsets=[0, k], format="csr")
    level = rng.standard_normal()

    def assigned(a, b, s):
        a[k:] = b[:-k]
        return b[::-1]  # a view, through which later steps may write

    def accumulated(a, b, s):
        a[mask] += s * b[mask]
        np.add.at(a, indices[:3], b[:3] * 0.5)
        return a.reshape(2, -1).T.ravel()

    def filled(a, b, s):
        c = np.zeros_like(a)
        c[::2] = a[1::2] * b[::2]
        c[k] -= s
        return c

    steps = [
        assigned,
        accumulated,
        filled,
        lambda a, b, s: a * weights - b * level + s,
        lambda a, b, s: a * b,
        lambda a, b, s: a * s,
        lambda a, b, s: a / (1 + b**2),
        lambda a, b, s: np.sin(a + level),
        lambda a, b, s: np.tanh(a) * np.exp(-(s**2)),
        lambda a, b, s: banded @ a,
        lambda a, b, s: a[indices] + np.roll(b, k),
        lambda a, b, s: np.concatenate([a[:k], b[k:]]),
        lambda a, b, s: np.diff(np.pad(a, (1, 0), constant_values=s)),
        lambda a, b, s: (a.reshape(2, -1) * b.reshape(2, -1).sum(axis=0)).ravel(),
        lambda a, b, s: np.where(a > level, np.sqrt(a - level + 1), b),
        lambda a, b, s: np.where(mask, a, s),
        lambda a, b, s: np.clip(a, -1, abs(level)),
        lambda a, b, s: np.interp(a, [-2, 0.1, 1], weights[:3]),
    ]
    return steps[rng.integers(len(steps))]


def random_program(seed, n):
    rng = np.random.default_rng(seed)
    statements = [(random_step(rng, n), rng.integers(0, 1000, 3)) for _ in range(8)]

    def f(x, u, mu):
        vectors = [x]
        for step, (first, second, third) in statements:
            scalars = [u[0], u[1], mu["p"], mu["p"] * mu["q"], 0.3, vectors[-1][third % n]]
            a = vectors[-1 - first % min(2, len(vectors))]
            vectors.append(step(a, vectors[second % len(vectors)], scalars[third % len(scalars)]))
        return sum(vectors[-3:])

    return f


@pytest.mark.parametrize(
    "seed", [*range(9), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(9, 150))]
)
def test_a_traced_program_has_its_values_and_slopes(seed):
    n = (4, 10, 40)[seed % 3]
    f = random_program(seed, n)
    rng = np.random.default_rng([seed, 1])
    x, u, mu = rng.standard_normal(n), rng.standard_normal(2), {"p": -0.8, "q": 1.7}
    model = nlmm.trace(f, n, 2, mu={"p": 1, "q": 0}).at(mu)
    step = 1e-6 * rng.standard_normal(n)
    with np.errstate(invalid="ignore"):
        value, above, below = (f(x + change, u, mu) for change in (0, step, -step))
    assert np.isfinite([value, above, below]).all()  # NaN would count as equal to NaN
    np.testing.assert_allclose(model.rhs(x, u), value, rtol=1e-10, atol=1e-11)
    change = dense(model.jacobian(x, u)) @ step
    np.testing.assert_allclose(change, (above - below) / 2, rtol=1e-5, atol=1e-11)
