"""Every part of a MatrixModel against the same equations in plain NumPy."""

import copy
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense
from nlmm.io.saved import fingerprint
from nlmm.models.manifold import on_manifold
from nlmm.roms import deim
from nlmm.roms.interface import Samples

from cases import jacobian_mismatch, laplacian, outputs

N, M, P, POINTS = 7, 2, 3, 5
MU = {"k": 1.5, "c": 0.5}
OTHER_MU = {"k": -0.7, "c": 3.0}
SHAPES = {
    "E1": (N, N), "A0": (N, N), "A1": (N, N), "B0": (N, M), "B1": (N, M), "C0": (P, N),
    "C1": (P, N), "D1": (P, M), "H": (N, N * N), "G": (POINTS, N), "Gu": (POINTS, M),
    "F": (N, POINTS), "Fy": (P, POINTS), "source": (N, 1),
    "c1": (N,), "y1": (P,), "x0": (N,), "shift": (POINTS,), "w": (POINTS,),
}  # fmt: skip
DATA = {
    name: 0.3 * np.random.default_rng(seed).standard_normal(shape)
    for seed, (name, shape) in enumerate(SHAPES.items())
}
X, U = np.linspace(-1, 0.5, N), np.array([0.4, -1.1])


def by_hand(x, u, k, c):
    d = DATA
    z, v = d["G"] @ x + d["Gu"] @ u + d["shift"], d["Gu"] @ u
    f = (d["A0"] + k * c * d["A1"]) @ x + (d["B0"] + d["B1"] / k) @ u + np.exp(c) * d["c1"]
    f += d["H"] @ np.kron(x, x) + d["F"] @ (k * d["w"] * np.sin(z) * v + u[1] * z)
    f += d["source"][:, 0] * np.cos(u[0])
    y = (d["C0"] + c * d["C1"]) @ x + k * d["D1"] @ u + k**2 * d["y1"] + d["Fy"] @ (c * z**2)
    return np.eye(N) + c * d["E1"], f, y


def build(storage, **changes):
    d = {name: storage(value) if value.ndim == 2 else value for name, value in DATA.items()}
    z = {"arguments": {"z": d["G"]}, "offsets": {"z": d["shift"]}, "inputs": {"z": d["Gu"]}}
    main = nlmm.Term(
        "k * w * sin(z) * v + u2 * z",
        {"z": d["G"], "v": None},
        d["F"],
        offsets={"w": d["w"], "z": d["shift"]},
        inputs={"z": d["Gu"], "v": d["Gu"]},
    )
    parts = {
        "E": {1: storage(np.eye(N)), "c": d["E1"]},
        "A": {"1": d["A0"], "k * c": d["A1"]},
        "B": {1.0: d["B0"], "1 / k": d["B1"]},
        "C": {1: d["C0"], "c": d["C1"]},
        "D": {"k": d["D1"]},
        "constant": {"exp(c)": d["c1"]},
        "output_offset": {"k^2": d["y1"]},
        "quadratic": d["H"],
        "nonlinear": [main, nlmm.Term("cos(u1)", {}, d["source"])],
        "output_terms": [{"expression": "c * z**2", "into": d["Fy"], **z}],
        "x0": d["x0"],
        "mu": MU,
        "input_names": ["power", "flow"],
        "output_names": ["a", "b", "T (K)"],
    }
    return nlmm.MatrixModel(**parts | changes)


@pytest.fixture(params=[np.asarray, sp.csr_array], ids=["dense", "sparse"])
def model(request):
    return build(request.param)


@pytest.mark.parametrize("mu", [MU, OTHER_MU])
def test_it_evaluates_its_equations(model, mu):
    model.rhs(X, U)  # what this caches must not be used at other values
    E, f, y = by_hand(X, U, **mu)
    moved = model.at(mu)
    assert dense(moved.E) == pytest.approx(E)
    assert moved.rhs(X, U) == pytest.approx(f)
    assert moved.rhs(X + 0j, U) == pytest.approx(f)
    assert moved.output(X, U) == pytest.approx(y)
    assert moved.outputs(np.array([0 * X, X]), np.array([0 * U, U]))[1] == pytest.approx(y)
    linear = moved.A @ X + moved.B @ U + moved.constant
    assert linear + sum(t.into @ t.values(X, U) for t in moved.terms) == pytest.approx(f)
    assert model.mu == MU and model.rhs(X, U) == pytest.approx(by_hand(X, U, **MU)[1])


def test_its_derivatives_agree_with_differences(model):
    def stacked(point):
        return np.concatenate(by_hand(point[:N], point[N:], **OTHER_MU)[1:])

    point = np.concatenate([X, U])
    exact = np.transpose([stacked(point + step).imag for step in 1e-20j * np.eye(N + M)]) / 1e-20
    at = model.at(OTHER_MU).linearize(X, U)
    found = np.block([[dense(at.A), dense(at.B)], [dense(at.C), dense(at.D)]])
    assert found == pytest.approx(exact)


