"""Matrices get their roles from their names, and their rows from nodes and directions."""

import numpy as np
import pytest
import scipy.io
from writers import CLEAN, FILE_WRITERS, MAT_WRITERS, load, save_folder, save_triplets

import nlmm

K = 100 * np.array([[4.5, -1, 0, 0.5], [-1, 3, -2, 0], [0, -2, 5, -1], [0.5, 0, -1, 2]])
M = np.array([[2.5, 0.5, 0, 0], [0.5, 2, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]])
DAMPING = 0.01 * K + 0.3 * M
B, F, G = np.eye(4, 1), np.array([[0.0, 0, 1, 2]]), np.array([[0.0, 3, 0, 0]])
S = 7j
RECEPTANCE = np.linalg.inv(S * S * M + S * DAMPING + K)
LABELS = [(7, 1), (7, 3), (12, 3), (-1, 4)]  # the last is an internal node, with no mass
PORTS = """
D: {0.01: STIF, 0.3: MASS}
B: [{node: 7, dof: 3}, {node: [7, 12], dof: UZ, value: 0.5}]
C: [[{node: 12, dof: 3}, {node: 7, dof: x, value: -1}]]
"""
EXPECTED = np.array([[-1, 0, 1, 0]]) @ RECEPTANCE @ np.array([[0, 1, 0, 0], [0, 0.5, 0.5, 0]]).T


def gains(model):
    return nlmm.transfer_function(model, S)[0]


def of_yaml(folder, text, mass="", stiffness=""):
    text = f"M: MASS\nK: STIF\n{text}" if mass else text
    (folder / "model.yaml").write_text(text.replace("MASS", mass).replace("STIF", stiffness))
    return load(folder / "model.yaml")


def save_five_columns(path, matrix):
    entries = zip(*matrix.nonzero(), strict=True)
    lines = (
        "{},{}, {},{}, {: .15e}\n".format(*LABELS[i], *LABELS[j], matrix[i, j]) for i, j in entries
    )
    path.write_text("".join(lines))


@pytest.mark.parametrize("form", [*MAT_WRITERS, *FILE_WRITERS, "yaml"])
def test_the_names_of_mechss(tmp_path, form):
    variables = {"M": M, "C": DAMPING, "K": K, "B": B, "F": F, "G": G, "D": np.array([[1e-3]])}
    if form in MAT_WRITERS:
        MAT_WRITERS[form](tmp_path / form, {"sys": variables})
        model, notices = load(tmp_path / form)
    elif form in FILE_WRITERS:
        save_folder(tmp_path, variables, form)
        model, notices = load(tmp_path)
    else:
        model, notices = of_yaml(tmp_path, str({k: v.tolist() for k, v in variables.items()}))
    assert gains(model) == pytest.approx((F + S * G) @ RECEPTANCE @ B + 1e-3) and not notices


def test_only_the_named_matrices_of_a_file_are_declared_symmetric(tmp_path):
    np.savez(tmp_path / "s.npz", M=np.triu(M), C=np.triu(DAMPING), K=np.triu(K), B=B, F=F)
    parts = "".join(f"{name}: s.npz\n" for name in "MCKBF")
    model, _ = of_yaml(tmp_path, f"{parts}symmetric: [M, C, K]")
    assert gains(model) == pytest.approx(F @ RECEPTANCE @ B)


