"""The points of a term, and the matrix that turns its values there into its projection.

DEIM interpolates all values of g in a basis, and then projects them. Only the projection is
needed, so it is fitted directly: tested^T g = weights @ g[points], by least squares over the
samples. That takes no decomposition of a tall matrix, and no other weights do better.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dger
from scipy.linalg.lapack import dgetrf

from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.precision import ROUNDING
from nlmm.progress import progress

_ENTRIES_AT_ONCE = 2**18  # 2 MB of values, which the processor's cache still holds
_CANDIDATES_A_SAMPLE = 4  # the blocks together put forward this many times the samples
_FEWEST_CANDIDATES = 8  # of a block
# A point that adds less than this part of what the best one adds is marked down, since it would
# need a large weight, which magnifies whatever the samples do not show.
_SMALL_NOVELTY = 0.1


@dataclass(frozen=True, eq=False)
class Block:
    """Some points of a term, a row each. `tangent @ features` is the part that is exact."""

    values: Array  # (points, samples)
    tangent: Array  # (points, features)
    tested: Array  # (points, rows of the ROM)


@dataclass(frozen=True, eq=False)
class Interpolant:
    """The projected term is `weights @ g[points] + correction @ features`."""

    points: Array
    weights: Array
    correction: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """Points in the order of their use, of which any leading part gives an interpolant."""

    points: Array
    tangent: Array  # (points, features)
    projected_tangent: Array  # (rows of the ROM, features)
    triangle: Array  # R of the QR decomposition of the samples at the points, a column each
    projections: Array  # Q^T times the samples of the projected term

    def interpolant(self, count: int) -> Interpolant:
        first = slice(count)
        weights = scipy.linalg.solve_triangular(
            self.triangle[first, first], self.projections[first]
        ).T
        correction = self.projected_tangent - weights @ self.tangent[first]
        return Interpolant(self.points[first], weights, correction)


def fit(
    block_at: Callable[[Array], Block], n_points: int, features: Array, weights: Array, most: int
) -> Fit:
    """Up to `most` points for what the tangent leaves of a term. `weights` are the samples'."""
    n_samples = len(weights)
    blocks = _blocks(n_points, n_samples)
    from_each = max(_FEWEST_CANDIDATES, math.ceil(_CANDIDATES_A_SAMPLE * n_samples / len(blocks)))
    is_valid = np.ones(n_samples, dtype=bool)
    projected = np.zeros(())
    projected_tangent = np.zeros(())
    largest = np.zeros(n_samples)  # of each sample's values
    candidates = []
    for points in progress(blocks, "DEIM's samples"):
        block = block_at(points)
        with np.errstate(all="ignore"):
            rest = block.values - block.tangent @ features
            is_valid &= np.isfinite(np.einsum("ij,ij->j", rest, rest))
        rest[:, ~is_valid] = 0
        projected = projected + block.tested.T @ rest
        projected_tangent = projected_tangent + block.tested.T @ block.tangent
        # A point counts by what it does to the ROM, wherever units and quadrature weights stand.
        influence = np.linalg.norm(block.tested, axis=1)[:, None]
        rest *= influence
        some = _independent_rows(rest, from_each)
        values = np.where(is_valid, block.values[some], 0)
        largest = np.maximum(largest, np.abs(values * influence[some]).max(axis=0))
        candidates.append((points[some], rest[some], block.tangent[some], influence[some]))
    points, rest, tangent, influence = map(np.concatenate, zip(*candidates, strict=True))
    if not (is_valid & (weights == 1)).any():
        raise NumericalError("rom: deim found a nonlinear term not finite at any training state")

    weights = _tamed(weights, is_valid, np.maximum(np.abs(rest).max(axis=0), largest))
    rest *= weights
    projected = projected * weights
    some = _independent_rows(rest, n_samples)
    noise = ROUNDING * float(np.linalg.norm(largest[is_valid] * weights[is_valid]))
    chosen = some[_most_useful(rest[some], projected, min(most, is_valid.sum() // 2 + 1), noise)]
    Q, R = np.linalg.qr(rest[chosen].T)
    R /= influence[chosen].T
    return Fit(points[chosen], tangent[chosen], projected_tangent, R, Q.T @ projected.T)


def _blocks(n_points: int, n_samples: int) -> list[Array]:
    """The points, dealt out at random, so that each block has its share of a boundary layer."""
    size = max(_ENTRIES_AT_ONCE // n_samples, _CANDIDATES_A_SAMPLE * n_samples)
    shuffled = np.random.default_rng(0).permutation(n_points)
    return [np.sort(block) for block in np.array_split(shuffled, math.ceil(n_points / size))]


def _tamed(weights: Array, is_valid: Array, sizes: Array) -> Array:
    """Weights under which no perturbed sample that went astray outweighs the training samples."""
    usual = sizes[is_valid & (weights == 1)].max()
    is_wild = is_valid & (sizes > usual) & (usual > 0)
    tamed = np.where(is_valid, weights, 0.0)
    tamed[is_wild] *= usual / sizes[is_wild]
    return tamed


def pivoted_lu(matrix: Array) -> tuple[Array, Array]:
    """LAPACK's factors of a column-major matrix, which is overwritten, and the order of its rows.

    The first rows are the points that DEIM's greedy algorithm takes for these columns.
    """
    factors, swaps, _ = dgetrf(matrix, overwrite_a=True)
    order = np.arange(len(matrix))
    for row, other in enumerate(swaps):
        order[row], order[other] = order[other], order[row]
    return factors, order


def _independent_rows(matrix: Array, count: int) -> Array:
    """So many rows, which differ most in as many of the columns."""
    count = min(count, matrix.shape[1])
    if len(matrix) <= count:
        return np.arange(len(matrix))
    columns = np.linspace(0, matrix.shape[1] - 1, count).round().astype(int)
    return pivoted_lu(np.asfortranarray(matrix[:, columns]))[1][:count]


def _most_useful(rows: Array, targets: Array, most: int, noise: float) -> Array:
    """One row after the other, each the one that lowers the error of the fit most."""
    rows = np.array(rows, order="F")  # each is kept orthogonal to those that have been chosen
    targets = np.array(targets, order="F")
    chosen: list[int] = []
    while len(chosen) < most:
        novelties = np.einsum("ij,ij->i", rows, rows)
        if not novelties.max() > noise**2:
            break
        overlaps = rows @ targets.T
        gains = np.einsum("ij,ij->i", overlaps, overlaps)
        gains /= novelties + _SMALL_NOVELTY**2 * novelties.max()
        best = int(np.where(novelties > noise**2, gains, -1).argmax())
        direction = rows[best] / np.sqrt(novelties[best])
        rows = dger(-1, rows @ direction, direction, a=rows, overwrite_a=True)
        targets = dger(-1, targets @ direction, direction, a=targets, overwrite_a=True)
        rows[best] = 0
        chosen.append(best)
    return np.array(chosen, dtype=int)
