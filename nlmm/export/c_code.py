"""A ROM as one C99 file and its header."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, dense
from nlmm.errors import InputError, UnsupportedError, notify
from nlmm.export import c_text
from nlmm.export.c_equations import Equations
from nlmm.export.c_newton import newton_policy
from nlmm.io.storage import write_text
from nlmm.models.manifold import ManifoldModel
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.models.piecewise_linear import PiecewiseLinearModel
from nlmm.simulation.constraints import Constraints, constraints_of
from nlmm.simulation.null_space import left_null_space
from nlmm.text import read_bytes

_MARK = "A model that nlmm exported."
_MAX_STATES = 1000  # each step may invert a dense matrix
_CANCELLED = 1e-10  # a sum that is this small beside its terms is zero
_REASONS: dict[type, str] = {
    PiecewiseLinearModel: "it is piecewise linear. Reduce with `rom: galerkin` or `rom: deim`",
    ManifoldModel: "its states lie on a manifold. Reduce to a subspace, as `auto_nlmm` does",
    Model: "it calls a Python function. Give the model as matrices, or record it with nlmm.trace",
}


@dataclass(frozen=True)
class CCode:
    model: MatrixModel
    prefix: str  # of the names in C
    header: str
    source: str
    index: int  # 0 for a regular E


def save_c(model: Model, path: Path) -> None:
    can_be_included = re.fullmatch(r"[\w.=+ -]+", path.stem)
    stem = path.stem if can_be_included else c_text.identifier(path.stem)
    header = path.with_name(f"{stem}.h")
    code = c_code(model, path.stem, header.name)
    if header.exists() and _MARK.encode() not in read_bytes(header):
        raise InputError(f"{header} is not a header that nlmm wrote, so it is not replaced")
    write_text(header, code.header)
    write_text(path, code.source)


def c_code(model: Model, name: str, header_name: str) -> CCode:
    """Raises UnsupportedError, with the reason, for a model that is not matrices and terms."""
    model = _exportable(model)
    equations = Equations(model)
    constraints = constraints_of(model)
    index = constraints.index if constraints else 0
    if index == 2:
        notify(
            "the model has index 2, so the exported code does not make its initial state "
            "consistent: states such as pressures are right from the second step on"
        )
    grid = model.info.get("grid", {})
    is_euler = grid.get("scheme", "implicit_euler") == "implicit_euler"
    prefix = c_text.identifier(name)
    context = {
        "mark": _MARK,
        "header": header_name,
        "p": prefix,
        "P": prefix.upper(),
        "model": model,
        "index": index,
        "fixed_mu": model.info.get("fixed_mu", ()),
        "dt": grid.get("dt", 0),
        "scheme": "IMPLICIT_EULER" if is_euler else "BDF2",
        **newton_policy(model, equations),
        "initial_state": equations.add("initial_state", model.x0),
        "default_mu": equations.add("default_mu", np.array([*model.mu.values()] or [0.0])),
        "null_spaces": _null_spaces(model, constraints, equations) if constraints else None,
        "arrays": equations.arrays,
        "parts": equations.parts,
        "coefficients": equations.coefficients,
        "terms": equations.terms,
        "output_terms": equations.output_terms,
        "quadratic": equations.quadratic,
        "operations": equations.operations,
        "work": equations.work,
    }
    return CCode(model, prefix, render("model.h", context), render("model.c", context), index)


def trained_sizes(model: Model) -> Array:
    """The largest magnitude of each state in the training runs, or else at the start."""
    ranges = model.info.get("ranges", {}).get("states")
    return np.abs(ranges).max(axis=1) if ranges else np.abs(model.x0)


def render(template: str, context: dict[str, Any]) -> str:
    return _templates().get_template(f"{template}.j2").render(context)


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(number=c_text.number, rows=c_text.rows, comment=c_text.comment)
    return environment


def _exportable(model: Model) -> MatrixModel:
    if not isinstance(model, MatrixModel):
        reason = next(reason for kind, reason in _REASONS.items() if isinstance(model, kind))
        raise UnsupportedError(f"this model cannot be exported to C or an FMU: {reason}")
    if model.n_states > _MAX_STATES:
        raise UnsupportedError(
            f"this model has {model.n_states:,} states, and C is written for at most "
            f"{_MAX_STATES:,}; reduce it first"
        )
    return model


def _null_spaces(
    model: MatrixModel, constraints: Constraints, equations: Equations
) -> dict[str, Any] | None:
    """Y and the transpose of Z, with Y E = 0 and E Z = 0, by which C solves for index 1."""
    if constraints.index > 1:
        return None
    Y = dense(constraints.equations)
    Zt = dense(left_null_space(sp.csr_array(model.E.T)).vectors)
    parts = [dense(part) for part in model.affine["E"].values()]
    is_fixed = not model.affine["E"].varies
    if not is_fixed and not all(_cancels(Y, E) and _cancels(Zt, E.T) for E in parts):
        raise UnsupportedError(
            "this model cannot be exported to C or an FMU: E is singular, and which equations "
            "are algebraic depends on mu"
        )
    return {
        "count": len(Y),
        "equations": equations.add("algebraic_equations", Y, "Y, with Y E = 0"),
        "directions": equations.add("algebraic_states", Zt, "Z transposed, with E Z = 0"),
    }


def _cancels(left: Array, right: Array) -> bool:
    return bool((abs(left @ right) <= _CANCELLED * (abs(left) @ abs(right))).all())
