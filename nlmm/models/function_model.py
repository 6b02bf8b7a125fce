"""Models given by Python functions."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, as_matrix
from nlmm.errors import InputError
from nlmm.models.black_box import BlackBox
from nlmm.models.differences import ColouredDifferences, differences


class FunctionModel(BlackBox):
    """E x' = f(x, u), y = output(x).

    Without `jacobian(x, u)`, differences are used, coloured if `sparsity` is given. `output` is
    a function h(x) or a matrix C; without it the outputs are the states.
    """

    def __init__(
        self,
        f: Callable[[Array, Array], Any],
        n_states: int,
        n_inputs: int,
        *,
        jacobian: Callable[[Array, Array], Matrix] | None = None,
        sparsity: Matrix | None = None,
        E: Matrix | None = None,
        output: Callable[[Array], Any] | Matrix | None = None,
        x0: Any = None,
        fields: Sequence[int] | None = None,
    ) -> None:
        super().__init__(n_states, n_inputs, E, x0, fields)
        n = self.n_states
        self.f = f
        self._jacobian = jacobian
        self.has_jacobian = jacobian is not None
        self.has_cheap_jacobian = jacobian is not None or sparsity is not None
        self._differences: Callable[[Callable[[Array], Array], Array], Matrix] = differences
        if sparsity is not None and jacobian is None:
            self._differences = ColouredDifferences(as_matrix(sparsity, "sparsity", n, n))
        if callable(output):
            self._h = output
        else:
            C = sp.eye_array(n) if output is None else as_matrix(output, "output", None, n)
            self._h = lambda x: C @ x
        self.n_outputs = np.size(self._h(self.x0.copy()))

    @functools.cached_property
    def is_analytic(self) -> bool:
        """Whether a complex step in x and u gives the same derivative as a real one."""
        rng = np.random.default_rng(0)
        x, u = self.x0 + 1e-2 * rng.standard_normal(self.n_states), rng.random(self.n_inputs)
        dx, du = 1e-6 * rng.standard_normal(len(x)), 1e-6 * rng.standard_normal(len(u))
        try:
            with warnings.catch_warnings(action="error"):
                imaginary = self.rhs(x + 1j * dx, u + 1j * du).imag
                real = (self.rhs(x + dx, u + du) - self.rhs(x - dx, u - du)) / 2
                if self._jacobian:
                    self.jacobian(x + 1j * dx, u + 1j * du)
        except (TypeError, ValueError, ArithmeticError, Warning):
            return False
        return bool(np.abs(imaginary - real).max() <= 1e-6 * np.abs(real).max())

    # The user's functions get copies and their results are copied: they may work in place.
    def rhs(self, x: Array, u: Array) -> Array:
        f = np.array(self.f(np.array(x), np.array(u))).ravel()
        if len(f) != self.n_states:
            raise InputError(f"f(x, u) returned {len(f)} values for {self.n_states} states")
        return f

    def jacobian(self, x: Array, u: Array) -> Matrix:
        if self._jacobian is None:
            return self._differences(lambda moved: self.rhs(moved, u), x + 0.0)
        J = self._jacobian(np.array(x), np.array(u))
        J = sp.csr_array(J, copy=True) if sp.issparse(J) else np.array(J, ndmin=2)
        if J.shape != (self.n_states, self.n_states):
            raise InputError(f"jacobian(x, u) has shape {J.shape} for {self.n_states} states")
        return J

    def output(self, x: Array, u: Array) -> Array:
        return np.array(self._h(np.array(x)), dtype=float).ravel()
