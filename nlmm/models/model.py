"""What every model is: E x' = f(x, u), y = h(x, u), x(0) = x0. A reduced model is one too."""

import abc
import os
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, as_matrix, as_vector
from nlmm.errors import InputError, UnsupportedError, suggestion
from nlmm.models.lift import Lift


@dataclass(frozen=True)
class Linearization:
    """The derivatives of f and h at one state and input."""

    A: Matrix  # df/dx
    B: Matrix  # df/du
    C: Matrix  # dh/dx
    D: Matrix  # dh/du


class Model(abc.ABC):
    """The one interface of solvers, methods and metrics."""

    n_outputs: int
    is_linear = False  # f is affine in x and u
    lift: Lift | None = None
    origin: dict[str, Any] | None = None  # the file, function and parameters that built it

    def __init__(
        self,
        n_states: int,
        n_inputs: int,
        E: Matrix | None = None,
        x0: Any = None,
        fields: Sequence[int] | None = None,
    ) -> None:
        for name, size, least in (("n_states", n_states, 1), ("n_inputs", n_inputs, 0)):
            if not isinstance(size, int | np.integer) or size < least:
                raise InputError(f"{name} must be a whole number from {least} up, not {size!r}")
        self.n_states, self.n_inputs = n, _ = int(n_states), int(n_inputs)
        self.E: Matrix = sp.eye_array(n, format="csr") if E is None else as_matrix(E, "E", n, n)
        if not (abs(self.E).sum(axis=0).all() and abs(self.E).sum(axis=1).all()):
            raise InputError("E is singular (it has a zero row or column); it must be regular")
        self.info: dict[str, Any] = {}  # of a ROM: how it was made, and at what cost
        self.mu: dict[str, float] = {}  # the free parameters, and their present values
        self.x0 = as_vector(x0, "x0", n)
        self.fields = (n,) if fields is None else tuple(int(size) for size in fields)
        if sum(self.fields) != n or min(self.fields) < 1:
            raise InputError(f"fields {list(self.fields)} must be positive and add up to n = {n}")

    @abc.abstractmethod
    def rhs(self, x: Array, u: Array) -> Array:
        """f(x, u), shape (n,)."""

    @abc.abstractmethod
    def jacobian(self, x: Array, u: Array) -> Matrix:
        """df/dx, shape (n, n), sparse or dense."""

    @abc.abstractmethod
    def output(self, x: Array, u: Array) -> Array:
        """y, shape (p,)."""

    @abc.abstractmethod
    def linearize(self, x: Array, u: Array) -> Linearization:
        """The derivatives of f and h at x and u."""

    @abc.abstractmethod
    def projected(self, V: Array, W: Array) -> "Model":
        """The model W^T E V q' = W^T f(x0 + V q, u), with its lift."""

    def at(self, mu: Mapping[str, float]) -> Self:
        """The same model with these values of its parameters."""
        for name in mu:
            raise InputError(f"mu: unknown parameter '{name}': {suggestion(name, self.mu)}")
        return self

    @property
    def is_analytic(self) -> bool:
        """Whether `rhs` and `jacobian` take complex arguments."""
        return False

    def parts(self) -> dict[str, Any]:
        """The constructor's arguments, as they are saved."""
        raise UnsupportedError(f"a {type(self).__name__} is code, not data: only its ROM is saved")

    def outputs(self, states: Array, inputs: Array) -> Array:
        """y at many times: (times, n) and (times, m) give (times, p)."""
        rows = [self.output(x, u) for x, u in zip(states, inputs, strict=True)]
        return np.reshape(rows, (len(states), self.n_outputs))

    def reconstruct(self, q: Any) -> Array:
        """The full states that a ROM's stand for: (r,) gives (n,), (times, r) gives (times, n)."""
        if self.lift is None:
            raise UnsupportedError("only a reduced model can reconstruct full states")
        if np.shape(q)[-1:] != (self.n_states,):
            raise InputError(f"the last axis of the states must have length {self.n_states}")
        return self.lift.offset + self._coordinates(np.asarray(q)) @ self.lift.V.T

    def project(self, x: Any) -> Array:
        """The ROM's states for full ones: (n,) gives (r,), and (times, n) gives (times, r)."""
        if self.lift is None:
            raise UnsupportedError("only a reduced model can project full states")
        return self.lift.coordinates(np.asarray(x))

    def _coordinates(self, q: Array) -> Array:
        """The weights of the lift's columns."""
        return q

    # These two are short cuts to layers that are built on models, so they are found by name.
    def ode(self, u: Any) -> tuple[Callable[..., Array], Callable[..., Array]]:
        """`fun(t, x)` and `jac(t, x)` of a small model, for `scipy.integrate.solve_ivp`."""
        return pkgutil.resolve_name("nlmm.simulation.ode:explicit_form")(self, u)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .zarr, .mat or .npz file that `load_model` reads back."""
        pkgutil.resolve_name("nlmm.export.saving:save")(self, path)

    def __repr__(self) -> str:
        sizes = f"{self.n_states} states, {self.n_inputs} inputs, {self.n_outputs} outputs"
        return f"<{type(self).__name__}: {sizes}>"


def check_model(given: Any) -> None:
    if not isinstance(given, Model):
        raise InputError(f"expected a model, as load_model returns one, but got {given!r:.60}")
