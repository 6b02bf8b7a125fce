"""Everything in a model file is used, or named in a notice."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from writers import (
    CLEAN,
    FILE_WRITERS,
    MAT_WRITERS,
    WRITERS,
    A,
    B,
    C,
    E,
    assert_is_clean,
    cells,
    load,
    save_folder,
)

import nlmm
from nlmm.arrays import dense

K = np.array([[4.5, -1, 0], [-1, 3, -2], [0, -2, 5]])
M = np.array([[2.5, 0.5, 0], [0.5, 2, 0.5], [0, 0.5, 1]])
MECHANICAL = {"M": M, "K": K, "D": 0.1 * K, "B": B, "C": C}
X = np.array([0.1, -0.2, 0.3])
every_format = pytest.mark.parametrize("form", [*WRITERS, *FILE_WRITERS])


def saved(folder, variables, form):
    if form in FILE_WRITERS:
        save_folder(folder, variables, form)
        return folder
    WRITERS[form](folder / form, variables)
    return folder / form


@pytest.mark.parametrize("suffix", FILE_WRITERS)
def test_a_folder_of_matrices(tmp_path, suffix):
    save_folder(tmp_path, {f"rail_{name}": matrix for name, matrix in CLEAN.items()}, suffix)
    (tmp_path / "README.md").write_text("A rail")
    for source in (tmp_path, tmp_path / f"rail_B{suffix}"):
        model, notices = load(source)
        assert_is_clean(model)
        assert not notices


@every_format
def test_first_order_extras_are_used_and_the_rest_is_named(tmp_path, form):
    extras = {"x0": 2 * B, "constant": -3 * B, "N": A.T, "Cv": C, "load": B}
    model, notices = load(saved(tmp_path, CLEAN | extras, form))
    assert model.x0.tolist() == [2, 0, 2]
    assert model.rhs(X, np.array([7.0])) == pytest.approx(A @ X + 4 * B[:, 0] + 7 * A.T @ X)
    unused = notices.split("not used in the model: ")[1].split(", ")
    assert {name.split(".")[0] for name in unused} == {"Cv", "load"}


@every_format
def test_second_order_extras_are_used(tmp_path, form):
    extras = {"x0": 2 * B, "v0": -B, "Cv": 3 * C, "constant": 5 * B}
    variables = {"Cp" if name == "C" else name: part for name, part in MECHANICAL.items()}
    model, notices = load(saved(tmp_path, variables | extras, form))
    exact = (C + 6j * C) @ np.linalg.solve(-4 * M + 0.2j * K + K, B)
    assert nlmm.transfer_function(model, 2j)[0] == pytest.approx(exact)
    assert model.x0.tolist() == [2, 0, 2, -1, 0, -1]
    assert model.constant.tolist() == [0, 0, 0, 5, 0, 5]
    assert not notices


@given(
    st.sets(st.sampled_from(["N", "N1", "H", "m", "constant", "v0", "Cp", "Ts", "output_names"])),
    st.sampled_from([np.array([[17.0]]), np.ones((4, 5)), np.array(["text"])]),
)
def test_a_known_name_with_another_meaning_is_only_named(tmp_path_factory, names, value):
    path = tmp_path_factory.getbasetemp() / "workspace.mat"
    scipy.io.savemat(path, CLEAN | {"C": np.vstack([C, C])} | dict.fromkeys(names, value))
    model, notices = load(path)
    assert model.rhs(X, np.ones(1)) == pytest.approx(A @ X + B[:, 0])
    assert set(notices.partition("not used in the model: ")[2].split(", ")) - {""} == names


@pytest.mark.parametrize("file", MAT_WRITERS)
@pytest.mark.parametrize(
    "given",
    [
        {"N": cells(sp.csc_array(K), M)},
        {"N": np.stack([K, M], axis=2)},
        {"N": sp.hstack([sp.csc_array(K), sp.csc_array(M)])},
        {"N1": K, "N2": M},
        {"N_0": K, "N_1": M},
    ],
)
def test_bilinear_models(tmp_path, file, given):
    model, notices = load(saved(tmp_path, CLEAN | {"B": np.hstack([B, 0 * B])} | given, file))
    assert model.rhs(X, np.array([2.0, 3])) == pytest.approx((A + 2 * K + 3 * M) @ X + 2 * B[:, 0])
    assert "bilinear" in notices and "not used" not in notices


@every_format
@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_half_of_a_mechanical_model_is_mirrored(tmp_path, form, half):
    halves = {name: half(MECHANICAL[name]) for name in "MKD"}
    model, notices = load(saved(tmp_path, MECHANICAL | halves, form))
    exact = C @ np.linalg.solve(-M + 0.1j * K + K, B)
    assert nlmm.transfer_function(model, 1j)[0] == pytest.approx(exact)
    assert notices.count("mirrored") == 3


@every_format
def test_a_triangular_first_order_model_is_kept_and_pointed_out(tmp_path, form):
    model, notices = load(saved(tmp_path, CLEAN | {"A": -np.tril(K), "E": np.triu(M)}, form))
    assert np.array_equal(dense(model.A), -np.tril(K))
    assert "A has entries only in its lower" in notices and "symmetric: [E]" in notices


@pytest.mark.parametrize("file", WRITERS)
def test_zero_stands_for_no_feedthrough(tmp_path, file):
    model, notices = load(saved(tmp_path, CLEAN | {"C": E, "D": 0}, file))
    assert dense(model.D).tolist() == [[0], [0], [0]] and not notices


def test_beside_the_damping_e_the_matrix_d_is_the_feedthrough(tmp_path):
    model, _ = load(saved(tmp_path, MECHANICAL | {"E": 0.1 * K, "D": 7}, "v5.mat"))
    exact = C @ np.linalg.solve(-M + 0.1j * K + K, B) + 7
    assert nlmm.transfer_function(model, 1j)[0] == pytest.approx(exact)


def test_a_model_with_no_input(tmp_path):
    model, notices = load(saved(tmp_path, {"A": -E, "x0": np.ones(3)}, "v5.mat"))
    y = nlmm.simulate(model, [], t_end=1, dt=0.5).y[-1]
    assert y.values == pytest.approx((1 + 0.5 * np.diag(E)) ** -2)
    assert "no input" in notices and "every entry of x is an output" in notices


def test_a_singular_mass_is_read(tmp_path):
    model, _ = load(saved(tmp_path, CLEAN | {"E": np.diag([1.0, 0, 3])}, "v5.mat"))
    assert model.E.diagonal().tolist() == [1, 0, 3]


def test_a_second_file_for_a_matrix_is_named_or_refused(tmp_path):
    save_folder(tmp_path, CLEAN, ".mtx")
    np.save(tmp_path / "A.npy", 2 * A)
    model, notices = load(tmp_path)
    assert_is_clean(model)
    assert notices.endswith("not used in the model: A.npy")
    scipy.io.mmwrite(tmp_path / "old_A.mtx", A)
    with pytest.raises(nlmm.InputError, match="several files for A: A.mtx, old_A.mtx"):
        nlmm.load_model(tmp_path)


def test_the_dense_matrices_of_a_folder_may_share_a_file(tmp_path):
    save_folder(tmp_path, {"A": A, "E": E}, ".npz")
    np.savez(tmp_path / "ports.npz", B=B, C=C, nodes=X)
    model, notices = load(tmp_path)
    assert_is_clean(model)
    assert notices.endswith("not used in the model: nodes")
