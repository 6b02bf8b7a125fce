"""A model YAML is the equation that it states."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from writers import CLEAN, FILE_WRITERS, A, B, C, E, load

import nlmm
from nlmm.arrays import dense
from nlmm.io.model_yaml import is_model

S = A + A.T
X = np.array([0.1, 0.2, 0.3])
U = np.array([2.0])
H = np.arange(27.0).reshape(3, 9)


@pytest.fixture
def model_of(tmp_path):
    scipy.io.savemat(tmp_path / "all.mat", CLEAN | {"sys": {"G": A.T, "c": [1, 2, 3]}, "H": H})
    scipy.io.mmwrite(tmp_path / "into it.mtx", E)

    def write_and_load(text):
        (tmp_path / "model.yaml").write_text(text)
        return load(tmp_path / "model.yaml")

    return write_and_load


def test_first_order(model_of):
    model, notices = model_of("""
        a: all.mat
        B: all.mat:B
        C: all.mat
        D: 0
        constant: all.mat:sys.c
        x0: 300
        fields: [1, 2]
        nonlinear: [{expression: v^2 * u1, arguments: {v: 'all.mat:sys.G'}, into: into it.mtx}]
    """)
    assert model.rhs(X, U) == pytest.approx(A @ X + B @ U + [1, 2, 3] + E @ (A.T @ X) ** 2 * U)
    assert model.x0.tolist() == [300, 300, 300] and model.fields == (1, 2)
    assert notices.endswith("all.mat: not used in the model: E, H")


def test_parameters_terms_and_names(model_of):
    model, _ = model_of("""
        mu: {c: 0.5, v: 1}
        E: {1: all.mat:E, c: all.mat:E}
        A: {1.0: all.mat:A, c * v: all.mat:sys.G}
        B: all.mat
        C: all.mat
        quadratic: all.mat:H
        nonlinear:
          - expression: c * sin(z)
            arguments: {z: all.mat:A}
            inputs: {z: all.mat:B}
            offsets: {z: all.mat:sys.c}
            into: all.mat:E
        output_terms: {expression: z^2, arguments: {z: all.mat:E}, into: [[1, 1, 1]]}
        input_names: power
        output_names: [energy]
        field_names: [T]
        points: [[0, 0], [1, 0], [1, 1]]
    """)
    assert model.mu == {"c": 0.5, "v": 1}
    model = model.at({"c": 2, "v": 3})
    term = E @ (2 * np.sin(A @ X + B @ U + [1, 2, 3]))
    assert model.rhs(X, U) == pytest.approx((A + 6 * A.T) @ X + B @ U + H @ np.kron(X, X) + term)
    assert model.output(X, U) == pytest.approx(C @ X + ((E @ X) ** 2).sum())
    assert dense(model.E) == pytest.approx(3 * E)
    assert [*model.input_names, *model.output_names, *model.field_names] == ["power", "energy", "T"]


def test_second_order(model_of):
    model, _ = model_of("""
        mu: {k: 4}
        M: all.mat:E
        K: {k: all.mat:A}
        D: {0.1 * k: all.mat:A, 1: all.mat:E}
        B: all.mat
        Cv: all.mat:C
        constant: all.mat:sys.c
        quadratic: all.mat:H
        v0: 1
        nonlinear:
          - expression: -q^3 - abs(w) * w
            arguments: {q: all.mat:A}
            velocities: {w: all.mat:sys.G}
            into: all.mat:E
    """)
    q, v = X, -2 * X[::-1]
    force = B @ U + [1, 2, 3] + H @ np.kron(q, q) - 4 * A @ q - (0.4 * A + E) @ v
    force -= E @ ((A @ q) ** 3 + abs(A.T @ v) * (A.T @ v))
    x = np.concatenate([q, v])
    rate = np.linalg.solve(dense(model.E), model.rhs(x, U))
    assert rate == pytest.approx(np.concatenate([v, np.linalg.solve(E, force)]))
    assert model.output(x, U) == pytest.approx(C @ v)
    assert model.x0.tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("suffix", FILE_WRITERS)
def test_a_file_that_is_declared_symmetric_is_mirrored_wherever_it_is_used(
    tmp_path, model_of, suffix
):
    FILE_WRITERS[suffix](tmp_path / f"S{suffix}", np.triu(S))
    term = f"{{expression: z, arguments: {{z: into it.mtx}}, into: S{suffix}}}"
    text = f"{{A: S{suffix}, B: [0, 0, 0], C: [1, 0, 0], nonlinear: {term}, symmetric: "
    for declared, matrix in (("A", S), ("[]", np.triu(S))):
        model, notices = model_of(f"{text}{declared}}}")
        assert model.rhs(X, U) == pytest.approx(matrix @ (X + E @ X)) and not notices


@pytest.mark.parametrize("suffix", [".mtx", ".npz", ".txt"])
def test_only_a_quadratic_term_may_have_more_columns_than_the_limit(tmp_path, model_of, suffix):
    n = 50_000
    tensor = sp.coo_array(([2.0], ([7], [(n - 1) * n + 3])), shape=(n, n * n))
    FILE_WRITERS[suffix](tmp_path / f"H{suffix}", tensor)
    sp.save_npz(tmp_path / "A.npz", -sp.eye_array(n, format="csr"))
    model, _ = model_of(f"{{A: A.npz, C: A.npz, quadratic: H{suffix}}}")
    assert model.rhs(np.arange(n, dtype=float), np.zeros(0))[7] == 2 * (n - 1) * 3 - 7
    with pytest.raises(nlmm.InputError, match="limits"):
        model_of(f"{{A: A.npz, B: H{suffix}}}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{B: all.mat}", "A is required, or else M and K"),
        ("{A: all.mat, M: 'all.mat:E'}", "the mass matrix beside A is E"),
        ("{A: all.mat, B: 'all.mat:sys'}", "sys holds G, c: name one"),
        ("{A: all.mat, B: 'all.mat:sys.g1'}", "sys has no variable 'g1'"),
        ("{A: all.mat, B: all.mat, x0: 'all.mat:E'}", r"x0 \(all.mat:E\) is 3 x 3"),
        ("{A: {1: 'all.mat:A', 1.0: 'all.mat:E'}}", "given twice"),
        ("{A: {kappa: 'all.mat:A'}, B: all.mat}", "kappa"),
        ("{A: all.mat, symmetric: A}", "triangles differ"),
        ("{A: all.mat, symmetric: K}", "'K' names no matrix"),
        ("{A: [[1, 2], [3]]}", "rows of different lengths"),
    ],
)
def test_mistakes_name_the_file_and_the_key(model_of, text, cause):
    with pytest.raises(nlmm.InputError, match=f"model.yaml: .*{cause}"):
        model_of(text)


def test_a_model_is_told_from_a_study():
    assert is_model({"M": "m.mtx", "K": "k.mtx"}) and is_model({"a": "a.mtx"})
    assert not any(map(is_model, [{"models": [], "mu": {}}, {"name": "x"}, ["A"], None]))


@pytest.mark.slow
def test_the_public_anemometer(tmp_path, public_data):
    file = public_data / "anemometer.mat"
    (tmp_path / "model.yaml").write_text(f"""
        mu: {{c: 0.5, kappa: 1.5, v: 1}}
        E: {{1: '{file}:Es', c: '{file}:Ef'}}
        A: {{1: '{file}:Ads', kappa: '{file}:Adf', c * v: '{file}:Ac'}}
        B: {file}
        C: {file}
    """)
    model, notices = load(tmp_path / "model.yaml")
    y = nlmm.simulate(model, 1, t_end=0.05, dt=1e-3).y[-1].item()
    assert y == pytest.approx(-0.01642464, rel=1e-6) and not notices
