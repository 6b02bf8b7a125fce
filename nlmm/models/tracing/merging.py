"""Merging what was traced piece by piece into about as few terms as one would write by hand."""

import collections
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix
from nlmm.expressions import formulas
from nlmm.expressions.formulas import Formula, formula
from nlmm.models.tracing.forms import FEW_POINTS, from_entries, is_everything, stacked
from nlmm.precision import ROUNDING

_MOST_ALIKE = 8  # more terms of one shape than this come from a loop, and become one term
_SKETCH_ROWS = 200  # enough to suggest a linear relation, which is then checked in every entry
_SKETCH_COLUMNS = 8
_NEGLIGIBLE = 1e-9  # a weight of this size in such a relation is the least-squares solver's noise
# The constants of the SplitMix64 generator, which spreads each bit over the whole word.
_MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


@dataclass(frozen=True)
class Part:
    """into @ formula."""

    formula: Formula
    into: Matrix

    @property
    def n_points(self) -> int:
        return int(self.into.shape[1])


def merged(parts: Iterable[Part]) -> list[Part]:
    """Few parts with few points and arguments, and the same sum."""
    # Sums come first as well, since parts that lose different points no longer look alike.
    parts = _summed(_stacked(parts))
    parts = _summed(map(_without_spare_points, parts))
    return [_with_independent_arguments(part) for part in parts]


def _stacked(parts: Iterable[Part]) -> list[Part]:
    """Join parts of one shape that share points, as h[1:]**2 and h[:-1]**2 do, or that are tiny.

    Others stay apart: they may have different units, and DEIM should sample each for itself.
    """
    by_shape = collections.defaultdict(list)
    for part in parts:
        by_shape[formulas.shape_of(part.formula)].append(part)
    results = []
    for alike in by_shape.values():
        groups = _overlapping(alike) if len(alike) > 1 else [alike]
        for group in groups if len(groups) <= _MOST_ALIKE else [alike]:
            if len(group) == 1:
                results.append(group[0])
            else:
                joined = Part(*stacked([(part.formula, part.into) for part in group]))
                results.append(_without_spare_points(joined))
    return results


def _overlapping(parts: list[Part]) -> list[list[Part]]:
    """Groups in which each part has most of its points in common with the first."""
    tiny = [part for part in parts if part.n_points <= FEW_POINTS]
    groups: list[tuple[Array, list[Part]]] = []
    for part in parts:
        if part.n_points <= FEW_POINTS:
            continue
        points = _fingerprints(part)
        for known, group in groups:
            if np.isin(points, known).mean() > 1 / 2:
                group.append(part)
                break
        else:
            groups.append((points, [part]))
            if len(groups) > _MOST_ALIKE:
                return [parts]
    return [group for group in [tiny, *(group for _, group in groups)] if group]


def _summed(parts: Iterable[Part]) -> list[Part]:
    """Add the formulas of parts whose matrices are multiples of each other."""
    results: dict[tuple[int, int], list[Part]] = collections.defaultdict(list)
    for part in parts:
        part.into.sort_indices()
        candidates = results[part.n_points, part.into.nnz]
        for index, other in enumerate(candidates):
            ratio = _ratio(part.into, other.into)
            if ratio is not None:
                summand = formula("*", formulas.number(ratio), part.formula)
                total = formula("+", other.formula, summand)
                if formulas.is_short_enough(total):
                    candidates[index] = Part(total, other.into)
                    break
        else:
            candidates.append(part)
    return [part for candidates in results.values() for part in candidates if part.into.nnz]


def _ratio(a: Matrix, b: Matrix) -> float | None:
    """The number c with a = c * b, if there is one."""
    if not (a.nnz and np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)):
        return None
    ratio = _tidy(a.data[0] / b.data[0])
    return ratio if np.allclose(a.data, ratio * b.data, rtol=ROUNDING, atol=0) else None


def _tidy(value: float) -> float:
    """0.3 in place of 0.30000000000000004."""
    short = float(f"{value:.12g}")
    return short if abs(short - value) <= 4 * np.spacing(abs(value)) else float(value)


