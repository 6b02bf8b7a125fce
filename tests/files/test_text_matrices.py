"""Harwell-Boeing files, triplets and dense tables."""

import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from writers import A, load, save_harwell_boeing, save_triplets

import nlmm
from nlmm.arrays import dense
from nlmm.io.matrix_files import read_matrix

ENTRIES = st.just(0.0) | st.floats(1e-30, 1e30) | st.floats(-1e30, -1e-30)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("text")


@given(
    arrays(float, (5, 5), elements=ENTRIES),
    st.sampled_from([("RUA", 0), ("RSA", 1), ("RZA", -1)]),
    st.integers(1, 4),
    st.sampled_from([23, 26]),
    st.booleans(),
)
def test_harwell_boeing_is_read_back(folder, matrix, kind, each, width, is_packed):
    path = folder / "K.hb"
    matrix = matrix + kind[1] * matrix.T
    save_harwell_boeing(path, matrix, kind[0], each, width)
    if is_packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert np.array_equal(dense(read_matrix(path)), matrix)


def test_harwell_boeing_from_scipy(folder):
    scipy.io.hb_write(folder / "A.rb", sp.csc_array(A / 3))
    assert dense(read_matrix(folder / "A.rb")) == pytest.approx(A / 3, rel=1e-15)


def test_numbers_as_only_fortran_writes_them(folder):
    header = "title\n3 1 1 1\nrua 3 1 3 0\n(2I2) (3I2) (1P,3E9.2)\n 1 4\n 1 2 3\n"
    (folder / "f.rua").write_text(header + " 1.50-120 2.50E 02    35.00\n")
    assert dense(read_matrix(folder / "f.rua")).ravel().tolist() == [1.5e-120, 250, 3.5]


def test_a_load_vector_is_used_or_named(tmp_path):
    save_harwell_boeing(tmp_path / "A.hb", A, load=[1, 2, 3])
    (tmp_path / "m.yaml").write_text("{A: A.hb, B: 'A.hb:rhs', C: [1, 0, 0]}")
    model, notices = load(tmp_path / "m.yaml")
    assert dense(model.B).ravel().tolist() == [1, 2, 3] and not notices
    (tmp_path / "m.yaml").write_text("{A: A.hb, B: [1, 0, 0], C: [1, 0, 0]}")
    assert load(tmp_path / "m.yaml")[1].endswith("A.hb: not used in the model: rhs")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("RUA", "CUA", "complex"),
        ("RUA", "RUE", "single elements"),
        ("RUA                        3", "RUA 99999999999", "limits"),
        ("\n136\n", "\n163\n", "pointers must rise"),
        ("\n3\n", "\n4\n", "outside its 3 x 3"),
        ("  -5.0000000000000000D+00\n", "", "truncated"),
        ("-5.000", "-5,000", "line 12"),
    ],
)
def test_bad_harwell_boeing_files(folder, old, new, cause):
    path = folder / "bad.hb"
    save_harwell_boeing(path, A)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(nlmm.InputError, match=f"bad.hb.*{cause}"):
        read_matrix(path)


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@given(
    arrays(float, (6, 8), elements=ENTRIES),
    st.sampled_from([0, 1]),
    st.sampled_from(" ,;\t"),
    st.booleans(),
)
def test_triplets_take_their_shape_from_the_model(folder, entries, first, delimiter, has_header):
    matrices = {"A": entries[:, :6], "B": entries[:, 6:7], "C": entries[:, 7:].T}
    np.fill_diagonal(matrices["A"], -1)
    matrices["B"][1] = matrices["C"][:, 2] = 0.5
    (folder / "triplets").mkdir(exist_ok=True)
    header = delimiter.join(["i", "j", "value"]) if has_header else ""
    for name, matrix in matrices.items():
        save_triplets(folder / "triplets" / f"{name}.txt", matrix, first, delimiter, header)
    model = nlmm.load_model(folder / "triplets")
    for name, matrix in matrices.items():
        assert np.array_equal(dense(getattr(model, name)), matrix)


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e9, -1e-9)),
    st.sampled_from([(",", "."), (";", "."), ("\t", "."), (" ", "."), (";", ",")]),
    st.booleans(),
)
def test_a_dense_table_is_read_back(folder, matrix, marks, has_labels):
    delimiter, decimal = marks
    has_labels = (has_labels and delimiter != " ") or (decimal == "," and matrix.shape[1] == 1)
    pd.DataFrame(matrix).to_csv(
        folder / "m.csv",
        sep=delimiter,
        decimal=decimal,
        float_format="%.17e",
        header=has_labels,
        index=has_labels,
    )
    assert np.array_equal(read_matrix(folder / "m.csv"), matrix)


@pytest.mark.parametrize(
    ("text", "expected", "notice"),
    [
        ("2,1,1\n1,2,1\n1,1,2\n", [[2, 1, 1], [1, 2, 1], [1, 1, 2]], "read as a dense 3 x 3"),
        ("1,1,5\n1,2,6\n2,1,7\n2,2,8\n", [[5, 6], [7, 8]], "read as triplets"),
        ("3 2 3\n1 1 5\n1 2 6\n2 1 7\n", [[5, 6], [7, 0], [0, 0]], "sizes of a 3 x 2"),
        ("value,col,row\n2,2,1\n3,2,1\n", [[0, 5]], "listed twice are summed"),
    ],
)
def test_what_is_assumed_of_three_columns_is_said(folder, text, expected, notice):
    (folder / "m.csv").write_text(text)
    with pytest.warns(nlmm.Notice, match=notice):
        assert dense(read_matrix(folder / "m.csv")).tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("i,j,v\n999999999999,1,1\n", "limits"),
        ("i,j,v\n1.5,1,1\n", "outside"),
        ("1,2\n3\n", "line 2"),
        ("1,2\n,4\n", "line 2"),
        ("1,,2\n3,,4\n", "line 1"),
        ("0,1,2,3\n0.5,0,0,0\n", "may be a header"),
    ],
)
def test_bad_tables(folder, text, cause):
    (folder / "m.csv").write_text(text)
    with pytest.raises(nlmm.InputError, match=f"m.csv.*{cause}"):
        read_matrix(folder / "m.csv")
