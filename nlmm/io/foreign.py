"""Files of other programs that cannot be read: their right names, and the way from each to here."""

import re
from pathlib import Path

from nlmm.errors import InputError

_LISTED = "and list them in a model YAML"
_NASTRAN = (
    "a Nastran file",
    f"Convert its matrices to Matrix Market, as pyNastran and scipy.io.mmwrite can, {_LISTED}",
)
_ABAQUS = (
    "an input, load or result file of Abaqus or CalculiX",
    "Write the assembled matrices with *MATRIX OUTPUT or SOLVER=MATRIXSTORAGE, "
    f"{_LISTED}. Loads are given there by node and direction",
)
_BY_SUFFIX = {
    ".fmu": (
        "an FMU",
        "It holds compiled code and no equations, so load the model that it was made from, or "
        "a ROM that was saved as .npz, .mat or .zarr",
    ),
    ".bdf .nas .op2 .op4 .pch .f06": _NASTRAN,
    ".inp .odb .sim .frd": _ABAQUS,
    ".full .sub .emat .cdb .rst": ("an Ansys file", f"Write its matrices with HBMAT, {_LISTED}"),
    ".mph": ("a COMSOL file", "Save the matrices of mphstate or mphmatrix in a .mat file"),
    ".slx .mdl": ("a Simulink model", "Save the A, B, C and D of its linearisation in a .mat file"),
    ".xlsx .xls .ods": ("a workbook", "Save the sheet as CSV"),
}
_BY_CONTENT = {
    r"(?m)^(DMIG[*, ]|BEGIN BULK)": _NASTRAN,
    r"(?im)^\*(CLOAD|HEADING|NODE|USER ELEMENT)\b": _ABAQUS,
}
_ONLY_NUMBERS = re.compile(r"[-+0-9.,;eEdD\s]+")


def refuse_foreign(path: Path, head: str = "") -> None:
    """`head` is the start of the file. A table of numbers is a matrix, whatever its suffix."""
    found = [what for ends, what in _BY_SUFFIX.items() if path.suffix.lower() in ends.split()]
    found += [what for pattern, what in _BY_CONTENT.items() if re.search(pattern, head)]
    if found and not _ONLY_NUMBERS.fullmatch(head):
        name, remedy = found[0]
        raise InputError(f"{path}: this is {name}, which cannot be read. {remedy}")
