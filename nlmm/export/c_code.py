"""A ROM, with its companion, as one C99 source and its header."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, dense
from nlmm.errors import UnsupportedError
from nlmm.export import c_text, validity
from nlmm.export.c_equations import CEquations
from nlmm.export.c_newton import newton_context, policy
from nlmm.export.c_tangents import tangents
from nlmm.export.nominals import trained_sizes
from nlmm.export.rendering import render
from nlmm.export.settings import Settings
from nlmm.kernels.march import HISTORY
from nlmm.models.companion import Companion
from nlmm.models.manifold import ManifoldModel
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.models.piecewise_linear import PiecewiseLinearModel
from nlmm.precision import CANCELLED
from nlmm.simulation.constraints import Constraints, constraints_of
from nlmm.simulation.null_space import left_null_space

MARK = "A model that nlmm exported."
_OF_COMPANION = "_of_companion"  # ends each name of the companion's code
_SLACK = 1e-3  # of a range's width: samples of a signal miss its peaks
_FLOAT_SLACK = 1e-6  # of a bound, so that a float which stands for it is within it
_MAX_STATES = 1000  # each step may invert a dense matrix
_REASONS: dict[type, str] = {
    PiecewiseLinearModel: "it is piecewise linear. Reduce with `rom: galerkin` or `rom: deim`",
    ManifoldModel: "its states lie on a manifold. Reduce to a subspace, as `auto_nlmm` does",
    Model: "it calls a Python function. Give the model as matrices, or record it with nlmm.trace",
}


@dataclass(frozen=True)
class CCode:
    model: MatrixModel
    companion: Companion | None
    settings: Settings
    prefix: str  # of the names in C
    header_name: str
    source: str
    index: int  # 0 for a regular E
    is_explicit: bool  # whether E is regular in the companion too
    header_context: dict[str, Any]

    @property
    def caller_context(self) -> dict[str, Any]:
        """What a template reads to call this code."""
        return _names(self.prefix, self.header_name) | {"settles": self.index == 1}

    def header(self, substeps: int = 1, findings: tuple[str, ...] = ()) -> str:
        """`findings` are sentences on how the code compares with the ROM."""
        sentences = [*validity.summary(self.model), *findings]
        context = self.header_context | {"substeps": substeps, "summary": sentences}
        return render("model.h", context, self.settings.precision)


def c_code(
    model: Model, prefix: str, header_name: str, settings: Settings, with_tangents: bool = False
) -> CCode:
    """Raises UnsupportedError, with the reason, for a model that is not matrices and terms."""
    model = _exportable(model)
    precision = c_text.PRECISIONS[settings.precision]
    companion = model.companion if settings.companion else None
    grid = model.info.get("grid", {})
    is_euler = grid.get("scheme", "implicit_euler") == "implicit_euler"
    shared = _names(prefix, header_name) | {
        "mark": MARK,
        "real": precision.type,
        "dt": grid.get("dt", 0),
        "scheme": "IMPLICIT_EULER" if is_euler else "BDF2",
        "iterations": settings.iterations,
        "fixed_mu": model.info.get("fixed_mu", ()),
        "policy": policy(precision),
    }
    members = [model, _exportable(companion.model)] if companion else [model]
    main, *others = contexts = [shared | _context(each, settings) for each in members]
    other = others[0] if others else None
    is_explicit = not any(context["index"] for context in contexts)
    if with_tangents and is_explicit:
        for context in contexts:
            context["tangents"] = tangents(context["model"], context["equations"])
    main |= _range_context(model, main["equations"], precision)
    if companion and other:
        other["s"] = _OF_COMPANION
        main["companion"] = _companion_context(companion, main["equations"], precision)
        main["companion"]["settles"] = other["index"] == 1

    body, *rest = (render("model/body.c", context, settings.precision) for context in contexts)
    copies = [c_text.with_own_names(c_text.without_comments(text), _OF_COMPANION) for text in rest]
    whole = shared | {
        "n_inputs": model.n_inputs,
        "most_states": max(each.n_states for each in members),
        "operations": set().union(*(context["equations"].operations for context in contexts)),
        "body": body,
        "companion_body": "".join(copies),
    }
    source = render("model.c", whole, settings.precision)
    history = 2 if settings.iterations else HISTORY  # only a guess needs more than BDF2 does
    header = main | {"main": main, "other": other, "history": history, "legend": _legend(model)}
    return CCode(
        model, companion, settings, prefix, header_name, source, main["index"], is_explicit, header
    )


def _names(prefix: str, header_name: str) -> dict[str, Any]:
    return {"header": header_name, "p": prefix, "P": prefix.upper(), "c": _OF_COMPANION}


def _context(model: MatrixModel, settings: Settings) -> dict[str, Any]:
    """What the templates of one model read, be it the ROM or its companion."""
    equations = CEquations(model, c_text.PRECISIONS[settings.precision])
    constraints = constraints_of(model)
    index = constraints.index if constraints else 0
    newton = newton_context(model, equations, bool(settings.iterations), settles=index == 1)
    # A float cannot resolve a state that starts from zero beside the terms of its equation.
    is_floored = settings.precision == "single" and newton["has_policy"]
    sizes = trained_sizes(model) if is_floored else None
    return newton | {
        "s": "",
        "model": model,
        "index": index,
        "equations": equations,
        "initial_state": equations.add("initial_state", model.x0),
        "default_mu": equations.add("default_mu", np.array([*model.mu.values()] or [0.0])),
        "trained_sizes": sizes is not None and equations.add("trained_sizes", sizes),
        "null_spaces": _null_spaces(model, constraints, equations) if constraints else None,
        "arrays": equations.arrays,
        "parts": equations.parts,
        "coefficients": equations.coefficients,
        "terms": equations.terms,
        "output_terms": equations.output_terms,
        "quadratic": equations.quadratic,
        "work": equations.work,
        **dict.fromkeys(("tangents", "companion", "ranges", "fastest_rates")),
    }


def _finite(values: Array, precision: c_text.Precision) -> Array:
    """Some compilers take no infinity in the initialiser of a static array."""
    return np.clip(values, float(precision.limits.min), float(precision.limits.max))


def _range_context(
    model: Model, equations: CEquations, precision: c_text.Precision
) -> dict[str, Any]:
    ranges = validity.ranges_of(model)
    if not ranges.are_known:
        return {}

    def bounds(name: str, rows: Array, slack: float = 0) -> str:
        if not np.isfinite(rows).any():
            return ""
        widths = np.nan_to_num(np.diff(rows), posinf=0)
        wider = rows + [-1, 1] * (slack * widths + _FLOAT_SLACK * np.abs(rows))
        return equations.add(f"bounds_of_{name}", _finite(wider, precision))

    names = {
        "inputs": bounds("inputs", ranges.inputs, _SLACK),
        "mu": bounds("mu", ranges.mu),
        "outputs": bounds("outputs", ranges.outputs),
    }
    is_limited = ranges.rise_times > 0
    rates = np.zeros(model.n_inputs)
    rates[is_limited] = np.diff(ranges.inputs[is_limited])[:, 0] / ranges.rise_times[is_limited]
    remark = "Of each input, or 0 if it may jump"
    return {
        "ranges": names,
        "fastest_rates": rates.any() and equations.add("fastest_rates", rates, remark),
        "input_starts": {k: u for k, u in enumerate(ranges.starts) if not np.isnan(u)},
    }


def _companion_context(
    companion: Companion, equations: CEquations, precision: c_text.Precision
) -> dict[str, Any]:
    lift = companion.model.lift
    assert lift is not None
    projection = lift.coordinates(lift.offset + np.eye(len(lift.offset))).T
    return {
        "projection": equations.add("to_companion", projection, "It gives the companion's state"),
        "offset": equations.add("to_companion_offset", -projection @ lift.offset),
        "gains": equations.add("error_gains", companion.gains),
        "limits": equations.add("error_limits", _finite(companion.limits, precision)),
    }


def _legend(model: Model) -> list[tuple[str, str]]:
    """For each input, output and parameter, its place in C and what it is."""
    ranges = validity.ranges_of(model)
    defaults = [f"by default {c_text.number(value)}" for value in model.mu.values()]
    arrays = {
        "u": (model.input_names, model.input_units, ranges.inputs),
        "y": (model.output_names, model.output_units, ranges.outputs),
        "mu": (list(model.mu), defaults, ranges.mu),
    }
    return [
        (
            f"{array}[{number}]",
            ", ".join(filter(None, [name, unit, validity.range_in_words(*row)])),
        )
        for array, columns in arrays.items()
        for number, (name, unit, row) in enumerate(zip(*columns, strict=True))
    ]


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
    model: MatrixModel, constraints: Constraints, equations: CEquations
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
    return bool((abs(left @ right) <= CANCELLED * (abs(left) @ abs(right))).all())
