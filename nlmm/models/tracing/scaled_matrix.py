"""Sparse matrices times traced scalars, as in `(K0 + mu["k"] * K1) @ x`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Matrix
from nlmm.models.tracing.refusals import Refusal
from nlmm.models.tracing.traced import as_traced


@dataclass(frozen=True)
class ScaledMatrix:
    """The sum of scalar * matrix. It waits until it is multiplied with an array."""

    parts: tuple[tuple[Any, Matrix], ...]

    __array_ufunc__ = None  # so that NumPy's operators leave the work to this class

    @classmethod
    def product(cls, a: Any, b: Any) -> Any:
        """a * b, where one of them is sparse and the other is traced."""
        matrix, factor = (a, b) if sp.issparse(a) else (b, a)
        if factor.ndim == 0:
            return cls(((factor, matrix),))
        if isinstance(matrix, sp.spmatrix):  # for this older kind, * is the matrix product
            return np.matmul(a, b)
        return as_traced(matrix)  # which refuses it

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts[0][1].shape

    @property
    def T(self) -> "ScaledMatrix":
        return ScaledMatrix(tuple((scalar, matrix.T) for scalar, matrix in self.parts))

    def transpose(self) -> "ScaledMatrix":
        return self.T

    def tocsr(self) -> "ScaledMatrix":
        return self

    def __add__(self, other: Any) -> "ScaledMatrix":
        if isinstance(other, ScaledMatrix):
            return ScaledMatrix(self.parts + other.parts)
        if np.isscalar(other) and other == 0:  # as `sum` starts with
            return self
        if np.shape(other) != self.shape:
            raise Refusal("Only a matrix of the same shape can be added to a sparse matrix.")
        return ScaledMatrix((*self.parts, (1.0, other)))

    __radd__ = __add__

    def __neg__(self) -> "ScaledMatrix":
        return self * -1.0

    def __sub__(self, other: Any) -> "ScaledMatrix":
        return self + (-other)

    def __rsub__(self, other: Any) -> "ScaledMatrix":
        return -self + other

    def __mul__(self, other: Any) -> Any:
        if np.ndim(other) == 0:
            return ScaledMatrix(tuple((scalar * other, matrix) for scalar, matrix in self.parts))
        return self._summed([matrix * other for _, matrix in self.parts])

    def __rmul__(self, other: Any) -> Any:
        if np.ndim(other) == 0:
            return self * other
        return self._summed([other * matrix for _, matrix in self.parts])

    def __truediv__(self, other: Any) -> Any:
        return self * (1.0 / other)

    def __matmul__(self, other: Any) -> Any:
        return self._summed([matrix @ other for _, matrix in self.parts])

    dot = __matmul__

    def __rmatmul__(self, other: Any) -> Any:
        return self._summed([other @ matrix for _, matrix in self.parts])

    def _summed(self, products: list[Any]) -> Any:
        """The sum of each scalar times what has become of its matrix."""
        total: Any = 0
        for (scalar, _), product in zip(self.parts, products, strict=True):
            total = total + scalar * product
        return total