def test_mechss_with_empty_parts_and_units(tmp_path):
    variables = {"M": M, "C": DAMPING, "K": K, "B": B, "F": [], "G": G, "D": 0, "OutputUnit": "m/s"}
    scipy.io.savemat(tmp_path / "sys.mat", variables)
    model, notices = load(tmp_path / "sys.mat")
    assert gains(model) == pytest.approx(S * G @ RECEPTANCE @ B)
    assert model.output_units == ("m/s",) and "mechss" in notices


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"M": M, "C": DAMPING, "K": K, "B": B}, "damping.*or the outputs"),
        ({"M": M, "C": DAMPING, "K": K, "B": B, "D": 0}, "damping.*or the outputs"),
        ({"M": M, "C": DAMPING, "K": K, "F": B}, "damping.*or the outputs"),
        ({"M": M, "Damp": DAMPING, "K": K, "B": B, "C": F}, "Damp: 4 x 4.*M q''"),
        ({"A": -K, "M": M, "B": B, "C": F}, "M: 4 x 4.*E x' = A x.*M q''"),
        ({"A": -K, "M": M, "K": K, "B": B, "C": F}, "K, M|M, K"),
    ],
)
def test_a_set_with_two_readings_or_a_matrix_left_over_is_refused(tmp_path, variables, cause):
    scipy.io.savemat(tmp_path / "sys.mat", variables)
    (tmp_path / "folder").mkdir()
    save_folder(tmp_path / "folder", {k: np.atleast_2d(v) for k, v in variables.items()}, ".npy")
    for source in ("sys.mat", "folder"):
        with pytest.raises(nlmm.InputError, match=cause.replace("Damp:", "Damp.*:")):
            nlmm.load_model(tmp_path / source)


def test_matrices_that_are_known_to_be_no_parts_only_give_a_notice(tmp_path):
    scipy.io.savemat(
        tmp_path / "a.mat", CLEAN | {"S": np.eye(3), "R1": np.eye(3), "hsv": [3, 2, 1]}
    )
    assert load(tmp_path / "a.mat")[1].endswith("S, R1, hsv")
    scipy.io.savemat(tmp_path / "b.mat", {"M": M, "K": K, "B": B, "C": np.eye(4), "D": 0})
    model, notices = load(tmp_path / "b.mat")
    assert model.n_outputs == 4 and "name it D if it is the damping" in notices


@pytest.mark.parametrize("symmetric", ["", "symmetric: [M, K]"])
@pytest.mark.parametrize("suffix", FILE_WRITERS)
def test_half_a_matrix_is_whole_wherever_it_is_used(tmp_path, suffix, symmetric):
    for name, matrix in {"m": M + np.eye(4), "k": K}.items():
        FILE_WRITERS[suffix](tmp_path / f"{name}{suffix}", np.triu(matrix))
    again = f"../{tmp_path.name}/m{suffix}"
    term = f"nonlinear: {{expression: v, velocities: {{v: STIF}}, into: {again}}}"
    model, _ = of_yaml(tmp_path, f"{term}\n{symmetric}", f"m{suffix}", f"k{suffix}")
    v = np.arange(4.0)
    forces = model.rhs(np.append(0 * v, v), np.zeros(0))[4:]
    assert forces == pytest.approx((M + np.eye(4)) @ K @ v)


@pytest.mark.parametrize(
    ("half", "suffix"),
    [(np.tril, ".mtx"), (np.triu, ".mtx"), (np.array, ".mtx"), (np.tril, ".txt")],
)
def test_abaqus_labels_its_rows(tmp_path, half, suffix):
    save_five_columns(tmp_path / f"job_M{suffix}", half(M))
    save_five_columns(tmp_path / f"job_K{suffix}", half(K))
    model, notices = of_yaml(tmp_path, PORTS, f"job_M{suffix}", f"job_K{suffix}")
    assert gains(model) == pytest.approx(EXPECTED) and not notices


def test_an_unsymmetric_matrix_in_five_columns_stays_so(tmp_path):
    save_five_columns(tmp_path / "A.mtx", K + np.tril(K))
    assert np.array_equal(load(tmp_path)[0].A.toarray(), K + np.tril(K))


@pytest.mark.parametrize(
    "labels",
    [
        "7.1\n7.3\n12.3\n40.2\n",
        " Matrix Eqn Node DOF !\n  2  7  UZ  \n  1  7  UX  \n  3  12  UZ  \n  4  40  VOLT\n",
        "node;dof\n7;1\n7;3\n;\n12;3\n40;2\n",
        "DOF,part,Node\n1,a,7.0\n3,a,7.0\n3,b,1.2e1\n2,b,40\n",
    ],
)
def test_a_file_of_dofs_labels_the_rows(tmp_path, labels):
    save_triplets(tmp_path / "job.mas", np.triu(M))
    save_triplets(tmp_path / "job.sti", np.triu(K))
    (tmp_path / "job.dof").write_text(labels)
    model, _ = of_yaml(tmp_path, f"dofs: job.dof{PORTS}", "job.mas", "job.sti")
    assert gains(model) == pytest.approx(EXPECTED)