def test_the_projection_keeps_parameters_and_names(model):
    V, W = np.random.default_rng(0).standard_normal((2, N, 3))
    q = np.array([0.2, -0.4, 0.1])
    rom = model.projected(V, W).at(OTHER_MU)
    E, f, y = by_hand(model.x0 + V @ q, U, **OTHER_MU)
    assert rom.is_dense and rom.input_names == ("power", "flow")
    assert dense(rom.E) == pytest.approx(W.T @ E @ V)
    assert rom.rhs(q, U) == pytest.approx(W.T @ f)
    assert rom.output(q, U) == pytest.approx(y)
    assert jacobian_mismatch(rom, q, U) < 1e-8
    assert rom.project(rom.reconstruct(q)) == pytest.approx(q)
    assert W.T @ model.E @ (rom.reconstruct(rom.project(X)) - X) == pytest.approx(np.zeros(3))


def test_rescaling_changes_only_the_units(model):
    d, r = np.geomspace(1e-9, 1e9, N), np.geomspace(1e6, 1e-6, N)
    other = model.rescaled(d, r).at(OTHER_MU)
    E, f, y = by_hand(X, U, **OTHER_MU)
    assert other.rhs(d * X, U) / r == pytest.approx(f)
    assert other.E @ (d * X) / r == pytest.approx(E @ X)
    assert other.output(d * X, U) == pytest.approx(y)
    assert other.x0 / d == pytest.approx(model.x0) and other.output_names == model.output_names


def test_dense_and_sparse_storage_simulate_alike():
    y = [outputs(build(s).at(OTHER_MU), ["sin(t)", 1], 0.5, 0.05) for s in (np.array, sp.csr_array)]
    assert y[0] == pytest.approx(y[1], rel=1e-8)


@pytest.mark.parametrize("suffix", ["zarr", "mat", "npz"])
def test_all_of_it_is_saved(model, tmp_path, suffix):
    model.label(field_names=["T"], points=np.arange(N))
    rom = model.projected(*np.random.default_rng(0).standard_normal((2, N, 3)))
    for original in (model, rom.at(OTHER_MU)):
        original.save(tmp_path / f"saved.{suffix}")
        loaded = nlmm.load_model(tmp_path / f"saved.{suffix}")
        x = X[: loaded.n_states]
        assert fingerprint(loaded) == fingerprint(original) and loaded.mu == original.mu
        assert loaded.at({"k": 9}).rhs(x, U) == pytest.approx(original.at({"k": 9}).rhs(x, U))
    assert loaded.project(X) == pytest.approx(rom.project(X))
    assert loaded.output_names == model.output_names


def test_the_fingerprint_sees_every_part():
    changes = [
        {},
        {"mu": OTHER_MU},
        {"quadratic": 2 * DATA["H"]},
        {"output_terms": []},
        {"D": {"c": DATA["D1"]}},
        {"input_names": ["flow", "power"]},
        {"points": np.arange(N)},
    ]
    assert len({fingerprint(build(np.array, **change)) for change in changes}) == len(changes)


def test_threads_share_no_work_array():
    fom = nlmm.load_model("chafee_infante", size=5000)
    states = np.random.default_rng(0).standard_normal((40, fom.n_states))
    expected = [fom.rhs(x, np.ones(1)) for x in states]
    fom = copy.deepcopy(fom)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(lambda x: fom.rhs(x, np.ones(1)), states)), expected)


