"""Writing matrices as other programs do, and one small model to write."""

import struct
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense

A = np.array([[-2.0, 1, 0], [3, -4, 1], [0, 1, -5]])
B = np.array([[1.0], [0], [1]])
C = np.array([[0.0, 200, 2]])
E = np.diag([1.0, 2, 3])
CLEAN = {"A": A, "B": B, "C": C, "E": E}


def assert_is_clean(model):
    assert nlmm.transfer_function(model, 1j)[0] == pytest.approx(C @ np.linalg.solve(1j * E - A, B))


def load(path):
    """The model, and all of its notices as one text."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        model = nlmm.load_model(path)
    assert all(warning.category is nlmm.Notice for warning in seen)
    return model, "\n".join(str(warning.message) for warning in seen)


def cells(*values):
    array = np.empty(len(values), dtype=object)
    for index, value in enumerate(values):
        array[index] = value
    return array


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def _put(group, name, value):
    if isinstance(value, dict):
        group.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
        for field, part in value.items():
            _put(group[name], field, part)
    elif isinstance(value, str):
        group[name] = np.array([[ord(letter)] for letter in value], dtype=np.uint16)
        group[name].attrs["MATLAB_class"] = np.bytes_("char")
    elif sp.issparse(value):
        csc = sp.csc_array(value)
        group.create_group(name).attrs["MATLAB_sparse"] = value.shape[0]
        group[name].update(data=csc.data, ir=csc.indices, jc=csc.indptr)
    elif np.asarray(value).dtype == object:
        heap = group.file.require_group("#refs#")
        references = [[_put(heap, str(len(heap)), part).ref] for part in value]
        group.create_dataset(name, data=references, dtype=h5py.ref_dtype)
        group[name].attrs["MATLAB_class"] = np.bytes_("cell")
    else:
        group[name] = np.atleast_2d(value).T
    return group[name]


def save_npz(path, variables):
    np.savez(path, **{name: dense(matrix) for name, matrix in variables.items()})


MAT_WRITERS = {
    "v5.mat": scipy.io.savemat,
    "v7.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": save_v73,
}
WRITERS = MAT_WRITERS | {
    "v4.mat": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "modèle 1.npz": save_npz,
}


def record(kind, data):
    """An element of a v5 .mat file."""
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def object_record(name, kind):
    """A MATLAB object, which scipy cannot write."""
    flags = record(6, struct.pack("<II", 17, 0))
    return record(14, flags + record(1, name) + record(1, b"MCOS") + record(1, kind))


def save_triplets(path, matrix, first=1, delimiter=" ", header=""):
    entries = sp.coo_array(matrix)
    table = np.column_stack([entries.row + first, entries.col + first, entries.data])
    np.savetxt(path, table, ["%d", "%d", "%.17g"], delimiter, header=header, comments="")


def save_harwell_boeing(path, matrix, kind="RUA", each=3, width=25, load=None):
    """With fields that touch where they are full, and Fortran's D exponents."""

    def cards(texts):
        return ["".join(texts[at : at + each]) for at in range(0, len(texts), each)]

    def reals(values):
        return cards([f"{value:{width}.16E}".replace("E", "D") for value in values])

    csc = sp.csc_array({"S": sp.tril, "Z": sp.tril}.get(kind[1], sp.coo_array)(matrix))
    digits = len(str(max(csc.nnz + 1, csc.shape[0])))
    sections = [cards([f"{i + 1:{digits}}" for i in part]) for part in (csc.indptr, csc.indices)]
    sections += [reals(csc.data), reals([] if load is None else load)]
    counts = [len(section) for section in sections]
    header = [
        "A matrix".ljust(72) + "KEY",
        "".join(f"{count:14}" for count in (sum(counts), *counts)),
        kind.ljust(14) + "".join(f"{size:14}" for size in (*csc.shape, csc.nnz, 0)),
        2 * f"({each}I{digits})".ljust(16) + 2 * f"(1P,{each}D{width}.16)".ljust(20),
    ]
    if load is not None:
        header.append(f"F{1:27}{0:14}")
    path.write_text("\n".join([*header, *(line for lines in sections for line in lines), ""]))


FILE_WRITERS = {
    ".mtx": lambda path, matrix: scipy.io.mmwrite(path, sp.coo_array(matrix), symmetry="general"),
    ".npy": lambda path, matrix: np.save(path, dense(matrix)),
    ".npz": lambda path, matrix: sp.save_npz(path, sp.csr_array(matrix)),
    ".csv": lambda path, matrix: np.savetxt(path, dense(matrix), delimiter=","),
    ".txt": lambda path, matrix: save_triplets(path, matrix, header="row column value"),
    ".hb": save_harwell_boeing,
}


def save_folder(folder, variables, suffix):
    for name, matrix in variables.items():
        FILE_WRITERS[suffix](folder / f"{name}{suffix}", matrix)
