"""SciPy's interpolants, called at traced points. Each becomes a `spline` of the expressions."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.expressions import formulas
from nlmm.expressions.formulas import formula
from nlmm.expressions.splines import Spline
from nlmm.models.tracing.elementwise import pointwise
from nlmm.models.tracing.refusals import Refusal
from nlmm.models.tracing.traced import as_traced, is_traced

_MODULE = "scipy.interpolate"  # it is slow to import, and a function that needs it has done so


def _at(spline: Spline, *points: Any) -> Any:
    lists = [formulas.text(text) for text in spline.lists]
    return pointwise(lambda *variables: formula("spline", *variables, *lists), *points)


def _each(values: Array, leading: int, of_one: Callable[[Array], Any]) -> Any:
    """A result for each component of a table, whose axes follow the `leading` ones."""
    shape = values.shape[leading:]
    parts = [of_one(values[..., *index]) for index in np.ndindex(shape)]
    return np.stack(parts, axis=-1).reshape(parts[0].shape + shape)


def _placed(result: Any, x: Any, axis: int) -> Any:
    """With the axes of x where the table has that of its knots."""
    return np.moveaxis(result, range(x.ndim), range(axis, axis + x.ndim))


def _unless(is_outside: Any, fill: Any, result: Any) -> Any:
    """With `fill` outside a table. It is NaN where SciPy raises, so a run stops there too."""
    is_outside = is_outside.reshape(is_outside.shape + (1,) * (result.ndim - is_outside.ndim))
    fill = np.asarray(fill, dtype=float)
    if np.isnan(fill).any():
        return np.where(is_outside, np.sqrt(-1.0 * is_outside), result)  # constants must be finite
    return np.where(is_outside, fill, result)


def _is_outside(points: Sequence[Any], grids: Sequence[Any]) -> Any:
    pairs = zip(points, grids, strict=True)
    return functools.reduce(np.logical_or, [(x < grid[0]) | (x > grid[-1]) for x, grid in pairs])


def _coordinates(xi: Any, count: int) -> list[Any]:
    """From a tuple of arrays, or from one array with the coordinates along its last axis."""
    if isinstance(xi, tuple):
        return list(np.broadcast_arrays(*map(as_traced, xi)))
    points: Any = as_traced(xi)
    return list(np.moveaxis(points.reshape(-1, count) if points.ndim == 1 else points, -1, 0))


def _curve(given: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """A PPoly, such as CubicSpline and PchipInterpolator, a BPoly, or a BSpline."""
    si = sys.modules[_MODULE]
    x = as_traced(x)
    extrapolate = given.extrapolate if extrapolate is None else extrapolate
    if isinstance(given, si.BSpline):
        ends = given.t[given.k], given.t[-given.k - 1]
        leading = 1
    else:
        ends = given.x[0], given.x[-1]
        leading = 2
    if extrapolate == "periodic":
        x = ends[0] + (x - ends[0]) % (ends[1] - ends[0])

    def of_one(c: Array) -> Any:
        if isinstance(given, si.BSpline):
            spline = Spline.from_bspline([given.t], c, [given.k])
        else:
            kind = si.BPoly if isinstance(given, si.BPoly) else si.PPoly
            spline = Spline.from_scipy(kind(c, given.x))
        return _at(_derivative(spline, [nu]), x)

    result = _each(given.c, leading, of_one)
    if not extrapolate:
        result = _unless(_is_outside([x], [ends]), np.nan, result)
    return _placed(result, x, given.axis)


def _derivative(spline: Spline, orders: Any) -> Spline:
    if not np.any(orders):
        return spline
    whole = sys.modules[_MODULE].NdPPoly(spline.coefficients, spline.breaks)
    return Spline.from_scipy(whole.derivative(tuple(orders)))


def _steps(edges: Sequence[Array], values: Array, points: Sequence[Any], takes_upper: bool) -> Any:
    """Values that are constant between these edges. On an edge a spline takes the upper one."""
    if not takes_upper:
        mirrored = [-each[::-1] for each in edges]
        return _steps(mirrored, np.flip(values), [-x for x in points], takes_upper=True)
    breaks = [
        np.concatenate([[each[0] - _width(each)], each, [each[-1] + _width(each)]])
        for each in edges
    ]
    return _at(Spline.checked(breaks, values.reshape((1,) * values.ndim + values.shape)), *points)


def _width(edges: Array) -> float:
    return float(1 + np.abs(edges).max())


def _midpoints(grid: Array) -> Array:
    return grid[:-1] / 2 + grid[1:] / 2


def _interp1d(given: Any, x: Any) -> Any:
    x, knots = as_traced(x), given.x
    values = np.moveaxis(given.y, given.axis, 0)
    kind = given._kind  # noqa: SLF001
    if kind == "spline":
        inner = _curve(given._spline, x)  # noqa: SLF001
        result = inner.reshape(x.shape + values.shape[1:])
    elif kind == "linear":
        result = _each(values, 1, lambda y: _at(Spline.linear([knots], y), x))
    else:
        edges = {"previous": knots[1:], "next": knots[:-1]}.get(kind, _midpoints(knots))
        takes_upper = kind in ("previous", "nearest-up")
        result = _each(values, 1, lambda y: _steps([edges], y, [x], takes_upper))
    fill = np.nan if given.bounds_error else given.fill_value
    if isinstance(fill, tuple):
        result = _unless(x > knots[-1], fill[1], _unless(x < knots[0], fill[0], result))
    elif not isinstance(fill, str):
        result = _unless(_is_outside([x], [knots]), fill, result)
    return _placed(result, x, given.axis)


def _grid(given: Any, xi: Any, method: str | None = None, *, nu: Any = None) -> Any:
    """A RegularGridInterpolator."""
    if method not in (None, given.method):
        options = {"bounds_error": given.bounds_error, "fill_value": given.fill_value}
        return _grid(type(given)(given.grid, given.values, method, **options), xi, nu=nu)
    grids, values = given.grid, np.asarray(given.values)
    points = _coordinates(xi, len(grids))
    if given.method == "linear":
        result = _each(values, len(grids), lambda y: _at(Spline.linear(grids, y), *points))
    elif given.method == "nearest":
        edges = list(map(_midpoints, grids))
        result = _each(values, len(grids), lambda y: _steps(edges, y, points, takes_upper=False))
    elif given.method in ("slinear", "cubic", "quintic"):
        result = _surface(given._spline, tuple(points), nu=nu)  # noqa: SLF001
    else:
        raise Refusal(
            f"The method '{given.method}' fits its splines anew at each point. Tracing follows "
            "linear, nearest, slinear, cubic and quintic."
        )
    fill = np.nan if given.bounds_error else given.fill_value
    return result if fill is None else _unless(_is_outside(points, grids), fill, result)


def _surface(given: Any, xi: Any, nu: Any = None, extrapolate: Any = None) -> Any:
    """An NdBSpline or an NdPPoly."""
    if isinstance(given, sys.modules[_MODULE].NdBSpline):
        count = leading = len(given.t)
        spline_of = functools.partial(Spline.from_bspline, given.t, degrees=given.k)
    else:
        count, leading = len(given.x), 2 * len(given.x)
        spline_of = functools.partial(Spline.checked, given.x)
    points = _coordinates(xi, count)
    result = _each(given.c, leading, lambda c: _at(_derivative(spline_of(c), nu), *points))
    if given.extrapolate if extrapolate is None else extrapolate:
        return result
    grids = spline_of(given.c[..., *[0] * (given.c.ndim - leading)]).breaks
    return _unless(_is_outside(points, grids), np.nan, result)


def _splev(x: Any, tck: Any, der: int = 0, ext: Any = 0) -> Any:
    si = sys.modules[_MODULE]
    spline = tck if isinstance(tck, si.BSpline) else si.BSpline(*tck)
    x, ends = as_traced(x), (spline.t[spline.k], spline.t[-spline.k - 1])
    if ext in (3, "const"):
        return _curve(spline, np.clip(x, *ends), der)
    result = _curve(spline, x, der)
    if ext in (0, "extrapolate"):
        return result
    return _unless(_is_outside([x], [ends]), 0.0 if ext in (1, "zeros") else np.nan, result)


def _univariate(given: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    return _splev(x, given._eval_args, nu, given.ext if ext is None else ext)  # noqa: SLF001


def _bivariate(given: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    """A RectBivariateSpline, or another of FITPACK's surfaces. They are held beyond their ends."""
    *knots, c = given.tck
    shape = [len(t) - degree - 1 for t, degree in zip(knots, given.degrees, strict=True)]
    spline = Spline.from_bspline(knots, c.reshape(shape), given.degrees)
    points = (
        [as_traced(x).reshape(-1, 1), as_traced(y).reshape(1, -1)]
        if grid
        else [as_traced(x), as_traced(y)]
    )
    held = [np.clip(z, t[0], t[-1]) for z, t in zip(points, spline.breaks, strict=True)]
    return _at(_derivative(spline, [dx, dy]), *held)


