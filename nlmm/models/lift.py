"""How the states of a reduced model stand for those of the full one."""

import functools
from dataclasses import dataclass

import numpy as np

from nlmm.arrays import Array, Matrix, is_identity, unit_divisors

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
        if W is V and is_identity(E):
            return cls(V, offset)
        rows, columns = unit_divisors(E_r)
        sigma = np.linalg.svd(E_r / rows / columns, compute_uv=False)
        if not sigma[-1] * _WORST_CONDITION > sigma[0]:
            return cls(V, offset)
        return cls(V, offset, E.T @ W)

    @property
    def _test_basis(self) -> Array:
        return self.V if self.left is None else self.left

    @functools.cached_property
    def _gram_matrix(self) -> Array:
        return self._test_basis.T @ self.V

    def coordinates(self, x: Array) -> Array:
        """q of full states: (n,) gives (r,), and (times, n) gives (times, r)."""
        rows, columns = unit_divisors(self._gram_matrix)
        right_sides = (x - self.offset) @ self._test_basis / rows[:, 0]
        return np.linalg.lstsq(self._gram_matrix / rows / columns, right_sides.T)[0].T / columns
