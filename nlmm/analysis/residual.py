"""The full-order residual of a reduced run: how large it is, and in which directions it lies.

A residual r is measured as |(shift E - J)^-1 r|, the error that it causes in the state. Unlike
|r|, that does not depend on the units of the equations or on the mesh. A few random combinations of
the inverse's rows estimate it, so that a measurement takes no solve.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nlmm.arrays import Array, dense, unit_divisors
from nlmm.linalg.pencil import Factorization
from nlmm.linalg.solver import LOOSE_SOLVE
from nlmm.linalg.subspaces import numerical_rank
from nlmm.models.model import Model
from nlmm.simulation.time_grid import TimeGrid

_SKETCH_SIZE = 8  # the estimate of a norm is then good to about a quarter
_WEAKEST_DIRECTION = 1e-3  # of the strongest: a round gains no more than that
_ENTRIES_AT_ONCE = 2**22  # of full states that are held beside the residuals: 32 MB


@dataclass(frozen=True)
class Residual:
    size: float  # relative to the states, as a root mean square over time
    worst_time: int  # the index of the time at which it is largest
    directions: Array  # (n, a few): the combinations of its samples that matter most
    typical: Array  # (n,): a random combination of its samples, of their mean size
    squares: Array  # (n,): the mean square of each state's change at its samples
    in_outputs: float = 0.0  # the relative error that it shows in the worst output


@dataclass(frozen=True, eq=False)
class ResidualNorm:
    rows: Array  # (a few, n): random combinations of those of the inverse, weighted
    weights: Array  # (n,), of the states
    shift: float

    @classmethod
    def of(
        cls, factor: Factorization, shift: complex, weights: Array, adjoint: bool = False
    ) -> Self:
        """From a factorisation of shift E - J. With `adjoint` it is for the adjoint's residuals."""
        random = np.random.default_rng(0).standard_normal((len(weights), _SKETCH_SIZE))
        random *= weights[:, None] / np.sqrt(_SKETCH_SIZE)
        rows = factor.solve(random, transpose=not adjoint, tolerance=LOOSE_SOLVE).T
        if np.iscomplexobj(rows):
            rows = np.vstack([rows.real, rows.imag])
        return cls(rows, weights, abs(shift))

    def measure(
        self, residuals: Array, squares: Array, at: Array, evenly: bool = False
    ) -> Residual:
        """`residuals` has a row for each of the times `at`, and `squares` each state's mean square.

        With `evenly` each time counts alike in the directions, however large its residual is. That
        suits a run that blows up, of which the last times say the least.
        """
        spans = np.sqrt(np.gradient(at)) if len(at) > 1 else np.ones(1)
        with np.errstate(all="ignore"):
            is_finite = np.isfinite(residuals.sum(axis=1))
            residuals[~is_finite] = 0
            sketch = np.nan_to_num(self.rows @ residuals.T, posinf=0, neginf=0)
            lengths = np.nan_to_num(np.linalg.norm(sketch, axis=0), posinf=0)
            mean = np.linalg.norm(spans * lengths) / np.linalg.norm(spans)
            norm = np.linalg.norm(self.weights * np.sqrt(squares))
            size = mean / norm if mean else 0.0
        if not (is_finite.all() and np.isfinite(norm)):
            size = np.inf
        shares = 1 / np.where(lengths > 0, lengths, np.inf) if evenly else spans
        _, sigma, right = np.linalg.svd(sketch * shares, full_matrices=False)
        count = min(_SKETCH_SIZE, numerical_rank(sigma, _WEAKEST_DIRECTION))
        signs = np.random.default_rng(0).choice([-1, 1], len(at))
        mixes = np.vstack([signs * spans / np.linalg.norm(spans), right[:count] * shares])
        combined = mixes @ residuals
        worst = (spans * lengths).argmax()
        return Residual(float(size), int(at[worst]), combined[1:].T, combined[0], squares)


def sampled_residuals(
    model: Model, V: Array, q: Array, rates: Array, u: Array
) -> tuple[Array, Array]:
    """f(x0 + V q, u) - E V q' for each row of q, and each state's mean square of V q."""
    residuals = np.empty((len(q), model.n_states))
    squares = np.zeros(model.n_states)
    length = max(1, _ENTRIES_AT_ONCE // model.n_states)
    with np.errstate(all="ignore"):
        for start in range(0, len(q), length):
            rows = slice(start, start + length)
            changes, slopes = np.split(np.vstack([q[rows], rates[rows]]) @ V.T, 2)
            squares += np.einsum("ij,ij->j", changes, changes)
            for row, (change, slope) in enumerate(zip(changes, slopes, strict=True), start):
                np.subtract(model.rhs(model.x0 + change, u[row]), model.E @ slope, residuals[row])
    return residuals, squares / len(q)


def rates_of(rom: Model, q: Array, inputs: Array, at: Array, grid: TimeGrid) -> Array:
    """q' at the times `at`, as the scheme has it. The FOM's own run has no residual with these."""
    if not grid.is_adaptive and at.min() > 0:
        step = q[at] - q[at - 1]
        if grid.scheme == "implicit_euler":
            return step / grid.dt
        step_before = np.where((at > 1)[:, None], q[at - 1] - q[at - 2], step)
        return (3 * step - step_before) / (2 * grid.dt)
    with np.errstate(all="ignore"):
        f = np.nan_to_num([rom.rhs(q[k], inputs[k]) for k in at], posinf=0, neginf=0)
    return solve_for_rates(dense(rom.E), f.T).T


def solve_for_rates(E: Array, forces: Array) -> Array:
    """E^-1 forces, by least squares, since E may be singular and its rows in any units."""
    rows, _ = unit_divisors(E)
    return np.linalg.lstsq(E / rows, forces / rows)[0]
