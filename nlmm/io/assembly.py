"""From the parts that a user's files hold to a MatrixModel, whichever way they were listed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Matrix, as_matrix, as_real
from nlmm.errors import InputError, context, listed, notify
from nlmm.io.dofs import Dofs, NodalEntries, Ports, dofs_of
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

    It may also have `dofs`, and `N`, which maps the numbers of inputs to the matrices of a bilinear
    model.
    """
    for key in ("D", "damping"):
        if is_zero_scalar(parts.get(key)):  # MATLAB's way to say that there is none
            parts[key] = None
    slots = list(_slots(parts))
    dofs = _place_by_labels(slots, parts.pop("dofs", None))
    fit_shapes(slots, len(dofs) if dofs else None)
    for slot in slots:
        if slot.columns != PAIRS:
            slot.holder[slot.key] = as_real(slot.value, slot.label)
    if guess_symmetry:
        _complete_triangles(path, slots)

    is_second_order = "K" in parts
    stiffness = next(iter(summands(parts["K" if is_second_order else "A"]).values()))
    n = stiffness.shape[0] if stiffness.ndim else 1
    if dofs and len(dofs) != n:
        raise InputError(f"the matrices have {n} rows, but {dofs.origin} labels {len(dofs)}")
    _spread_scalars(slots, n)
    if is_second_order:
        _notify_of_dynamics(path, parts, n)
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


def _place_by_labels(slots: list[Slot], dofs: Dofs | None) -> Dofs | None:
    """Turn all that is given by node and direction into matrices. Returns the rows' labels."""
    nodal: dict[int, NodalEntries] = {}
    for slot in slots:
        is_not_dense = slot.is_square and len(set(getattr(slot.value, "shape", ()))) > 1
        if isinstance(slot.value, NodalEntries):
            nodal[slot.source] = slot.value
        elif is_not_dense and (entries := NodalEntries.of(slot.value, slot.label)):
            nodal[slot.source] = entries
    if nodal and not dofs:
        dofs = dofs_of(list(nodal.values()))
    for slot in slots:
        labelled = nodal.get(slot.source, slot.value)
        if isinstance(labelled, NodalEntries | Ports):
            with context(slot.label):
                slot.holder[slot.key] = _placed(labelled, slot, dofs)
    return dofs


def _placed(labelled: NodalEntries | Ports, slot: Slot, dofs: Dofs | None) -> Matrix:
    if not dofs:
        raise InputError(
            "the rows have no nodes. Give `dofs`: CalculiX's .dof file, or Ansys's .mapping"
        )
    matrix = labelled.matrix(dofs)
    if isinstance(labelled, NodalEntries):
        return matrix
    if slot.is_square or STATES not in (slot.rows, slot.columns):
        raise InputError("only loads, sensors and states can be given by node and direction")
    if slot.columns == ONE:
        return matrix.sum(axis=0)
    return matrix.T if slot.rows == STATES else matrix


def _complete_triangles(path: Path, slots: list[Slot]) -> None:
    """Finite-element programs often store half of a symmetric matrix.

    A triangular mass, damping or stiffness is such a half. A triangular A or E may be meant, as
    in a cascade or a Schur form, so it is only pointed out.
    """
    for slot in slots:
        uses = [other for other in slots if other.source == slot.source]
        key = slot.label.partition(".")[0]
        side = only_triangle(slot.value) if key in _MAY_BE_HALVES else None
        if not side:
            continue
        found = f"{path}: {slot.label} has entries only in its {side} triangle"
        if key in _OF_SECOND_ORDER:
            for use in uses:
                use.holder[use.key] = mirrored(use.value, use.label)
            others = [use.label for use in uses if use is not slot]
            also = f", also as {listed(others)}" if others else ""
            notify(
                f"{found}, so it is mirrored to a symmetric matrix{also}. "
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


def _notify_of_dynamics(path: Path, parts: Parts, n: int) -> None:
    mass = parts["M"]
    if np.shape(mass) == (n, n) and (negative := np.count_nonzero(mass.diagonal() < 0)):
        notify(f"{path}: the mass M is not positive, but below zero in {negative:,} row(s)")
    if parts.get("damping") is not None:
        return
    is_square = n > 1 and getattr(parts.get("C"), "shape", None) == (n, n)
    if "damping" in parts and not is_square:
        return  # it was given as 0
    hint = "; C is taken for the outputs, so name it D if it is the damping" if is_square else ""
    notify(f"{path}: there is no D, so there is no damping{hint}")