def _interpn(
    points: Any,
    values: Any,
    xi: Any,
    method: str = "linear",
    bounds_error: bool = True,
    fill_value: Any = np.nan,
) -> Any:
    options = {"bounds_error": bounds_error, "fill_value": fill_value}
    return _grid(
        sys.modules[_MODULE].RegularGridInterpolator(points, values, method, **options), xi
    )


_FUNCTIONS: dict[str, Callable[..., Any]] = {"splev": _splev, "interpn": _interpn}
_CLASSES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("PPoly", "BPoly", "BSpline"), _curve),
    **dict.fromkeys(("NdPPoly", "NdBSpline"), _surface),
    "interp1d": _interp1d,
    "RegularGridInterpolator": _grid,
    "UnivariateSpline": _univariate,
    "BivariateSpline": _bivariate,
}


def function_for(original: Any) -> Callable[..., Any] | None:
    """The traced version of a function of scipy.interpolate, if it has one."""
    name = getattr(original, "__name__", "")
    is_scipys = name in _FUNCTIONS and getattr(sys.modules.get(_MODULE), name, None) is original
    return _FUNCTIONS[name] if is_scipys else None


@contextlib.contextmanager
def followed() -> Iterator[None]:
    """Let the interpolants take traced points. With any others they are as before."""
    with contextlib.ExitStack() as undo:
        for name, on_traced in _CLASSES.items():
            kind = getattr(sys.modules.get(_MODULE), name, None)
            if kind is None:
                continue
            if "__call__" in vars(kind):
                undo.callback(setattr, kind, "__call__", kind.__call__)
            else:
                undo.callback(delattr, kind, "__call__")
            kind.__call__ = _either(kind.__call__, on_traced)
        yield


def _either(original: Callable[..., Any], on_traced: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def call(self: Any, *arguments: Any, **options: Any) -> Any:
        chosen = on_traced if is_traced([*arguments, *options.values()]) else original
        return chosen(self, *arguments, **options)

    return call
