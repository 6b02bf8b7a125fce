"""Structs, cells and objects in .mat files."""

import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from writers import CLEAN, MAT_WRITERS, A, assert_is_clean, cells, load, object_record, record

import nlmm
from nlmm.arrays import dense
from nlmm.io.matrix_files import read_matrix, variables

each_version = pytest.mark.parametrize("file", MAT_WRITERS)


@given(
    arrays(st.sampled_from(["f8", "f4", "i2", "u1", "?"]), array_shapes(min_dims=2, max_dims=2)),
    st.sampled_from(list(MAT_WRITERS)),
    st.booleans(),
)
def test_a_matrix_is_found_at_any_depth(tmp_path_factory, matrix, file, is_sparse):
    path = tmp_path_factory.getbasetemp() / file
    stored = sp.csc_array(matrix) if is_sparse else matrix
    MAT_WRITERS[file](path, {"top": stored, "sys": {"x": 1.0, "in": {"N": cells(A, stored)}}})
    for reference in ("top", "sys.in.N{2}"):
        np.testing.assert_array_equal(dense(read_matrix(Path(f"{path}:{reference}"))), matrix)


def test_what_matlab_wrote_is_read_as_scipy_reads_it():
    """These files come from several versions of MATLAB, on machines of both byte orders."""
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    kinds = ("matrix", "3dmatrix", "sparse", "sparsecomplex", "complex", "struct", "cell", "multi")
    files = [file for kind in kinds for file in folder.glob(f"test{kind}_[67]*.mat")]
    if not files:
        pytest.skip("this scipy comes without its test data")

    def compare(ours, theirs):
        if not isinstance(ours, dict):
            return np.testing.assert_array_equal(dense(ours), dense(theirs))
        for name, read in ours.items():
            compare(read(), theirs.flat[int(name) - 1] if name.isdigit() else theirs[name].item())

    for file in [*files, folder / "logical_sparse.mat"]:
        theirs = scipy.io.loadmat(file)
        for name, read in variables(file).items():
            compare(read(), theirs[name])


@each_version
def test_the_one_struct_with_a_model_is_found(tmp_path, file):
    system = {name.lower(): matrix for name, matrix in CLEAN.items()} | {"d": 0, "Ts": 0}
    system |= {"InputName": cells("heater power"), "Notes": "old"}
    MAT_WRITERS[file](tmp_path / file, {"sys": system, "options": {"tol": 1e-3}})
    model, notices = load(tmp_path / file)
    assert_is_clean(model)
    assert list(model.input_names) == ["heater power"]
    assert set(notices.split("model: ")[1].split(", ")) == {"sys.Notes", "options"}


@each_version
def test_one_of_several_structs_must_be_named(tmp_path, file):
    MAT_WRITERS[file](tmp_path / file, {"coarse": CLEAN | {"A": 2 * A}, "fine": CLEAN})
    with pytest.raises(nlmm.InputError, match=f"coarse, fine: name one, as in {file}:coarse"):
        nlmm.load_model(tmp_path / file)
    assert_is_clean(load(f"{tmp_path / file}:fine")[0])


@each_version
def test_a_discrete_time_system_is_not_taken_for_a_differential_equation(tmp_path, file):
    MAT_WRITERS[file](tmp_path / file, {"sys": CLEAN | {"Ts": 0.1}})
    with pytest.raises(nlmm.InputError, match="sys.Ts is 0.1, so the model is in discrete time"):
        nlmm.load_model(tmp_path / file)
    MAT_WRITERS[file](tmp_path / file, CLEAN | {"Ts": 0.1})
    assert "Ts is 0.1, and is not used" in load(tmp_path / file)[1]


def test_objects_are_named_and_hide_nothing(tmp_path):
    path = tmp_path / "workspace.mat"
    scipy.io.savemat(path, CLEAN)
    plain = path.read_bytes()
    path.write_bytes(plain[:128] + object_record(b"plant", b"ss") + plain[128:])
    model, notices = load(path)
    assert_is_clean(model)
    assert notices.endswith("not used in the model: plant")
    path.write_bytes(plain[:128] + object_record(b"plant", b"ss"))
    with pytest.raises(nlmm.InputError, match="plant is a MATLAB ss object.*dssdata"):
        nlmm.load_model(path)


@pytest.mark.parametrize(("kind", "shape"), [(6, (10**6, 10**6)), (1, (10**4, 10**4))])
def test_the_limits_hold_inside_a_struct(tmp_path, kind, shape):
    def array(kind, shape, name, rest=b""):
        flags = record(6, struct.pack("<II", kind, 0))
        return record(14, flags + record(5, struct.pack("<2i", *shape)) + record(1, name) + rest)

    path = tmp_path / "m.mat"
    scipy.io.savemat(path, {})
    fields = record(5, struct.pack("<i", 2)) + record(1, b"A\0") + array(kind, shape, b"")
    path.write_bytes(path.read_bytes() + array(2, (1, 1), b"sys", fields))
    with pytest.raises(nlmm.InputError, match="sys.A declares .* limit"):
        nlmm.load_model(path)