def _without_spare_points(part: Part) -> Part:
    """Leave out the points that nothing reads, and keep one of those with equal arguments."""
    entries = part.into.tocoo()
    used = np.flatnonzero(np.bincount(entries.col, minlength=part.n_points))
    fingerprints = _fingerprints(part)[used]
    _, first, kinds = np.unique(fingerprints, return_index=True, return_inverse=True)
    kept = np.sort(used[first])
    if is_everything(kept, part.n_points) or len(kept) == 0:
        return part
    columns = np.zeros(part.n_points, int)
    columns[used] = np.searchsorted(kept, used[first][kinds])
    shape = (part.into.shape[0], len(kept))
    into = from_entries(entries.data, entries.row, columns[entries.col], shape)
    return Part(formulas.at_points(part.formula, kept), into)


def _fingerprints(part: Part) -> Array:
    """A 64-bit hash of the arguments' rows at each point."""
    fingerprints = np.zeros(part.n_points, np.uint64)
    for leaf in formulas.arguments(part.formula):
        matrix = leaf.value
        entries = _mixed(_mixed(matrix.data.view(np.uint64)) + matrix.indices.astype(np.uint64))
        sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(entries)])
        fingerprints = _mixed(fingerprints + np.diff(sums[matrix.indptr]))
    return fingerprints


def _mixed(words: Array) -> Array:
    for shift, factor in _MIXING:
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))


def _with_independent_arguments(part: Part) -> Part:
    """Write arguments such as 2 * a and b - a in terms of a and b, where the formula has those."""
    leaves = [leaf for leaf in formulas.arguments(part.formula) if leaf.operation == "variables"]
    if len(leaves) < 2:
        return part
    leaves.sort(key=lambda leaf: (leaf.value.nnz, not (abs(leaf.value.data) == 1).all()))
    rng = np.random.default_rng(0)
    rows = np.unique(np.linspace(0, part.n_points - 1, _SKETCH_ROWS).astype(int))
    samples = [leaf.value[rows] for leaf in leaves]
    columns = np.unique(np.concatenate([sample.indices for sample in samples]))
    probes = rng.standard_normal((len(columns), _SKETCH_COLUMNS))

    kept: dict[Formula, Array] = {}
    replacements = {}
    for leaf, sample in zip(leaves, samples, strict=True):
        sketch = (sample[:, columns] @ probes).ravel()
        weights = _suggested_weights(kept, sketch)
        if weights and _is_combination(leaf.value, weights):
            summands = [formula("*", formulas.number(w), other) for other, w in weights.items()]
            replacements[leaf] = formulas.total(summands)
        elif sketch.any():
            kept[leaf] = sketch
    shorter = formulas.replaced(part.formula, replacements)
    return dataclasses.replace(part, formula=shorter) if formulas.is_short_enough(shorter) else part


def _suggested_weights(kept: dict[Formula, Array], sketch: Array) -> dict[Formula, float]:
    """The weights with which the kept sketches give this one, or nothing if they do not."""
    if not kept:
        return {}
    basis = np.column_stack(list(kept.values()))
    norms = np.linalg.norm(basis, axis=0)
    inverse = np.linalg.pinv(basis / norms)
    weights = inverse @ sketch / norms
    weights += inverse @ (sketch - basis @ weights) / norms  # refined to full accuracy
    noise = _NEGLIGIBLE * np.linalg.norm(sketch)
    if np.linalg.norm(sketch - basis @ weights) > noise:
        return {}
    entries = zip(kept, weights, norms, strict=True)
    return {leaf: _tidy(weight) for leaf, weight, norm in entries if abs(weight) * norm > noise}


def _is_combination(matrix: Matrix, weights: dict[Formula, float]) -> bool:
    """Whether the weighted leaves add up to the matrix, with no cancellation that costs digits."""
    difference = matrix
    sizes = sp.csr_array(matrix.shape)
    for leaf, weight in weights.items():
        difference = difference - weight * leaf.value
        sizes = sizes + abs(weight * leaf.value)
    is_equal = (abs(difference) > ROUNDING * abs(matrix)).nnz == 0
    return bool(is_equal and (sizes > 2 * abs(matrix)).nnz == 0)
