"""CasADi's interpolants and B-splines, as splines of the expression language.

CasADi has no way to ask for their data but to serialise them. In its debugging format each field
follows its name, and what is read there is then compared with the function's own values.
"""

import functools
import itertools
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from nlmm.arrays import Array
from nlmm.errors import UnsupportedError
from nlmm.expressions.splines import Spline
from nlmm.io.symbolic.expansion import refusal_of
from nlmm.io.symbolic.graph import ScalarGraph
from nlmm.io.symbolic.nodes import ONE
from nlmm.io.symbolic.sums import Sum

_CHECKED_POINTS = 7
_AGREEMENT = 1e-8  # of the largest value; a field that was misread is wrong by far more


@dataclass(frozen=True)
class SplineTable:
    """A function of a few scalars, with a spline for each of its results."""

    splines: Sequence[Spline]
    is_zero_outside: bool = False

    @functools.cached_property
    def _texts(self) -> list[tuple[str, ...]]:
        return [tuple(spline.lists) for spline in self.splines]

    def at(self, graph: ScalarGraph, variables: Sequence[Sum], result: int) -> Sum:
        value = graph.apply("spline", *variables, table=self._texts[result])
        if self.is_zero_outside:
            for variable, breaks in zip(variables, self.splines[result].breaks, strict=True):
                first, last = Sum.of(ONE, float(breaks[0])), Sum.of(ONE, float(breaks[-1]))
                value = graph.multiply(value, graph.apply("<=", first, variable))
                value = graph.multiply(value, graph.apply("<=", variable, last))
        return value


def table_of(function: Any) -> SplineTable:
    is_linear = function.class_name() == "LinearInterpolant"
    if not (is_linear or function.class_name() == "BSplineInterpolant" or _is_bspline(function)):
        raise refusal_of(function)
    name = f"the interpolant '{function.name()}'"
    if function.n_in() > 1:
        raise UnsupportedError(f"{name} takes its grid or values as inputs; give it numbers")
    if function.size2_in(0) > 1:
        raise UnsupportedError(f"{name} has the option batch_x; call it without")
    try:
        fields = _Fields(function)
        table = _linear(fields) if is_linear else _bspline(fields)
        is_read = _agrees(table, function)
    except (ValueError, struct.error):
        is_read = False
    if not is_read:
        raise UnsupportedError(f"{name} cannot be read from this version of CasADi")
    return table


def _is_bspline(function: Any) -> bool:
    if not function.is_a("MXFunction"):
        return False
    codes = set(map(function.instruction_id, range(function.n_instructions())))
    return codes == {casadi.OP_INPUT, casadi.OP_BSPLINE, casadi.OP_OUTPUT}


class _Fields:
    def __init__(self, function: Any) -> None:
        # Each byte is two letters from a to p, the lower half first.
        text = function.serialize({"debug": True})
        halves = np.frombuffer(text.encode("ascii"), np.uint8) - ord("a")
        self._bytes = (halves[::2] + 16 * halves[1::2]).astype(np.uint8).tobytes()

    def __getitem__(self, name: str) -> Array:
        """A vector is "V", its length and its entries. A letter before each number is its type."""
        heading = f"{name}VJ".encode()
        start = self._bytes.index(heading) + len(heading)
        (length,) = struct.unpack_from("<q", self._bytes, start)
        first = start + struct.calcsize("<q")
        kind = "<f8" if self._bytes[first] == ord("d") else "<i8"
        entries = np.frombuffer(self._bytes, [("letter", "u1"), ("number", kind)], length, first)
        return entries["number"]

    def grids(self, name: str, offsets: str) -> list[Array]:
        return [self[name][start:stop] for start, stop in itertools.pairwise(self[offsets])]


def _linear(fields: _Fields) -> SplineTable:
    grids = fields.grids("Interpolant::grid", "Interpolant::offset")
    values = fields["Interpolant::values"].reshape((-1, *map(len, grids)), order="F")
    return SplineTable([Spline.linear(grids, of_result) for of_result in values])


def _bspline(fields: _Fields) -> SplineTable:
    knots = fields.grids("BSplineCommon::knots", "BSplineCommon::offset")
    degrees = fields["BSplineCommon::degree"].tolist()
    weights = fields["BSpline::coeffs"].reshape(fields["BSplineCommon::coeffs_dims"], order="F")
    splines = [Spline.from_bspline(knots, of_result, degrees) for of_result in weights]
    return SplineTable(splines, is_zero_outside=True)


def _agrees(table: SplineTable, function: Any) -> bool:
    from scipy.interpolate import NdPPoly

    breaks = table.splines[0].breaks
    lowest, highest = np.transpose([(grid[0], grid[-1]) for grid in breaks])
    points = np.random.default_rng(0).uniform(lowest, highest, (_CHECKED_POINTS, len(breaks)))
    theirs = np.hstack([function(point).full() for point in points])
    ours = [NdPPoly(spline.coefficients, breaks)(points) for spline in table.splines]
    return bool(np.abs(ours - theirs).max() <= _AGREEMENT * np.abs(theirs).max())
