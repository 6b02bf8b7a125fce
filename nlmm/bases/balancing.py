"""Balancing a run against its adjoint, for balanced_pod on the FOM and balanced_nlmm on a ROM.

A Gramian is kept as a slim factor: X X^T says which states the input reaches, and Y Y^T which
states the outputs see.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from nlmm.arrays import Array, Matrix, dense
from nlmm.cost import count
from nlmm.errors import NumericalError
from nlmm.linalg.mass import is_singular
from nlmm.linalg.pencil import Pencil
from nlmm.linalg.subspaces import numerical_rank, svd
from nlmm.models.model import Model
from nlmm.precision import RESOLUTION
from nlmm.simulation.runs import Run, Training

# A two-sided ROM need not be stable. Counting every state as seen with this weight, beside what the
# outputs see, moves it towards the one-sided ROM. The words are those of the message.
BLENDS = {
    "a nearly balanced basis": 1e-4,
    "a basis halfway between the balanced one and POD's": 1e-2,
    "a nearly one-sided basis that is ordered for the outputs": 1.0,
}
ONE_SIDED = "the one-sided POD basis"

_COLUMNS_AT_ONCE = 256  # that are gathered before a factor is compressed
_RELINEARIZE = 0.03  # of the run's reach: the adjoint keeps its Jacobian while the state moves less
_ADJOINT_SOLVE = 1e-10  # the relative residual that is enough for an iterative solver
_MOST_OUTPUTS = 12  # of more, only the leading combinations get an adjoint run
_LEAST_MASS = 1e-12  # of the largest: an algebraic state counts as this heavy


def gramian_factor(blocks: Iterable[Array]) -> Array:
    """A slim Z = U sigma whose Z Z^T is the sum of all block @ block.T."""
    kept: list[Array] = []
    waiting = 0
    for block in blocks:
        kept.append(block)
        waiting += block.shape[1]
        if waiting >= _COLUMNS_AT_ONCE:
            kept = [_compressed(np.hstack(kept))]
            waiting = 0
    return _compressed(np.hstack(kept)) if waiting else kept[0]


def _compressed(Z: Array) -> Array:
    U, sigma, _ = svd(Z.__getitem__, len(Z), lambda s: max(1, numerical_rank(s, RESOLUTION)))
    return U * sigma[: U.shape[1]]


def output_weights(outputs: Sequence[Array]) -> Array:
    """Combinations of the outputs, a column each, in which each counts by how far it moves."""
    changes = np.vstack([y - y[0] for y in outputs])
    sizes = np.abs(changes).max(axis=0)
    if not sizes.any():
        raise NumericalError("no output moves in the training runs, so there is nothing to balance")
    if len(sizes) <= _MOST_OUTPUTS:
        return np.eye(len(sizes))[:, sizes > 0] / sizes[sizes > 0]
    sizes[sizes == 0] = np.inf
    right = scipy.linalg.svd(changes / sizes, full_matrices=False)[2]
    return right[:_MOST_OUTPUTS].T / sizes[:, None]


@dataclass(frozen=True)
class AdjointStep:
    time: int  # the index
    adjoints: Array  # (n, a column for each output and start so far)
    starts: bool  # whether its last columns start here


def adjoint_steps(
    model: Model, run: Run, states: Any, weights: Array, n_starts: int
) -> Iterator[AdjointStep]:
    """Backwards along the run's `states` by implicit Euler, from `n_starts` evenly spread times."""
    model = model.at(run.mu)
    last = len(run.times) - 1
    dt = run.grid.dt
    starts = set(np.ceil(np.linspace(last, 0, n_starts, endpoint=False)).astype(int))
    pencil = Pencil(model.E)
    transposed_mass = model.E.T
    adjoints = np.zeros((model.n_states, 0))
    first = states[0]
    linearized_at = None
    reach = 0.0
    for time in range(last, 0, -1):
        x = states[time]
        u = run.inputs[time]
        reach = max(reach, float(np.abs(x - first).max()))
        if linearized_at is None or np.abs(x - linearized_at).max() > _RELINEARIZE * reach:
            factor = pencil.factorize(model.jacobian(x, u), 1 / dt)
            linearized_at = x
        right_side = transposed_mass @ adjoints
        if time in starts:
            right_side = np.hstack([right_side, dense(model.linearize(x, u).C.T @ weights)])
        adjoints = factor.solve(right_side / dt, transpose=True, tolerance=_ADJOINT_SOLVE)
        count(model.n_states, fom_steps=adjoints.shape[1])
        yield AdjointStep(time, adjoints, time in starts)


@dataclass(frozen=True)
class Balanced:
    """The first r columns of V and W span the balanced ROM of order r. Neither is orthonormal."""

    V: Array
    W: Array
    singular_values: Array


def balance(X: Array, Y: Array, E: Matrix) -> Balanced:
    """By the SVD of the Hankel matrix Y^T E X."""
    hankel = Y.T @ (E @ X)
    if not (np.isfinite(hankel).all() and hankel.any()):
        raise NumericalError("no state is both reached by the input and seen in the output")
    left, sigma, right = scipy.linalg.svd(hankel, full_matrices=False, lapack_driver="gesvd")
    return Balanced(X @ right.T, Y @ left, sigma)


def blends(
    X: Array, Y: Array, E: Matrix, test_basis: Callable[[Array], Array] = lambda U: U
) -> Iterator[tuple[str, Balanced]]:
    """For each of BLENDS. They lead to the projection with this test basis, or to Galerkin's."""
    everything = _seeing_everything(X, E, test_basis)
    seen, all_seen = (np.linalg.norm(factor.T @ (E @ X), 2) for factor in (Y, everything))
    for words, weight in BLENDS.items():
        yield words, balance(X, np.hstack([Y, weight * seen / all_seen * everything]), E)


def regular_mass(model: Model, training: Training) -> Matrix:
    """E or, if that is singular, the matrix of a time step, which sees the algebraic states too."""
    if not is_singular(model.E):
        return model.E
    return model.E - training.grid.dt * model.jacobian(model.x0, training.runs[0].inputs[0])


def _seeing_everything(X: Array, E: Matrix, test_basis: Callable[[Array], Array]) -> Array:
    """The Y with which balancing is the projection by this test basis, on the span of X."""
    U = np.linalg.qr(X)[0]
    W = test_basis(U)
    mass = W.T @ (E @ U)
    masses, directions = np.linalg.eigh(mass + mass.T)
    masses = np.abs(masses)
    return W @ (directions / np.sqrt(np.maximum(masses, _LEAST_MASS * masses.max())))
