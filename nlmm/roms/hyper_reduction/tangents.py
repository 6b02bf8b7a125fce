"""The part of a term that DEIM projects exactly: its tangent at x0, for all inputs and mu.

That covers all that is free of the state or linear in it, times any function of u and mu. In a
diffusion term it decides stability, and it holds for inputs that no training run varied.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmm.arrays import Array, dense
from nlmm.errors import InputError
from nlmm.expressions.expression import Expression
from nlmm.models.affine import FIXED
from nlmm.models.matrix_model import unused_name
from nlmm.models.terms import PointwiseTerm
from nlmm.roms.hyper_reduction.separation import separated


@dataclass(frozen=True, eq=False)
class Tangent:
    """coefficient(u, mu) * (value + the sum over the arguments of slope * (z - z at x0))."""

    coefficient: Expression
    value: Array  # (points,)
    slopes: Mapping[str, Array]  # of those arguments that have any
    is_whole: bool  # whether its summand of the term has nothing else


def tangents(term: PointwiseTerm, x0: Array, u: Array, mu: Array) -> list[Tangent]:
    """One for each coefficient in the term. Where u or mu is in no coefficient, it is as given."""
    scalars = [*term.input_variables, *term.mu]
    values: dict[str, Any] = dict(zip(term.arguments, term.arguments_at(x0, u), strict=True))
    values |= dict(zip(scalars, [*u, *mu], strict=True))
    # An argument with inputs is a sum of its part without them and of data times each input.
    aliases = {name: [name] for name in term.state_arguments}
    sums = {}
    for name, matrix in term.inputs.items():
        free = unused_name(f"{name}_free", values)
        values[free] = term.arguments[name] @ x0 + term.offsets[name]
        aliases.get(name, []).append(free)
        parts: dict[tuple[str, ...], str] = {(): free}
        for input_name, column in zip(term.input_variables, dense(matrix).T, strict=True):
            if column.any():
                data = unused_name(f"{name}_{input_name}", values)
                values[data] = column
                parts[(input_name,)] = data
        sums[name] = parts

    tangent = functools.partial(_tangent, term, scalars, values, aliases)
    if term.inputs or not term.g.used_variables.isdisjoint(scalars):
        try:
            summands = separated(term.g.text, scalars, term.arguments, sums)
            return [tangent(coefficient, rest) for coefficient, rest in summands.items()]
        except InputError:
            pass  # too long to multiply out, so only the samples show how u and mu act
    return [tangent(FIXED, term.g.text)]


def _tangent(
    term: PointwiseTerm,
    scalars: Sequence[str],
    values: Mapping[str, Any],
    aliases: Mapping[str, Sequence[str]],
    coefficient: str,
    text: str,
) -> Tangent:
    rest = Expression(text, list(values))

    def at_x0(expression: Expression) -> Array:
        """Any tangent will do, since what it misses is interpolated. So a pole gets none."""
        found = np.broadcast_to(expression(*values.values()), term.n_points)
        return np.nan_to_num(found, posinf=0, neginf=0)

    changing = {*scalars, *term.inputs, *(alias for names in aliases.values() for alias in names)}
    is_whole = rest.used_variables.isdisjoint([*scalars, *term.inputs])
    is_whole &= rest.is_analytic or rest.used_variables.isdisjoint(changing)
    slopes = {}
    for name, names in aliases.items():
        derivatives = [rest.slope(alias) for alias in names]
        is_whole &= all(part.used_variables.isdisjoint(changing) for part in derivatives)
        slope = np.sum([at_x0(part) for part in derivatives], axis=0)
        if slope.any():
            slopes[name] = slope
    return Tangent(Expression(coefficient, scalars), at_x0(rest), slopes, is_whole)
