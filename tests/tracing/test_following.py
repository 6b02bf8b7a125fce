"""What people write in a right-hand side. Each is compared with NumPy at states of its own."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.special
from numpy.linalg import norm

import nlmm
from nlmm.arrays import dense

N = 24
RNG = np.random.default_rng(0)
DENSE = RNG.standard_normal((N, N))
SPARSE = sp.diags_array([1.0, -2.0, 1.5], offsets=[-1, 0, 1], shape=(N, N), format="csr")
OLD_SPARSE = sp.csr_matrix(SPARSE)
GRADIENT = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(N - 1, N))
AVERAGE = abs(GRADIENT) / 2
GRID = np.linspace(0, 1, N) ** 2
MASK = GRID < 0.3
PLACES = RNG.integers(0, N, 40)
MU = {"a": 0.7, "b": 1.9}


def views_share_their_entries(x, u, mu):
    dx = np.zeros_like(x)
    first, second = np.split(dx, 2)
    first += x[12:] ** 2
    second[1:] -= np.sin(x[:11])
    dx.reshape(4, 6).T[0] *= u[0]
    picked = dx[[0, 1]]  # a copy
    picked += 5
    return dx


def the_state_is_overwritten(x, u, mu):
    before = x.copy()
    x[0] = u[1]
    x[1:] += x[:-1]
    x *= before
    return x


def a_scalar_is_replaced_not_changed(x, u, mu):
    total = first = x[0]
    total += x[1] ** 2
    return x * first + total


def a_loop_over_scalars(x, u, mu):
    dx = np.empty_like(x)
    for i in range(N):
        left = x[i - 1] if i else u[0]
        dx[i] = (left - x[i]) * np.exp(-GRID[i] * x[i]) - mu["a"] * x[i] ** 3
    return dx


def scattering(x, u, mu):
    dx = np.zeros_like(x)
    np.add.at(dx, PLACES, x[PLACES[::-1]] ** 2)
    np.subtract.at(dx, [0, 0, 3], u[0])
    return dx + np.bincount(PLACES, weights=np.tanh(x[PLACES]), minlength=N)


def masks(x, u, mu):
    y = x**3
    y[MASK] = np.cos(x[MASK])
    y[x < 0] = 0
    y[(x > 0.5) & ~(x > 1)] = u[0]
    y[x > 1] = mu["a"] * np.log(x[x > 1] - 1) + np.clip(y[x > 1], 0, 2)
    large = y > 0.3
    y[large] *= x[large] + u[1]
    return y


def a_guarded_division(x, u, mu):
    positive = np.maximum(x, 0)
    return np.divide(1 + x, positive, out=np.zeros_like(x), where=positive > 0.1)


def unpacking(x, u, mu):
    (p, q, r), (v, w) = x.reshape(3, -1), u
    return np.array([q * r - v, p / (1 + r**2), w * p]).ravel()


def a_grid(x, u, mu):
    T = np.pad(x.reshape(4, 6), 1, mode="edge")
    T[0] = u[0]
    along, across = np.gradient(T, 0.5, np.arange(8.0) ** 1.5, edge_order=2)
    return (T * along + np.roll(across, 1, axis=1) ** 2)[1:-1, 1:-1]


def an_unrolled_iteration(x, u, mu):
    root = 1 + x**2
    for _ in range(12):
        root = (root + (1 + x**2) / root) / 2
    return root


def materials(x, u, mu):
    k = np.where(MASK, mu["a"], mu["b"])
    return -GRADIENT.T @ (2 * k[1:] * k[:-1] / (k[1:] + k[:-1]) * np.diff(x))


# fmt: off
PROGRAMS = {
    "products": lambda x, u, mu: DENSE @ x + x @ DENSE + np.dot(DENSE.T, x**2) + DENSE.dot(x),
    "sparse": lambda x, u, mu: SPARSE @ x**2 + x @ SPARSE + SPARSE.T.dot(x) + SPARSE.tolil() @ x,
    "old sparse": lambda x, u, mu: OLD_SPARSE * np.sin(x) + x * OLD_SPARSE + OLD_SPARSE @ x,
    "scaled sparse": lambda x, u, mu: (
        -mu["a"] * SPARSE @ x + (SPARSE * u[0] - SPARSE.T / mu["b"]) @ x
        + (SPARSE + OLD_SPARSE * mu["b"]).T @ x + mu["a"] * OLD_SPARSE * x + x @ (u[1] * SPARSE)
    ),
    "scaled dense": lambda x, u, mu: (mu["a"] * DENSE + u[0] * np.eye(N)) @ x,
    "sparse on a grid": lambda x, u, mu: SPARSE[:4, :4] @ x.reshape(4, 6) ** 2 @ SPARSE[:6, :6],
    "diffusion": lambda x, u, mu: -GRADIENT.T @ ((AVERAGE @ np.exp(x)) * (GRADIENT @ x)),
    "nested": lambda x, u, mu: np.tanh(SPARSE @ np.sin(x)),
    "network": lambda x, u, mu: np.tanh(DENSE @ np.tanh(DENSE @ x)),
    "wide product": lambda x, u, mu: x * (DENSE @ x**2) / (2 + np.sin(x)),
    "scalar factor": lambda x, u, mu: u[0] * (DENSE @ x**3 + x) / (2 + x[0] ** 2),
    "means": lambda x, u, mu: x * x.mean() - np.mean(x**2) + np.average(x, weights=GRID) + x.std(),
    "norms": lambda x, u, mu: x / norm(x) + norm(x, 1) + norm(x, np.inf),
    "norms of rows": lambda x, u, mu: (
        x.reshape(8, 3) * norm(x.reshape(8, 3), axis=1, keepdims=True)
    ),
    "reductions": lambda x, u, mu: np.concatenate([
        x.reshape(4, 6).sum(0), x.reshape(4, 6).max(axis=0), x.reshape(2, 6, 2).prod(axis=(0, 2)),
        np.cumsum(x[:5] ** 2), [np.trapezoid(x**2, GRID)],
    ]),
    "scalars": lambda x, u, mu: [x[0] * x[1], mu["a"] * (x[2] - u[0]), 1.5, *x[3:]],
    "array of scalars": lambda x, u, mu: np.exp(np.array([x[k] * x[k - 1] for k in range(N)])) * x,
    "asarray": lambda x, u, mu: DENSE @ np.sin(np.asarray(x)) + np.r_[u, x[2:]] + np.full(N, u[1]),
    "polynomials": lambda x, u, mu: np.polyval([2, mu["a"], 0, -1], x) + np.poly1d([1, 2, 3])(x),
    "differences": lambda x, u, mu: np.diff(x**2, prepend=u[0]) + np.diff(x, 2, append=[0, 1]),
    "padding": lambda x, u, mu: np.diff(np.pad(x, 1, constant_values=(u[0], 3)) ** 2, 2),
    "convolution": lambda x, u, mu: np.convolve(x, [1, -2, 3, 5], "same") * np.gradient(x, GRID),
    "stacking": lambda x, u, mu: np.sin(np.hstack([
        u, np.stack([x[:4], x[4:8] ** 2], axis=1).ravel(), np.append(x[:3], 1), np.tile(x[:2], 2),
        np.insert(x[:2], 1, u[0]), np.block([x[:2] ** 3, 2.0]),
    ])),
    "fields of different laws": lambda x, u, mu: np.concatenate([np.exp(x[:20]), np.ones(4)]) * x,
    "where": lambda x, u, mu: np.where(x > 0, np.sqrt(x) * np.log(x), np.where(MASK, u[0], -x)),
    "select": lambda x, u, mu: (
        np.select([x < -1, x < 0.5], [x**2, u[0]], 3 * x)
        + np.piecewise(x, [x < 0, x < -1], [np.sin, 2.0, lambda z: z**3])
    ),
    "bounds": lambda x, u, mu: (
        np.clip(x, -0.5, u[0] ** 2) + x.clip(min=0) + np.minimum(x, np.where(MASK, np.inf, 0.2))
    ),
    "truth values": lambda x, u, mu: ((x > 0) + (x > 1)) * 2.0 + ((x < 0) | MASK).astype(float),
    "tables": lambda x, u, mu: (
        np.interp(x, [-1, 0, 0.5], [2, 1, 4], left=7) + np.interp(GRID**2, GRID, x**2)
        + np.interp(x, [0, 1, 2], [mu["a"], 1, mu["b"]])
    ),
    "special": lambda x, u, mu: (
        scipy.special.erf(x) + scipy.special.expit(x) + scipy.special.exprel(x) + np.sinc(x)
        + np.logaddexp(0, x) + np.arctan2(x, u[0]) + np.hypot(x, 2) + np.cbrt(x) + 2**x + x % 0.7
    ),
    "steps": lambda x, u, mu: (
        np.heaviside(x, 0.5) + np.copysign(2, x) + np.fmax(np.log(x), -1) + x // 0.3 + np.trunc(x)
    ),
    "fields with mu": lambda x, u, mu: np.exp(-mu["a"] * GRID) * (x + u[0]) + abs(x) ** mu["b"],
    "guards": lambda x, u, mu: (
        np.where(np.isfinite(np.log(x)), np.log(x), np.linspace(u[0], 1, N)) + np.zeros(N, like=x)
    ),
    "inputs alone": lambda x, u, mu: GRID * u[0] ** 4 - np.sin(GRID * u[1]) + u[0] * u[1],
    "tensors": lambda x, u, mu: np.concatenate([
        np.einsum("ij,kj->ik", x[:6].reshape(2, 3), x[6:12].reshape(2, 3)).ravel(),
        np.cross(x[:3], x[3:6]), np.outer(x[:2], u).ravel(), np.kron(x[:2], x[2:5]),
        np.tensordot(DENSE[:3, :6].reshape(3, 2, 3), x[:6].reshape(2, 3)),
        np.diag(x[:2]) @ x[2:4], np.linalg.solve(DENSE[:2, :2], x[:2]),
    ]),
}
# fmt: on
for program in (
    *(views_share_their_entries, the_state_is_overwritten, a_scalar_is_replaced_not_changed),
    *(a_loop_over_scalars, scattering, masks, a_guarded_division, unpacking, a_grid),
    *(an_unrolled_iteration, materials),
):
    PROGRAMS[program.__name__] = program


@pytest.mark.parametrize("name", PROGRAMS)
def test_values_and_jacobian_are_the_functions(name):
    rng = np.random.default_rng(1)
    x, u, mu = rng.standard_normal(N), rng.standard_normal(2), {"a": 1.3, "b": 0.4}

    def plain(x):
        with np.errstate(all="ignore"):
            return np.ravel(PROGRAMS[name](x.copy(), u.copy(), mu))

    model = nlmm.trace(PROGRAMS[name], N, 2, mu=MU).at(mu)
    assert np.isfinite(plain(x)).all()  # NaN would count as equal to NaN
    np.testing.assert_allclose(model.rhs(x, u), plain(x), rtol=1e-11, atol=1e-12)
    columns = [(plain(x + step) - plain(x - step)) / 2e-6 for step in 1e-6 * np.eye(N)]
    np.testing.assert_allclose(dense(model.jacobian(x, u)).T, columns, rtol=1e-6, atol=1e-6)


def test_what_is_affine_in_the_parameters_goes_into_the_matrices():
    def f(x, u, mu):
        return materials(x, u, mu) + np.exp(mu["a"]) * GRID * u[0] - (x - 300) / mu["b"]

    model = nlmm.trace(f, N, 1, mu=MU)
    assert model.is_linear
    assert list(model.affine["B"]) == ["exp(a)"]


def shallow_water(x, u):
    h, q = np.pad(x.reshape(2, -1), ((0, 0), (1, 1)), "edge")
    q[0] = u[0]
    state = np.stack([h, q])

    def flux(h, q):
        return np.stack([q, q**2 / h + 0.5 * 9.81 * h**2])

    left, right = state[:, :-1], state[:, 1:]
    return -np.diff((flux(*left) + flux(*right)) / 2 - 2 * (right - left), axis=1)


@pytest.mark.parametrize(
    ("f", "sizes"),
    [
        (shallow_water, [(50, 1), (51, 2)]),
        (lambda x, u: x * (x - 0.1) * (1 - x) / 0.015 + u[0] * np.sin(3 * x), [(100, 1)]),
        (lambda x, u: np.diff(np.pad(x, 1) ** 2, 2) + x**2, [(101, 1)]),
        (lambda x, u: np.roll(x, 1) ** 3 - np.roll(x, -1) ** 3, [(100, 1)]),
        (lambda x, u: np.polyval([1, 2, 3, 4], x - 273.15), [(100, 1)]),
        (lambda x, u: (np.roll(x, 1) + x) * abs(np.roll(x, 1) - x) / x / np.roll(x, 1), [(100, 2)]),
        (
            lambda x, u: [x[k] * x[k - 1] / (k + x[k] ** 2) for k in range(100)],
            [(1, 2), (1, 2), (98, 3)],
        ),
        (lambda x, u: np.concatenate([x[:50] ** 2, x[50:] ** 2]), [(50, 1), (50, 1)]),
        (lambda x, u: x**2 - x[::-1][::-1] ** 2 + x, []),
    ],
)
def test_terms_have_as_few_points_and_arguments_as_one_would_write(f, sizes):
    model = nlmm.trace(f, 100, 1, x0=np.ones(100))
    assert sorted((term.n_points, len(term.arguments)) for term in model.terms) == sizes


@pytest.mark.parametrize(
    "output",
    [
        lambda x: x[0],
        lambda x: [np.sum(x**2), x[:5].max()],
        lambda x, u: u[0] * (x[0] - u[1]) + 2 * u + 1,
        lambda x, u, mu: mu["a"] * x[:2] + np.exp(mu["b"] * x[3]) + mu["b"],
        DENSE[:2],
        None,
    ],
)
def test_outputs_are_those_of_the_function_model(output):
    arguments = {"n_states": N, "n_inputs": 2, "output": output, "mu": MU}
    traced = nlmm.trace(materials, **arguments).at({"a": 3})
    plain = nlmm.FunctionModel(materials, **arguments).at({"a": 3})
    x, u = np.sin(np.arange(N)), np.array([0.3, -2])
    np.testing.assert_allclose(traced.output(x, u), plain.output(x, u), rtol=1e-13)


def test_small_or_full_models_are_dense_and_others_sparse():
    full = np.ones((200, 200))
    assert nlmm.trace(lambda x, u: [x[1], -np.sin(x[0])], 2, 0).is_dense
    assert nlmm.trace(lambda x, u: x * (full @ x), 200, 0).is_dense
    assert not nlmm.trace(lambda x, u: x * np.roll(x, 1), 200, 0).is_dense


def test_parameters_may_have_the_names_that_tracing_would_choose():
    def f(x, u, mu):
        return an_unrolled_iteration(x, u, mu) * np.sin(mu["z1"] * x + mu["e"]) + mu["s1"]

    model = nlmm.trace(f, N, 0, mu={"z1": 2, "s1": 3, "e": 4})
    assert model.rhs(GRID, np.zeros(0)) == pytest.approx(f(GRID, None, model.mu), rel=1e-13)


def test_a_deim_rom_of_a_traced_model_is_saved_without_the_function(tmp_path):
    def f(T, u, mu):
        T = np.concatenate([u, T, T[-1:]])
        k = mu["k"] * np.interp((T[1:] + T[:-1]) / 2, [250, 400, 900], [1.0, 1.2, 0.6])
        return np.diff(k * np.diff(T))

    fom = nlmm.trace(f, 60, 1, output=lambda T: T[5], x0=np.full(60, 300), mu={"k": 200})
    run = {"t_end": 1, "dt": 0.01}
    rom = nlmm.reduce(fom, "pod", r_defl=12, rom="deim", train="300 + 500*t", **run)
    rom.save(tmp_path / "rom.npz")
    y = nlmm.simulate(fom, "300 + 500*t", **run).y.values
    y_r = nlmm.simulate(nlmm.load_model(tmp_path / "rom.npz"), "300 + 500*t", **run).y.values
    assert np.abs(y - y_r).max() < 1e-3 * np.ptp(y)
