"""How the states of a reduced model stand for those of the full one."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix

# Beyond this condition number, solving with the reduced E would lose half the digits of q.
_WORST_CONDITION = 1e8


@dataclass(frozen=True, eq=False)
class Lift:
    """x = offset + V q. Its inverse is the q with left^T (offset + V q - x) = 0."""

    V: Array  # (n, r)
    offset: Array  # (n,)
    left: Array | None = None  # (n, r); None stands for V, which is least squares

    @classmethod
    def of_projection(cls, V: Array, W: Array, offset: Array, E: Matrix, E_r: Array) -> "Lift":
        """The lift whose inverse keeps W^T E x, as the ROM's equations do. E_r is W^T E V.

        Where algebraic equations leave q open, it falls back on least squares.
        """
        if W is V and _is_identity(E):
            return cls(V, offset)
        rows, columns = _equilibration(E_r)
        sigma = np.linalg.svd(E_r / rows / columns, compute_uv=False)
        if not sigma[-1] * _WORST_CONDITION > sigma[0]:
            return cls(V, offset)
        return cls(V, offset, E.T @ W)

    @property
    def _left(self) -> Array:
        return self.V if self.left is None else self.left

    @functools.cached_property
    def _tested_basis(self) -> Array:
        return self._left.T @ self.V

    def coordinates(self, x: Array) -> Array:
        """q of full states: (n,) gives (r,), and (times, n) gives (times, r)."""
        rows, columns = _equilibration(self._tested_basis)
        right_sides = (x - self.offset) @ self._left / rows[:, 0]
        return np.linalg.lstsq(self._tested_basis / rows / columns, right_sides.T)[0].T / columns


def _is_identity(E: Matrix) -> bool:
    nonzeros = E.count_nonzero() if sp.issparse(E) else np.count_nonzero(E)
    return bool(nonzeros == E.shape[0] and (E.diagonal() == 1).all())


def _equilibration(matrix: Array) -> tuple[Array, Array]:
    """Divisors of the rows, shape (r, 1), and then of the columns, that take the units out."""
    rows = np.abs(matrix).max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = np.abs(matrix / rows).max(axis=0)
    columns[columns == 0] = 1
    return rows, columns
