"""Piecewise polynomials in any number of variables. Every table of an expression is one."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import InputError

# From data along the first axis to the breaks, and coefficients of shape (order, pieces, ...).
_Rule = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Spline:
    """A polynomial in x - (the piece's first break) on each piece. The end pieces continue.

    Attributes
    ----------
    breaks : tuple of vectors
        One for each variable.
    coefficients : array, shape (order in each variable, ..., pieces in each variable, ...)
        The highest power comes first, as in scipy's `PPoly` and `NdPPoly`.
    """

    breaks: tuple[Array, ...]
    coefficients: Array

    @classmethod
    def checked(cls, breaks: Sequence[Any], coefficients: Any) -> "Spline":
        grids = tuple(map(_increasing, breaks))
        numbers = _numbers(coefficients)
        pieces = tuple(len(grid) - 1 for grid in grids)
        if numbers.shape[len(grids) :] != pieces or not numbers.size:
            wanted = ", ".join(["order"] * len(grids) + list(map(str, pieces)))
            raise InputError(
                f"a spline with these knots needs coefficients of shape ({wanted}), "
                f"not {numbers.shape}"
            )
        return cls(grids, numbers)

    @classmethod
    def linear(cls, grids: Sequence[Any], values: Any, *, holds_ends: bool = False) -> "Spline":
        """Linear in each variable between the knots. Beyond the ends it continues, or is held."""
        knots = [_increasing(grid) for grid in grids]
        numbers = _numbers(values)
        shape = tuple(map(len, knots))
        if numbers.shape != shape:
            counts = (" by ".join(map(str, each)) for each in (shape, numbers.shape))
            raise InputError(f"a table needs as many values as knots, not {' and '.join(counts)}")
        rule = _held_lines if holds_ends else _lines
        return _tensor_product([functools.partial(rule, grid) for grid in knots], numbers)

    @classmethod
    def from_bspline(
        cls, knots: Sequence[Any], coefficients: Any, degrees: Sequence[int]
    ) -> "Spline":
        """A tensor product of B-splines. The coefficients have an axis for each variable."""
        pairs = zip(knots, degrees, strict=True)
        rules = [functools.partial(_taylor, _numbers(t), int(degree)) for t, degree in pairs]
        return _tensor_product(rules, _numbers(coefficients))

    @classmethod
    def from_scipy(cls, given: Any) -> "Spline":
        """From a `PPoly`, `BPoly` or `NdPPoly` with scalar values."""
        import scipy.interpolate as si  # slow to import, and rarely needed

        if isinstance(given, si.NdPPoly):
            return cls.checked(given.x, given.c)
        if isinstance(given, si.BPoly):
            given = si.PPoly.from_bernstein_basis(given)
        has_width = np.diff(given.x) != 0
        return cls.checked([given.x[np.append(has_width, True)]], given.c[:, has_width])

    @property
    def lists(self) -> list[str]:
        """What follows the variables in a call of `spline`."""
        return [str(array.tolist()) for array in (*self.breaks, self.coefficients)]


def _numbers(given: Any) -> Array:
    try:
        numbers = np.array(given, dtype=float)
    except ValueError:
        raise InputError("the rows of a table must have one length") from None
    if not np.isfinite(numbers).all():
        raise InputError("a table may hold only finite numbers")
    return numbers


def _increasing(given: Any) -> Array:
    knots = _numbers(given)
    if knots.ndim != 1 or len(knots) < 2:
        raise InputError("a table needs a plain list of at least two knots for each variable")
    for before, after in itertools.pairwise(knots):
        if after <= before:
            raise InputError(f"a table's knots must increase, but {after:g} follows {before:g}")
    return knots


def _tensor_product(rules: Sequence[_Rule], data: Array) -> Spline:
    """Apply a rule in one variable along each axis in turn."""
    if data.ndim != len(rules):
        raise InputError(f"a spline in {len(rules)} variable(s) has {data.ndim} axes of values")
    breaks = []
    for rule in rules:
        grid, polynomials = rule(data)
        breaks.append(grid)
        data = np.moveaxis(polynomials, (0, 1), (-2, -1))
    orders, pieces = range(0, data.ndim, 2), range(1, data.ndim, 2)
    return Spline(tuple(breaks), data.transpose(*orders, *pieces))


def _lines(knots: Array, values: Array) -> tuple[Array, Array]:
    slopes = (np.diff(values, axis=0).T / np.diff(knots)).T
    return knots, np.stack([slopes, values[:-1]])


def _held_lines(knots: Array, values: Array) -> tuple[Array, Array]:
    """With a constant piece of no width at each end, which is the one that continues."""
    _, lines = _lines(knots, values)
    first, last = (np.stack([np.zeros_like(end), end]) for end in (values[:1], values[-1:]))
    return np.pad(knots, 1, "edge"), np.concatenate([first, lines, last], axis=1)


def _taylor(knots: Array, degree: int, coefficients: Array) -> tuple[Array, Array]:
    """The Taylor series of a B-spline at the start of each piece."""
    from scipy.interpolate import BSpline

    spline = BSpline(knots, coefficients, degree)
    breaks = np.unique(knots[degree : len(knots) - degree])
    powers = range(degree, -1, -1)
    return breaks, np.stack([spline(breaks[:-1], k) / math.factorial(k) for k in powers])
