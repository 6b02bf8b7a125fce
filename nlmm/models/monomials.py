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
        variables = self.exponents.shape[1]
        D = np.zeros((variables, len(self), len(self)))
        for i, exponent in enumerate(self.exponents):
            for j in np.flatnonzero(exponent):
                lowered = exponent.copy()
                lowered[j] -= 1
                D[j, i, self._index[tuple(lowered)]] = exponent[j]
        return D

    @functools.cached_property
    def _products(self) -> list[tuple[int, int, int]]:
        """Each (i, j, k) for which monomial i times monomial j is monomial k."""
        products = []
        for i, j in itertools.product(range(len(self)), repeat=2):
            exponent = tuple(self.exponents[i] + self.exponents[j])
            if exponent in self._index:
                products.append((i, j, self._index[exponent]))
        return products

    def multiply(self, a: Array, b: Array) -> Array:
        """The product of two polynomials, without its terms of too high a degree."""
        product = np.zeros(np.broadcast_shapes(a.shape, b.shape))
        for i, j, k in self._products:
            product[k] += a[i] * b[j]
        return product
