"""What a linear solver is. Each back end is one file with one class that follows `Solver`."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import NumericalError

LOOSE_SOLVE = 1e-2  # a tolerance for solves of which only the direction or the rough size matters


class SingularError(NumericalError):
    def __init__(self, reason: str = "is singular", matrix: str = "the matrix") -> None:
        super().__init__(f"{matrix} {reason}")


class IterationError(NumericalError):
    """A solver did not reach the accuracy asked of it. The matrix may well be regular."""


class Solve(Protocol):
    def __call__(self, b: Array, transpose: bool, tolerance: float | None, /) -> Array:
        """As `Factorization.solve`, for a b that is complex exactly if the matrix is."""


class Solver(Protocol):
    """Made once for a pattern of nonzeros, and then given matrix after matrix of that pattern."""

    @property
    def name(self) -> str: ...

    def factorize(self, entries: Array) -> Solve:
        """Prepare to solve with these entries. Earlier results stay valid."""


@dataclass(frozen=True)
class Factorization:
    """A matrix M that is ready to be solved with."""

    solver: str
    is_complex: bool
    _solve: Solve

    @property
    def kind(self) -> Literal["dense", "banded", "sparse"]:
        if self.solver == "dense":
            return "dense"
        return "banded" if self.solver == "banded" else "sparse"

    def solve(self, b: Array, transpose: bool = False, tolerance: float | None = None) -> Array:
        """M^-1 b, or M^-T b (not conjugated), for a vector or the columns of a matrix.

        `tolerance` is a relative residual that is enough. By default the solution is as accurate
        as the solver can make it.
        """
        if not b.size:
            return np.zeros(b.shape, dtype=complex if self.is_complex else b.dtype)
        if self.is_complex:
            return self._solve(b.astype(complex), transpose, tolerance)
        if b.dtype.kind != "c":
            return self._solve(b, transpose, tolerance)
        real, imaginary = (self._solve(part, transpose, tolerance) for part in (b.real, b.imag))
        return real + 1j * imaginary


def probe(n: int) -> Array:
    """A fixed vector without structure, so that it has a part along any direction of interest."""
    return np.cos(np.arange(n) ** 1.5)


def scale_rows(factors: Array, b: Array) -> Array:
    """diag(factors) b, for a vector or a matrix."""
    return factors * b if b.ndim == 1 else factors[:, None] * b
