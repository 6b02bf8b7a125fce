"""How the states of a reduced model stand for those of the full one."""

from dataclasses import dataclass, field

import numpy as np

from nlmm.arrays import Array


@dataclass(frozen=True, eq=False)
class Lift:
    """x = offset + V q. Its inverse is the q with left^T (offset + V q - x) = 0."""

    V: Array  # (n, r)
    offset: Array  # (n,)
    left: Array | None = None  # (n, r); None stands for V, which is least squares
    scale: float = field(init=False)  # of the offset, below whose rounding no q can be resolved

    def __post_init__(self) -> None:
        # Found here, so that simulating a ROM touches nothing of size n.
        object.__setattr__(self, "scale", float(np.abs(self.offset).max()))

    def coordinates(self, x: Array) -> Array:
        """q of full states: (n,) gives (r,), and (times, n) gives (times, r)."""
        left = self.V if self.left is None else self.left
        tested = (x - self.offset) @ left
        return np.linalg.lstsq(left.T @ self.V, tested.T)[0].T
