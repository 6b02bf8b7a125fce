"""Matrices as people save them give the clean result, or a message that names the cause."""

import gzip
import io

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from writers import CLEAN, FILE_WRITERS, WRITERS, A, B, C, E, assert_is_clean

import nlmm
from nlmm.arrays import dense
from nlmm.io.matrix_files import read_matrix

BANNER = "%%MatrixMarket matrix coordinate real general\n"
SYMMETRIC = BANNER.replace("general", "symmetric")
FORMS = {
    "dense": CLEAN,
    "sparse": {name: sp.csc_array(matrix) for name, matrix in CLEAN.items()},
    "integers": CLEAN | {"A": A.astype(np.int16), "B": B.astype(bool), "C": C.astype(np.uint8)},
    "vectors": CLEAN | {"B": B.ravel(), "C": C.T},
    "lower case": {name.lower(): matrix for name, matrix in CLEAN.items()},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("file", WRITERS)
def test_formats_and_types(tmp_path, file, form):
    WRITERS[file](tmp_path / file, FORMS[form])
    assert_is_clean(nlmm.load_model(tmp_path / file))


@pytest.mark.parametrize("file", WRITERS)
@pytest.mark.parametrize("kept", [0.1, 0.6, 0.97])
def test_a_truncated_file_is_named(tmp_path, file, kept):
    WRITERS[file](path := tmp_path / file, CLEAN)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(nlmm.InputError, match=f"{file}.*truncated"):
        nlmm.load_model(path)


def test_missing_matrices_have_defaults_and_a_notice(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, B=B)
    with pytest.warns(nlmm.Notice, match="B transposed"):
        model = nlmm.load_model(tmp_path / "m.npz")
    assert nlmm.transfer_function(model, 0)[0] == pytest.approx(-B.T @ np.linalg.solve(A, B))


def test_second_order_files(tmp_path):
    np.savez(tmp_path / "m.npz", M=E, D=0.1 * E, K=-A, B=B, C=C)
    model, s = nlmm.load_model(tmp_path / "m.npz"), 2j
    exact = C @ np.linalg.solve(s**2 * E + 0.1 * s * E - A, B)
    assert model.fields == (3, 3) and nlmm.transfer_function(model, s)[0] == pytest.approx(exact)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"B": np.ones((2, 2))}, "B is 2 x 2, but needs 3 row"),
        ({"A": A * np.nan}, "A has NaN"),
        ({"A": A * 1j}, "A has complex"),
        ({"A": np.array([{}], dtype=object)}, "A is a pickled object"),
    ],
)
def test_bad_matrices_name_the_file_and_the_matrix(tmp_path, change, cause):
    np.savez(tmp_path / "m.npz", **CLEAN | change)
    with pytest.raises(nlmm.InputError, match=f"m.npz: {cause}"):
        nlmm.load_model(tmp_path / "m.npz")


@given(
    arrays(float, (4, 4), elements=st.floats(-1e30, 1e30) | st.just(0.0)),
    st.sampled_from(["general", "symmetric", "skew-symmetric"]),
    st.tuples(st.booleans(), st.booleans(), st.booleans(), st.booleans()),
)
def test_what_scipy_writes_is_read_back(tmp_path_factory, matrix, symmetry, choices):
    sparse, zipped, fortran, windows = choices
    matrix = matrix + {"general": 0, "symmetric": 1, "skew-symmetric": -1}[symmetry] * matrix.T
    file = io.BytesIO()
    scipy.io.mmwrite(
        file, sp.coo_array(matrix) if sparse else matrix, symmetry=symmetry, precision=17
    )
    banner, _, body = file.getvalue().partition(b"\n")
    data = (banner + b"\n" + body.replace(b"e", b"D" if fortran else b"e")).replace(
        b"\n", b"\r\n"[not windows :]
    )
    (path := tmp_path_factory.getbasetemp() / "m.mtx").write_bytes(
        gzip.compress(data) if zipped else data
    )
    assert np.array_equal(dense(read_matrix(path)), matrix)


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@pytest.mark.parametrize("suffix", [*FILE_WRITERS, "v5.mat", "v7.mat"])
@settings(max_examples=25)
@given(at=st.integers(0, 2000), junk=st.binary(min_size=1, max_size=3))
def test_damage_never_gives_a_traceback(tmp_path_factory, suffix, at, junk):
    path = tmp_path_factory.getbasetemp() / f"damaged{suffix}"
    if suffix in WRITERS:
        WRITERS[suffix](path, {"sys": {"A": sp.csc_array(A)}})
    else:
        FILE_WRITERS[suffix](path, A)
    data = bytearray(path.read_bytes())
    data[at % len(data) : at % len(data) + len(junk)] = junk
    path.write_bytes(data)
    try:
        assert read_matrix(path).size <= 10**4
    except nlmm.InputError as error:
        assert path.name in str(error)


@pytest.mark.parametrize(
    "text",
    [
        SYMMETRIC + "2 2 2\n1 1 +1.5D-03\n2 1 2\n",
        SYMMETRIC + "2 2 3\n1 1 1.5e-3\n2 1 2\n1 2 2\n",
        SYMMETRIC + "% upper\n\n2 2 2\n1 1 .0015\n1 2 2.\n",
    ],
)
def test_what_scipy_misreads(tmp_path, text):
    (tmp_path / "m.mtx").write_text(text)
    assert dense(read_matrix(tmp_path / "m.mtx")).tolist() == [[1.5e-3, 2], [2, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BANNER + "2 2 1\n1 1 1,5\n", "line 3.*decimal comma"),
        (BANNER + "2 2 2\n1 1 1\n", "truncated"),
        (BANNER + "2 2 1\n0 1 1\n", "count from 1"),
        (SYMMETRIC + "2 2 2\n2 1 2\n1 2 3\n", "triangles differ"),
        (BANNER + "999999999999 999999999999 1\n1 1 1\n", "limits"),
        (BANNER.replace("coordinate", "array") + "1000000 1000000\n1\n", "limits"),
        ("1 2\n3 4\n", "not a Matrix Market file"),
    ],
)
def test_bad_matrix_market_files(tmp_path, text, cause):
    (tmp_path / "m.mtx").write_text(text)
    with pytest.raises(nlmm.InputError, match=f"m.mtx.*{cause}"):
        read_matrix(tmp_path / "m.mtx")


def test_absurd_binary_headers_are_refused(tmp_path):
    with (tmp_path / "A.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "A.mat", "w") as file:
        file.create_dataset("A", (10**6, 10**6), float, chunks=(10, 10))
    for name in ("A.npy", "A.mat"):
        with pytest.raises(nlmm.InputError, match="limits"):
            read_matrix(tmp_path / name)
