"""Finding the positions and velocities of a mechanical model that is written in first order.

A projection that mixes the two is unstable more often than not. One that gives both the same
shapes is again a mechanical model, with a mass, a stiffness and a damping.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nlmm.analysis.linearization import probed_jacobian
from nlmm.arrays import Array, Matrix
from nlmm.linalg.mass import is_singular
from nlmm.linalg.pencil import factorize
from nlmm.models.model import Model

_LINEAR = 1e-5  # rows of a Jacobian that change by less than this part count as linear
_SYMMETRIC = 1e-6  # the part of a stiffness matrix that may be unsymmetric


@dataclass(frozen=True, eq=False)
class SecondOrder:
    """The rows `kinematic` say: left @ (rates of the positions) = right @ velocities."""

    positions: Array  # indices of states
    velocities: Array  # or momenta
    kinematic: Array  # indices of equations
    forces: Array
    left: Matrix
    right: Matrix
    stiffness: Matrix | None  # None if it is not symmetric, and so gives no norm

    def velocities_of(self, shapes: Array) -> Array:
        """The velocity states of positions that move at the rate `shapes`."""
        return factorize(self.right).solve(self.left @ shapes)

    def shapes_of(self, velocities: Array) -> Array:
        """The inverse of `velocities_of`."""
        return factorize(self.left).solve(self.right @ velocities)

    def bases(self, shapes: Array, rate: float = 1.0) -> tuple[Array, Array]:
        """V and W, with a velocity column and then a position column for each shape.

        A velocity coordinate of one stands for the shape moving at `rate`. The velocity comes
        first, since a cut after it leaves a stable model.
        """
        V = np.zeros((2 * len(shapes), 2 * shapes.shape[1]))
        W = np.zeros_like(V)
        V[self.velocities, 0::2] = rate * self.velocities_of(shapes)
        V[self.positions, 1::2] = shapes
        W[self.forces, 0::2] = shapes
        W[self.kinematic, 1::2] = factorize(self.left).solve(shapes, transpose=True)
        return V, W

    def test_basis(self, V: Array) -> Array:
        """For columns that are each a position or a velocity, as those of `bases` are."""
        W = np.zeros_like(V)
        W[self.forces] = self.shapes_of(V[self.velocities])
        W[self.kinematic] = factorize(self.left).solve(V[self.positions], transpose=True)
        return W


def second_order(
    fom: Model, x: Array, u: Array, may_be_massless: bool = False
) -> SecondOrder | None:
    """The structure, if there is one. `x` is a state away from x0, where no coupling vanishes.

    The states and the equations may come in any order and in any units, the velocities may be
    momenta, and the kinematic equations may carry a matrix, as the symmetric forms do.
    `may_be_massless` allows a singular mass, such as one that is lumped without rotary inertia.
    """
    n = fom.n_states
    if n % 2 or n < 4:
        return None
    at_rest, moved = (probed_jacobian(fom, state, u) for state in (fom.x0, x))
    E = sp.csr_array(fom.E)
    in_E, in_J = E != 0, (abs(at_rest) + abs(moved)) != 0
    found = []
    for rows in _kinematic_rows(in_E, in_J):
        positions, velocities = (np.unique(part[rows].indices) for part in (in_E, in_J))
        sizes = {
            len(rows),
            len(positions),
            len(velocities),
            len(np.union1d(positions, velocities)) / 2,
        }
        if sizes != {n // 2}:
            continue
        forces = np.setdiff1d(np.arange(n), rows)
        right = at_rest[rows][:, velocities]
        stiffness = _stiffness(-at_rest[forces][:, positions])
        structure = SecondOrder(
            positions, velocities, rows, forces, E[rows][:, positions], right, stiffness
        )
        if _is_linear(right, moved[rows][:, velocities]) and _is_regular(
            structure, E, may_be_massless
        ):
            found.append(structure)
    # Without damping both halves look kinematic. The true one has the simpler equations.
    return min(found, key=lambda structure: structure.right.nnz, default=None)


def _kinematic_rows(in_E: Matrix, in_J: Matrix) -> Iterator[Array]:
    """Sets of equations that give the rates of some states by other states alone."""
    n = in_E.shape[0]
    is_candidate = in_E.multiply(in_J).sum(axis=1) == 0
    number = np.arange(n)
    for is_chosen in (
        True,
        in_J.sum(axis=1) == 1,
        number < n // 2,
        number >= n // 2,
        number % 2 == 0,
        number % 2 == 1,
    ):
        rows = np.flatnonzero(is_candidate & is_chosen)
        if len(rows) == n // 2:
            yield rows


def _is_linear(at_rest: Matrix, moved: Matrix) -> bool:
    """To the accuracy of a Jacobian by differences."""
    return bool(abs(at_rest - moved).max() <= _LINEAR * abs(at_rest).max())


def _is_regular(structure: SecondOrder, E: Matrix, may_be_massless: bool) -> bool:
    if is_singular(structure.left) or is_singular(structure.right):
        return False
    mass = E[structure.forces][:, structure.velocities]
    return bool(mass.count_nonzero()) if may_be_massless else not is_singular(mass)


def _stiffness(K: Matrix) -> Matrix | None:
    size = abs(K).max()
    if size == 0 or abs(K - K.T).max() > _SYMMETRIC * size:
        return None
    return (K + K.T) / 2 * np.sign(K.diagonal().sum())
