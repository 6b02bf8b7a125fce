"""The derivatives of a model's expressions along a direction, for an FMU's importer."""

from collections.abc import Mapping
from dataclasses import dataclass

from nlmm.export.c_equations import CEquations, CTerm, Slopes, elements
from nlmm.expressions.expression import Expression
from nlmm.models.model import Model


@dataclass(frozen=True)
class CTangent:
    """An expression changes by the sum of its slopes times these changes of its variables."""

    slopes: Slopes
    changes: list[str]


@dataclass(frozen=True)
class TermTangents:
    reductions: list[CTangent]  # of their operands
    value: CTangent


@dataclass(frozen=True)
class Tangents:
    coefficients: list[CTangent]
    terms: dict[str, TermTangents]


def tangents(model: Model, equations: CEquations) -> Tangents:
    mu, dmu = (elements(array, list(model.mu)) for array in ("mu", "dmu"))
    terms = equations.terms + equations.output_terms
    return Tangents(
        [_tangent(formula, mu, dmu, equations) for formula in equations.formulas],
        {term.name: _of_term(term, equations) for term in terms},
    )


def _of_term(term: CTerm, equations: CEquations) -> TermTangents:
    source, variables = term.source, term.variables
    changes = elements("du", source.input_variables) | elements("dmu", list(source.mu))
    used = [key for key in source.arguments if key in variables]
    for key, argument in zip(used, term.arguments, strict=True):
        if argument.of_states or argument.of_inputs:
            changes[key] = f"model->dz[{argument.start} + k]"
    reductions = [reduction for reduction in source.g.reductions if reduction.name in variables]
    changes |= {reduction.name: f"d{variables[reduction.name]}" for reduction in reductions}
    return TermTangents(
        [_tangent(reduction.operand, variables, changes, equations) for reduction in reductions],
        _tangent(source.g, variables, changes, equations),
    )


def _tangent(
    g: Expression, variables: Mapping[str, str], changes: Mapping[str, str], equations: CEquations
) -> CTangent:
    moving = [name for name in changes if name in g.used_variables]
    gradient = g.gradient(moving, finite=True)
    kept, slopes = equations.slopes(gradient, variables, lambda number: changes[moving[number]])
    return CTangent(slopes, [changes[moving[number]] for number in kept])
