"""From the parts that a user's files hold to a MatrixModel, whichever way they were listed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import as_matrix, as_real
from nlmm.errors import InputError, notify
from nlmm.io.entries import mirrored, only_triangle
from nlmm.io.first_order_form import Parts, first_order_form, is_zero_scalar, summands
from nlmm.io.shapes import ONE, PAIRS, STATES, Slot, fit_shapes
from nlmm.models.matrix_model import MatrixModel

TERM_LISTS = {"nonlinear": STATES, "output_terms": "outputs"}  # and what the rows of `into` count
_DIMENSIONS = {
    **dict.fromkeys(("A", "E", "M", "K", "N", "damping"), (STATES, STATES)),
    **dict.fromkeys(("constant", "x0", "v0"), (STATES, ONE)),
    **dict.fromkeys(("C", "Cv"), ("outputs", STATES)),
    "B": (STATES, "inputs"),
    "D": ("outputs", "inputs"),
    "output_offset": ("outputs", ONE),
    "quadratic": (STATES, PAIRS),
    "points": (STATES, "coordinates"),
}
_OF_SECOND_ORDER = ("M", "K", "damping")
_MAY_BE_HALVES = (*_OF_SECOND_ORDER, "A", "E")


def assemble(path: Path, parts: Parts, guess_symmetry: bool = True) -> MatrixModel:
    """`parts` has MatrixModel's arguments, or those of `first_order_form`.

    It may also have `N`, which maps the numbers of inputs to the matrices of a bilinear model.
    """
    for key in ("D", "damping"):
        if is_zero_scalar(parts.get(key)):  # MATLAB's way to say that there is none
            parts[key] = None
    slots = list(_slots(parts))
    fit_shapes(slots)
    for slot in slots:
        if slot.columns != PAIRS:
            slot.holder[slot.key] = as_real(slot.value, slot.label)
    if guess_symmetry:
        _complete_triangles(path, slots)

    is_second_order = "K" in parts
    stiffness = next(iter(summands(parts["K" if is_second_order else "A"]).values()))
    n = stiffness.shape[0] if stiffness.ndim else 1
    _spread_scalars(slots, n)
    if is_second_order and "damping" not in parts:
        _notify_no_damping(path, parts, n)
    _add_missing_ports(path, parts, n, state="q" if is_second_order else "x")
    if "N" in parts:
        parts["nonlinear"] = [*parts.get("nonlinear", []), *_bilinear_terms(parts.pop("N"), n)]
    given = {key: value for key, value in parts.items() if value is not None}
    return MatrixModel(**(first_order_form(given, n) if is_second_order else given))


def _slots(parts: Parts) -> Iterator[Slot]:
    for key, (rows, columns) in _DIMENSIONS.items():
        if isinstance(value := parts.get(key), dict):
            yield from (Slot(value, name, f"{key}.{name}", rows, columns) for name in value)
        elif value is not None:
            yield Slot(parts, key, key, rows, columns)
    for key, rows in TERM_LISTS.items():
        for index, term in enumerate(parts.get(key, [])):
            points = f"{key}.{index}"
            yield Slot(term, "into", f"{points}.into", rows, points)
            groups = {"arguments": STATES, "velocities": STATES, "inputs": "inputs", "offsets": ONE}
            for group, columns in groups.items():
                for name in term.get(group, {}):
                    yield Slot(term[group], name, f"{points}.{group}.{name}", points, columns)


def _complete_triangles(path: Path, slots: list[Slot]) -> None:
    """Finite-element programs often store half of a symmetric matrix.

    A triangular mass, damping or stiffness is such a half. A triangular A or E may be meant, as
    in a cascade or a Schur form, so it is only pointed out.
    """
    for slot in slots:
        key = slot.label.partition(".")[0]
        side = only_triangle(slot.value) if key in _MAY_BE_HALVES else None
        if not side:
            continue
        found = f"{path}: {slot.label} has entries only in its {side} triangle"
        if key in _OF_SECOND_ORDER:
            slot.holder[slot.key] = mirrored(slot.value, slot.label)
            notify(
                f"{found}, so it is mirrored to a symmetric matrix. "
                "To keep it triangular, write `symmetric: []` in a model YAML"
            )
        else:
            notify(
                f"{found}, and is used as it is. If it is half of a symmetric matrix, write "
                f"`symmetric: [{key}]` in a model YAML; `symmetric: []` says that it is not"
            )


def _spread_scalars(slots: list[Slot], n: int) -> None:
    """One number for an initial state stands for all of its entries."""
    for slot in slots:
        if slot.label in ("x0", "v0") and slot.value.shape in ((), (1, 1)):
            slot.holder[slot.key] = np.full(n, slot.value.sum())


def _add_missing_ports(path: Path, parts: Parts, n: int, state: str) -> None:
    has_outputs = any(key in parts for key in ("C", "Cv", "output_terms"))
    if "B" in parts:
        if not has_outputs:
            notify(f"{path}: there is no C, so the outputs are B transposed times {state}")
        return
    terms = [term for key in TERM_LISTS for term in parts.get(key, [])]
    if not (terms or "input_names" in parts or "N" in parts):
        notify(f"{path}: there is no B, so the model has no input")
    if not has_outputs:
        notify(f"{path}: there is no C, so every entry of {state} is an output")
        parts["C"] = sp.eye_array(n)


def _bilinear_terms(matrices: dict[str, Any], n: int) -> Iterator[dict[str, Any]]:
    """u_i N_i x, with a point for each row of N_i that is not zero."""
    for number, given in matrices.items():
        N = sp.csr_array(as_matrix(given, f"N{number}", n, n))
        rows = np.unique(N.nonzero()[0])
        if len(rows):
            into = sp.eye_array(n, format="csc")[:, rows]
            yield {"expression": f"u{number} * z", "arguments": {"z": N[rows]}, "into": into}


def _notify_no_damping(path: Path, parts: Parts, n: int) -> None:
    is_square = n > 1 and getattr(parts.get("C"), "shape", None) == (n, n)
    hint = "; C is taken for the outputs, so name it D if it is the damping" if is_square else ""
    notify(f"{path}: there is no D, so there is no damping{hint}")


def name_damping(parts: Parts) -> None:
    """Beside M and K the damping is D, or E as in the Oberwolfach collection, whose D is y's."""
    if "E" in parts:
        damping = parts["damping"] = parts.pop("E")
        shape = getattr(damping, "shape", ())
        if shape not in ((), (1, 1)) and getattr(parts.get("D"), "shape", None) == shape:
            raise InputError("with M and K there are both D and E; keep only the damping matrix")
    elif "D" in parts:
        parts["damping"] = parts.pop("D")
