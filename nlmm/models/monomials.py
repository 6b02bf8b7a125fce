"""Polynomials in a few variables, cut off at a degree."""

import functools
import itertools

import numpy as np

from nlmm.arrays import Array


class Monomials:
    """1, w_1, ..., w_d, w_1^2, ... A polynomial is an array with one row for each of them."""

    def __init__(self, variables: int, degree: int) -> None:
        self.exponents = np.array(
            [
                np.bincount(np.array(factors, dtype=int), minlength=variables)
                for total in range(degree + 1)
                for factors in itertools.combinations_with_replacement(range(variables), total)
            ]
        )
        self.degrees = self.exponents.sum(axis=1)
        self._index = {tuple(exponent): i for i, exponent in enumerate(self.exponents)}

    def __len__(self) -> int:
        return len(self.exponents)

    def __call__(self, w: Array) -> Array:
        """Their values: (..., d) gives (..., monomials)."""
        return np.prod(w[..., None, :] ** self.exponents, axis=-1)

    @functools.cached_property
    def derivatives(self) -> Array:
        """D with d(monomials) / dw_j = D[j] @ monomials."""
        units = np.eye(self.exponents.shape[1], dtype=int)
        D = np.zeros((len(units), len(self), len(self)))
        for (j, unit), (i, exponent) in itertools.product(
            enumerate(units), enumerate(self.exponents)
        ):
            if exponent[j]:
                D[j, i, self._index[tuple(exponent - unit)]] = exponent[j]
        return D

    @functools.cached_property
    def _products(self) -> list[tuple[int, int, int]]:
        pairs = itertools.product(enumerate(self.exponents), repeat=2)
        sums = ((i, j, tuple(a + b)) for (i, a), (j, b) in pairs)
        return [(i, j, self._index[total]) for i, j, total in sums if total in self._index]

    def multiply(self, a: Array, b: Array) -> Array:
        product = np.zeros(np.broadcast_shapes(a.shape, b.shape))
        for i, j, k in self._products:
            product[k] += a[i] * b[j]
        return product
