"""Which matrix is the damping, and which gives the outputs: each community has its own letters.

| beside M and K | damping | outputs | feedthrough |
|---|---|---|---|
| ours | D | C or Cp, and Cv | |
| Oberwolfach, pyMOR | E | C or Cp, and Cv | D |
| MATLAB's mechss | C | F and G | D |
"""

import re
import warnings
from typing import Any

from nlmm.arrays import is_identity
from nlmm.errors import InputError, Notice, listed
from nlmm.io.contents import Contents, one_matrix
from nlmm.io.first_order_form import Parts, is_zero_scalar
from nlmm.io.folders import is_part
from nlmm.io.triplets import Triplets

FIRST_ORDER = "E x' = A x + B u, y = C x + D u"
SECOND_ORDER = "M q'' + D q' + K q = B u, y = C q + Cv q'"
_GRAMIAN_FACTOR = re.compile(r"[SR][0-9]*")  # which SLICOT's files hold beside their model


def shape_of(value: Any) -> tuple[int, ...]:
    """For triplets, the least that it can be."""
    return value.extent() if isinstance(value, Triplets) else getattr(value, "shape", ())


def is_square(value: Any, n: int) -> bool:
    if isinstance(value, Triplets):  # a damping matrix may end in rows of zeros
        rows, columns = value.extent()
        return 1 < rows == columns <= n or value.table.shape == (n, n)
    return n > 1 and shape_of(value) == (n, n)


def name_damping(parts: Parts) -> None:
    """Give the parts of a model of second order the names `damping`, C, Cv and D."""
    if "F" in parts or "G" in parts:
        if rivals := [key for key in ("E", "Cp", "Cv") if key in parts]:
            raise InputError(
                "with F or G the names are those of MATLAB's mechss, where C is the damping; "
                f"{rivals[0]} has no place there"
            )
        theirs = {"damping": "C", "C": "F", "Cv": "G"}
        parts |= {ours: parts.pop(name) for ours, name in theirs.items() if name in parts}
    elif "E" in parts:
        damping = parts["damping"] = parts.pop("E")
        shape = getattr(damping, "shape", ())
        if shape not in ((), (1, 1)) and getattr(parts.get("D"), "shape", None) == shape:
            raise InputError("with M and K there are both D and E; keep only the damping matrix")
    elif "D" in parts:
        parts["damping"] = parts.pop("D")


def check_c_is_the_outputs(parts: Parts, n: int) -> None:
    """Textbooks call the damping C. Where there is no other, a square C fits both readings."""
    has_damping = "damping" in parts and not is_zero_scalar(parts["damping"])
    if not has_damping and is_square(parts.get("C"), n) and not _is_identity(parts["C"]):
        raise InputError(
            f"C is {n} x {n}, so it may be the damping, as in M q'' + C q' + K q, or the outputs, "
            "as in y = C q. Call it D if it is the damping, and Cp if it is the outputs"
        )


def _is_identity(matrix: Any) -> bool:
    if isinstance(matrix, Triplets):
        rows, columns, values = matrix.table.T
        return bool((rows == columns).all() and (values == 1).all())
    return hasattr(matrix, "diagonal") and is_identity(matrix)


def check_none_is_left(system: Contents, n: int, is_second_order: bool) -> None:
    """A matrix of the model's size is most likely a part of it, under another name."""
    names = [name for name in system.untaken() if not _is_known_bystander(system, name)]
    if left := [name for name in names if _is_of_size(system, name, n)]:
        reading, other = FIRST_ORDER, SECOND_ORDER
        if is_second_order:
            reading, other = other, reading
        raise InputError(
            f"{system.label(listed(left))}: {n} x {n} like the model's matrices, but without a "
            f"place in {reading}. If it is a mass, a damping or a stiffness, use those names or "
            f"the names in {other}. If it is no part of the model, list the parts in a model YAML"
        )


def _is_known_bystander(system: Contents, name: str) -> bool:
    is_second_copy = "." in name and is_part(system.path / name)  # as A.npy beside A.mtx
    return is_second_copy or (bool(_GRAMIAN_FACTOR.fullmatch(name)) and "hsv" in system.names)


def _is_of_size(system: Contents, name: str, n: int) -> bool:
    try:
        with warnings.catch_warnings(action="ignore", category=Notice):
            value = system.peek(name)
            is_file = isinstance(value, Contents) and system.is_folder
            return n > 1 and shape_of(one_matrix(value, name) if is_file else value) == (n, n)
    except InputError:
        return False  # it is no matrix, and is named as unused
