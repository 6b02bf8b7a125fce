"""Derivatives by finite differences, whatever the units of the variables.

A step in proportion to the variable itself is right unless that is nearly zero, where it says
nothing about its unit. For such a variable a second step tests the first, and if they disagree
a whole ladder of steps decides, entry by entry.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix
from nlmm.models.step_ladder import best_slopes, secants_of
from nlmm.precision import EPS

Function = Callable[[Array], Array]

# Of a variable's size. Rounding and curvature then cost the same number of digits.
_STEP = EPS**0.5
_NEARLY_ZERO = 1e-3  # of the largest variable of its field, or of 1
# The part by which a good step changes the sums in f. More may leave the linear range, and less
# drowns in their rounding.
_LARGEST_EFFECT = 1e-5
_SMALLEST_EFFECT = 1e-11
_AGREEMENT = 1e-5  # between the slopes of two steps that are both good
_SMALLEST_STEP = 1e-30  # these two leave room for variables whose usual size is 1e-20 or 1e15
_LARGEST_STEP = 1e7
_DENSE_UP_TO = 200  # rows or columns


def colour_columns(pattern: Matrix) -> Array:
    """Greedy colours such that no two columns of one colour share a row."""
    pattern = sp.csc_array(pattern)
    starts = pattern.indptr.tolist()
    rows = pattern.indices.tolist()
    taken = [0] * pattern.shape[0]  # for each row, its columns' colours as bits
    colours = np.empty(pattern.shape[1], dtype=np.int64)
    for column in range(len(colours)):
        own = rows[starts[column] : starts[column + 1]]
        used = 0
        for row in own:
            used |= taken[row]
        lowest_free = ~used & (used + 1)
        for row in own:
            taken[row] |= lowest_free
        colours[column] = lowest_free.bit_length() - 1
    return colours


@dataclass(frozen=True, eq=False)
class _Entries:
    """Entries of a Jacobian whose columns share no row, so that one call of f finds them all."""

    rows: Array
    columns: Array

    def __getitem__(self, chosen: Array) -> "_Entries":
        return _Entries(self.rows[chosen], self.columns[chosen])


class _Point:
    """f at x, and how it changes from there."""

    def __init__(self, f: Function, x: Array) -> None:
        self._f = f
        self.x = x
        self.value = np.array(f(x))

    def changes(self, entries: _Entries, steps: Array) -> tuple[Array, Array]:
        """The change of f for each entry, and its step as rounding has left it.

        Both are NaN if f refuses the step forwards and backwards.
        """
        for direction in (1, -1):
            moved = self.x.copy()
            moved[entries.columns] += direction * steps
            try:
                with np.errstate(all="ignore"):
                    changes = self._f(moved)[entries.rows] - self.value[entries.rows]
            except Exception:  # a property library raises outside its range
                continue
            if direction < 0 or not np.isnan(changes).any():
                return changes, (moved - self.x)[entries.columns].real
        return np.full(len(steps), np.nan), np.full(len(steps), np.nan)

    def slopes(self, entries: _Entries, steps: Array) -> Array:
        changes, taken = self.changes(entries, steps)
        with np.errstate(all="ignore"):
            return changes / taken


class Differences:
    """df/dx. It takes a call of f for each column, or with `sparsity` for each colour."""

    def __init__(self, sparsity: Matrix | None = None, fields: Sequence[int] = ()) -> None:
        self._fields = fields
        self._colours: list[_Entries] | None = None
        if sparsity is not None:
            pattern = sp.csr_array(sparsity) != 0
            entries = _Entries(*pattern.nonzero())
            colours = colour_columns(pattern)[entries.columns]
            self._colours = [entries[colours == colour] for colour in np.unique(colours)]

    def __call__(self, f: Function, x: Array) -> Matrix:
        """It is sparse if `sparsity` was given, or if it is large in both directions."""
        point = _Point(f, np.asarray(x) + 0.0)
        shape = len(point.value), len(x)
        own = np.abs(point.x)
        largest = self._largest_in_field(own)
        is_sized = own >= _NEARLY_ZERO * np.maximum(largest, 1)
        steps = _STEP * np.where(
            is_sized, np.maximum(own, largest.clip(max=1)), largest.clip(min=1)
        )
        is_sparse = self._colours is not None or min(shape) > _DENSE_UP_TO

        # The size of the sums in each row of f sets its rounding.
        sums = np.abs(point.value).astype(float)
        first = []
        for entries in self._groups(shape):
            slopes = point.slopes(entries, steps[entries.columns])
            finite = np.where(np.isfinite(slopes) & is_sized[entries.columns], slopes, 0)
            sums[entries.rows] += np.abs(finite) * own[entries.columns]
            first.append((np.flatnonzero(slopes), slopes[slopes != 0]))

        found = []
        for entries, (nonzero, values) in zip(self._groups(shape), first, strict=True):
            slopes = np.zeros(len(entries.rows), dtype=values.dtype)
            slopes[nonzero] = values
            at = steps[entries.columns]
            doubtful = _doubtful(point, entries, at, slopes, sums, is_sized[entries.columns])
            if doubtful.any():
                slopes[doubtful] = _by_ladder(point, entries[doubtful])
            kept = slopes != 0 if self._colours is None else np.ones(len(slopes), dtype=bool)
            found.append((slopes[kept], entries.rows[kept], entries.columns[kept]))
        if not found:
            return sp.csr_array(shape) if is_sparse else np.zeros(shape)
        values, rows, columns = map(np.concatenate, zip(*found, strict=True))
        if is_sparse:
            return sp.csr_array((values, (rows, columns)), shape=shape)
        J = np.zeros(shape, dtype=values.dtype)
        J[rows, columns] = values
        return J

    def _largest_in_field(self, own: Array) -> Array:
        if not len(own):
            return own
        fields = self._fields or [len(own)]
        largest = np.maximum.reduceat(own, np.cumsum([0, *fields[:-1]]))
        return np.repeat(largest, fields)

    def _groups(self, shape: tuple[int, int]) -> Iterator[_Entries]:
        if self._colours is not None:
            yield from self._colours
            return
        rows = np.arange(shape[0])
        for column in range(shape[1]):
            yield _Entries(rows, np.full(shape[0], column))


differences = Differences()


def _by_column(entries: _Entries, values: Array) -> Array:
    """For each entry, the largest of the values in its column."""
    first = entries.columns.min()
    largest = np.zeros(entries.columns.max() - first + 1, dtype=values.dtype)
    np.maximum.at(largest, entries.columns - first, values)
    return largest[entries.columns - first]


def _doubtful(
    point: _Point, entries: _Entries, steps: Array, slopes: Array, sums: Array, is_sized: Array
) -> Array:
    """Which entries are in a column whose step cannot be trusted."""
    own = np.abs(point.x[entries.columns])
    if not len(own):
        return np.zeros(0, dtype=bool)
    if not point.x.any():  # at rest, nothing tells a small unit from a large one
        return np.ones(len(own), dtype=bool)
    row_sums = sums[entries.rows]
    with np.errstate(all="ignore"):
        effects = np.where(slopes == 0, 0, np.abs(slopes) * steps / row_sums)
    effects = np.nan_to_num(effects, nan=np.inf)
    effect = _by_column(entries, effects)
    is_small = effect < _SMALLEST_EFFECT
    is_large = ~is_sized & (effect > _LARGEST_EFFECT)
    is_doubtful = ~np.isfinite(slopes)
    if is_small.any():  # which is right if f does not depend on that variable
        is_doubtful[is_small] |= point.slopes(entries[is_small], _LARGEST_STEP + own[is_small]) != 0
    if is_large.any():
        finer = np.maximum(_STEP * np.maximum(own, steps / effect.clip(_STEP)), _SMALLEST_STEP)
        again = slopes.copy()
        again[is_large] = point.slopes(entries[is_large], finer[is_large])
        agrees = np.isclose(again, slopes, rtol=_AGREEMENT, atol=0)
        is_doubtful |= is_large & (effects > _LARGEST_EFFECT) & ~agrees
    return _by_column(entries, is_doubtful)


def _by_ladder(point: _Point, entries: _Entries) -> Array:
    own = np.abs(point.x[entries.columns])
    lowest = np.maximum(_STEP * own, _SMALLEST_STEP)
    highest = _LARGEST_STEP + own
    secants = secants_of(functools.partial(point.changes, entries), lowest, highest)
    return best_slopes(secants)[0]