def test_terms_and_states_are_given_by_node(tmp_path):
    save_five_columns(tmp_path / "m.mtx", M)
    save_five_columns(tmp_path / "k.mtx", K)
    tip = "{node: 12, dof: 3}"
    text = f"""x0: [{{node: 12, dof: 3, value: 2}}, {{node: 7, dof: 1}}]\nconstant: {tip}
nonlinear: {{expression: -gap^3, arguments: {{gap: {tip}}}, into: {tip}}}"""
    model, _ = of_yaml(tmp_path, text, "m.mtx", "k.mtx")
    assert model.rhs(model.x0, np.zeros(0))[4:] == pytest.approx(-K @ [1, 0, 2, 0] + [0, 0, -7, 0])


@pytest.mark.parametrize(
    ("labels", "text", "cause"),
    [
        (
            "7.1\n7.3\n12.3\n40.2",
            "B: {node: 7, dof: 2}",
            r"B: node 7, direction 2.*direction\(s\) 1, 3",
        ),
        ("7.1\n7.3\n12.3\n40.2", "C: [{node: 8, dof: 1}]", "C: node 8.*has no row"),
        ("7.1\n7.3\n12.3\n40.2", "B: [{node: 7, dofs: 1}]", "B: expected {node"),
        ("7.1\n7.3\n12.3\n40.2", "D: {node: 7, dof: 1}", "only loads, sensors"),
        ("7.1\n7.3\n12.3", "", "4 rows, but .*job.dof labels 3"),
        ("7.1\n7.3\n7.3\n8.1", "", "node 7, direction 3 twice"),
        ("7.1\n7\n12.3\n8.1", "", "job.dof, line 2"),
        ("1 7 UX\n2 7 UZ\n4 8 UX\n5 9 UX", "", "numbered from 1 to 4"),
        ("", "B: [{node: 7, dof: 1}]", "B: the rows have no nodes. Give `dofs`"),
    ],
)
def test_mistakes_in_labels_are_named(tmp_path, labels, text, cause):
    np.save(tmp_path / "K.npy", K)
    (tmp_path / "job.dof").write_text(labels)
    with pytest.raises(nlmm.InputError, match=cause):
        of_yaml(tmp_path, f"dofs: job.dof\n{text}" if labels else text, "K.npy", "K.npy")


def test_a_mass_below_zero_gives_a_notice(tmp_path):
    np.savez(tmp_path / "sys.npz", M=M - 1.5 * np.eye(4), K=K, D=K, B=B, C=F)
    assert "M is not positive, but below zero in 2 row(s)" in load(tmp_path / "sys.npz")[1]


@pytest.mark.parametrize(
    ("name", "content", "what"),
    [
        ("plant.fmu", b"PK\x03\x04", "an FMU"),
        ("wing.op4", b"       2       2       6       2KAA     1P,3E23.16\n", "a Nastran file"),
        ("wing.dat", b"DMIG,KAAX,0,6,2,0\nDMIG,KAAX,1,1,,1,1,2.0\n", "a Nastran file"),
        ("job_LOAD1.mtx", b"** Nodal loads\n*CLOAD, REAL\n7, 3, 1.0\n", "Abaqus.*by node"),
        ("file.full", b"\x64\x00\x00\x00", "an Ansys file.*HBMAT"),
    ],
)
def test_files_of_other_programs_are_refused_by_their_names(tmp_path, name, content, what):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(nlmm.InputError, match=f"{name}: this is .*{what}"):
        nlmm.load_model(tmp_path / name)
    with pytest.raises(nlmm.InputError, match=f"{name}: this is .*{what}"):
        of_yaml(tmp_path, f"A: {name}")
