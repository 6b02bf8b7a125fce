"""PyBaMM's discretised symbols, as numbers and as expressions of CasADi."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import casadi
import numpy as np
import pybamm
from scipy.interpolate import make_interp_spline

from nlmm.arrays import Array, dense
from nlmm.errors import UnsupportedError
from nlmm.expressions.splines import Spline
from nlmm.io.symbolic.tables import SplineTable


def evaluated(symbol: Any, y: Array | None, inputs: Mapping[str, float]) -> Array:
    return np.ravel(dense(symbol.evaluate(0.0, y, inputs=dict(inputs))))


class CasadiWriter:
    """Writes PyBaMM's symbols in CasADi. Each interpolant becomes the call of a placeholder."""

    def __init__(
        self, t: Any, y: Any, inputs: Mapping[str, Any], tables: dict[str, SplineTable]
    ) -> None:
        self._arguments = {"t": t, "y": y, "inputs": dict(inputs)}
        self._tables = tables
        self._written: dict[Any, Any] = {}
        self._seen: set[Any] = set()
        self._placeholders: dict[tuple[Any, ...], Any] = {}

    def __call__(self, symbol: Any, name: str) -> Any:
        try:
            for part in self._new_parts(symbol):
                if isinstance(part, pybamm.Interpolant):
                    self._written[part] = self._interpolated(part)
                elif isinstance(part, pybamm.ExplicitTimeIntegral | pybamm.DiscreteTimeSum):
                    raise TypeError(f"it has an {part.name}, which PyBaMM computes after a run")
            return casadi.vec(self._plain(symbol))
        except (TypeError, ValueError, KeyError, NotImplementedError) as error:
            raise UnsupportedError(f"{name} cannot be converted: {error}") from error

    def _plain(self, symbol: Any) -> Any:
        return casadi.MX(symbol.to_casadi(**self._arguments, casadi_symbols=self._written))

    def _new_parts(self, symbol: Any) -> Iterator[Any]:
        """Each after its children."""
        if symbol not in self._seen:
            self._seen.add(symbol)
            for child in symbol.children:
                yield from self._new_parts(child)
            yield symbol

    def _interpolated(self, interpolant: Any) -> Any:
        splines = _splines(interpolant)
        arrays = itertools.chain(*((*each.breaks, each.coefficients) for each in splines))
        key = tuple(array.tobytes() for array in arrays)
        if key not in self._placeholders:
            name = f"table_{len(self._tables)}"
            point = casadi.MX.sym("point", len(interpolant.children))
            results = casadi.repmat(casadi.sum1(point), len(splines))
            options = {"never_inline": True}
            self._placeholders[key] = casadi.Function(name, [point], [results], options)
            self._tables[name] = SplineTable(splines)
        columns = [self._plain(child) for child in interpolant.children]
        size = max(column.numel() for column in columns)
        rows = [casadi.repmat(column, size // column.numel()).T for column in columns]
        return casadi.vec(self._placeholders[key].map(size)(casadi.vertcat(*rows)))


def _splines(interpolant: Any) -> list[Spline]:
    """One for each result. Beyond their data they continue, as PyBaMM's own `evaluate` does."""
    grids, values = interpolant.x, np.asarray(interpolant.y, float)
    if len(grids) > 1 and interpolant.interpolator == "cubic":
        knots = []
        for grid in grids:
            along = make_interp_spline(grid, values, k=3)
            knots.append(along.t)
            values = np.moveaxis(along.c, 0, -1)
        return [Spline.from_bspline(knots, values, [3] * len(grids))]
    if len(grids) > 1:
        return [Spline.linear(grids, values)]
    if interpolant.interpolator == "linear":
        return [Spline.linear(grids, column) for column in values.reshape(len(values), -1).T]
    pieces = interpolant.function  # scipy's, and already differentiated where PyBaMM wants that
    coefficients = pieces.c.reshape(*pieces.c.shape[:2], -1)
    return [Spline.checked([pieces.x], each) for each in np.moveaxis(coefficients, -1, 0)]
