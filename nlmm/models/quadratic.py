"""The quadratic term H (x kron x), held as the products x_j x_k that it really uses."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, as_matrix, dense, scaled
from nlmm.errors import InputError
from nlmm.models.affine import has_coefficients
from nlmm.models.terms import Term


@dataclass(frozen=True, eq=False)
class Products:
    """`into @ (x[first] * x[second])`, where first <= second. A dense `into` has all pairs."""

    first: Array
    second: Array
    into: Matrix  # (n, pairs)

    @classmethod
    def checked(cls, given: Any, n: int, is_dense: bool) -> "Products":
        """From H, whose column j * n + k multiplies x_j x_k."""
        if has_coefficients(given):
            raise InputError("quadratic takes no coefficients; write such a part as a Term")
        if isinstance(given, Products):
            if sp.issparse(given.into) != is_dense:
                return given
            given = given.as_matrix()
        H = sp.coo_array(as_matrix(given, "quadratic", n, n * n))
        j, k = np.divmod(H.col.astype(np.int64), n)
        keys = np.minimum(j, k) * n + np.maximum(j, k)
        if is_dense:
            first, second = np.triu_indices(n)
            pair = np.searchsorted(first * n + second, keys)
        else:
            used, pair = np.unique(keys, return_inverse=True)
            first, second = np.divmod(used, n)
        into = sp.csr_array((H.data, (H.row, pair)), shape=(n, len(first)))
        return cls(first, second, into.toarray() if is_dense else into)

    @property
    def n_states(self) -> int:
        return int(self.into.shape[0])

    def as_matrix(self) -> Matrix:
        """H, of shape (n, n^2), in the storage of `into`."""
        n = self.n_states
        columns = self.first * n + self.second
        if sp.issparse(self.into):
            rows = (self.into.data, columns[self.into.indices], self.into.indptr.astype(np.int64))
            return sp.csr_array(rows, shape=(n, n * n))
        H = np.zeros((n, n * n))
        H[:, columns] = self.into
        return H

    def _selection(self, states: Array) -> Matrix:
        rows = (np.ones(len(states)), states, np.arange(len(states) + 1))
        return sp.csr_array(rows, shape=(len(states), self.n_states))

    def as_term(self, a: str, b: str) -> Term:
        """The same as a pointwise term with these arguments. Each product is a point."""
        arguments = {a: self._selection(self.first), b: self._selection(self.second)}
        offsets = {name: np.zeros(len(self.first)) for name in arguments}
        return Term(f"{a} * {b}", arguments, self.into, offsets)

    def __call__(self, x: Array) -> Array:
        return self.into @ (x[self.first] * x[self.second])

    @functools.cached_property
    def _slope_pattern(self) -> tuple[Array, Array]:
        """The columns and row starts of the derivative of the products, two entries a row."""
        columns = np.column_stack([self.first, self.second]).ravel()
        return columns, np.arange(0, len(columns) + 1, 2)

    @functools.cached_property
    def _forms(self) -> Array:
        """For each row of a dense `into`, the symmetric matrix of its second derivatives."""
        forms = np.zeros((self.n_states,) * 3)
        forms[:, self.first, self.second] = self.into
        forms[:, self.second, self.first] += self.into
        return forms

    def jacobian(self, x: Array) -> Matrix:
        """The derivative, which is linear in x."""
        if not sp.issparse(self.into):
            return self._forms @ x
        slopes = np.column_stack([x[self.second], x[self.first]]).ravel()
        shape = len(self.first), self.n_states
        return self.into @ sp.csr_array((slopes, *self._slope_pattern), shape=shape)

    def projected(self, V: Array, W: Array) -> "Products":
        """W^T H (V q kron V q), exactly."""
        order = V.shape[1]
        first, second = np.triu_indices(order)
        if sp.issparse(self.into):
            # The coefficient of q_j q_k is the Jacobian at column j of V, applied to column k.
            into = np.hstack([W.T @ (self.jacobian(V[:, j]) @ V[:, j:]) for j in range(order)])
        else:
            into = (V.T @ np.tensordot(W, self._forms, (0, 0)) @ V)[:, first, second]
        into[:, first == second] /= 2
        return Products(first, second, np.ascontiguousarray(dense(into)))

    def rescaled(self, d: Array, r: Array) -> "Products":
        """The term in the states d * x, with its rows multiplied by r."""
        into = scaled(self.into, r, 1 / (d[self.first] * d[self.second]))
        return Products(self.first, self.second, into)