def test_a_large_quadratic_model_allocates_nothing_of_size_n_squared():
    n = 200_000
    i = np.arange(n - 1)
    H = sp.coo_array((np.ones(n - 1), (i, (i + 1) * n + i)), shape=(n, n * n))
    x = np.linspace(1, 2, n)
    V = np.column_stack([x, x**2])
    tracemalloc.start()
    fom = nlmm.MatrixModel(quadratic=H, C=np.ones(n))
    f, slope = fom.rhs(x, np.zeros(0)), fom.jacobian(x, np.zeros(0)) @ x
    reduced = fom.projected(V, V).rhs(np.array([1.0, 0.0]), np.zeros(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(f[:-1], x[1:] * x[:-1]) and np.allclose(slope, 2 * f)
    assert reduced == pytest.approx(f @ V) and peak < 1000 * n


def test_sizes_come_from_any_part_and_zeros_stay_sparse():
    n = 500
    mean = nlmm.Term("u3 * z**2", {"z": np.ones((1, n))}, np.ones((n, 1)))
    for A in (None, np.zeros((n, n))):
        model = nlmm.MatrixModel(A, C=np.ones(n), nonlinear=[mean])
        assert (model.n_states, model.n_inputs, model.n_outputs) == (n, 3, 1)
        assert sp.issparse(model.A) and sp.issparse(model.E)
    assert model.input_names == ("u1", "u2", "u3") and model.output_names == ("y1",)


def test_a_singular_mass_and_no_inputs_are_accepted():
    model = nlmm.MatrixModel(laplacian(3), C=[1, 0, 0], E=np.diag([1, 0, 1]))
    assert model.n_inputs == 0 and model.rhs(np.ones(3), np.zeros(0)).tolist() == [-1, 0, -1]
    rom = model.projected(np.eye(3)[:, :2], np.eye(3)[:, :2])
    assert rom.project([1, 2, 3]) == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": {"kk": DATA["A0"]}}, "A: .*unknown name 'kk'"),
        ({"A": {"k": DATA["A0"], "c": DATA["B0"]}}, r"A\[c\] is 7 x 2"),
        ({"A": {}}, "A has no parts"),
        ({"mu": MU | {"k": 0}}, "1 / k is not finite"),
        ({"mu": MU | {"z": 1}}, "'z' names both"),
        ({"mu": MU | {"u1": 1}}, "cannot name a parameter"),
        ({"mu": MU | {"k": "big"}}, "k must be a finite number"),
        ({"quadratic": DATA["A0"]}, "quadratic is 7 x 7"),
        ({"input_names": ["a"]}, "1 name.*2 input"),
        ({"output_names": ["a", "b", "a"]}, "'a' twice"),
        ({"fields": [3.5, 4.5]}, "fields .* must be whole numbers"),
        ({"fields": ["T", "c"]}, "fields must hold numbers"),
        ({"fields": 2}, "fields .2. must be positive and add up to n = 7"),
        ({"points": np.ones((N, 4))}, "one to three"),
        ({"B": None, "C": None, "output_terms": []}, "no outputs"),
        ({"nonlinear": [{"expression": "1", "onto": 1}]}, "did you mean 'into'"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(nlmm.InputError, match=message):
        build(np.array, **change)


def test_a_misspelt_offset_gets_a_notice():
    term = nlmm.Term("z**2", {"z": [[1]]}, [[1]], offsets={"Z": [300]})
    with pytest.warns(nlmm.Notice, match="'Z' has an offset"):
        nlmm.MatrixModel(C=[1], nonlinear=[term])


def test_changing_the_parameters_of_a_rom_allocates_nothing_of_size_n():
    fom = nlmm.load_model("burgers", size=100_000)
    V = np.random.default_rng(0).standard_normal((fom.n_states, 2))
    samples = Samples.at_defaults(fom, np.eye(2), np.ones((2, 1)))
    rom = deim.quick_rom(fom, V, V, samples)
    tracemalloc.start()
    changed = rom.at({"nu": 2 * rom.mu["nu"]})
    assert changed.layout is not rom.layout
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(changed.A, 2 * rom.A) and peak < 2 * fom.n_states


def test_a_manifold_rom_projects_onto_its_manifold(tmp_path):
    fom = build(np.array, x0=None)
    nu = np.random.default_rng(0).standard_normal((N, 6)) * [0, 1, 1, 0.2, 0.2, 0.2]
    on_manifold(fom, nu, nu[:, 1:3], degree=2).save(tmp_path / "rom.npz")
    rom, q = nlmm.load_model(tmp_path / "rom.npz"), np.array([[0.3, -0.2], [0.1, 0.4]])
    assert rom.project(rom.reconstruct(q)) == pytest.approx(q)
    missed = rom.reconstruct(rom.project(0.1 * X)) - 0.1 * X
    assert nu[:, 1:3].T @ fom.E @ missed == pytest.approx([0, 0], abs=1e-10)
    # Along the manifold, the tested equations hold at other parameter values too.
    E, f, _ = by_hand(rom.reconstruct(q[0]), U, **OTHER_MU)
    rate = rom.reconstruct(q[0] + 1e-20j * rom.at(OTHER_MU).rhs(q[0], U)).imag / 1e-20
    assert nu[:, 1:3].T @ E @ rate == pytest.approx(nu[:, 1:3].T @ f)


def test_at_and_project_check_their_arguments(model):
    with pytest.raises(nlmm.InputError, match="unknown parameter 'kk'"):
        model.at({"kk": 1})
    rom = model.projected(np.eye(N)[:, :2], np.eye(N)[:, :2])
    for wrong, message in ((np.ones(2), r"shape \(7,\)"), (np.full(N, np.nan), "NaN")):
        with pytest.raises(nlmm.InputError, match=message):
            rom.project(wrong)
