"""What every model is: E x' = f(x, u), y = h(x, u), x(0) = x0. A reduced model is one too."""

import abc
import copy
import os
import pkgutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, as_matrix, as_real, as_vector, dense
from nlmm.errors import InputError, UnsupportedError
from nlmm.models.affine import Affine, checked_mu, updated_mu
from nlmm.models.companion import Companion
from nlmm.models.lift import Lift
from nlmm.models.masses import notify_of_lumped_masses
from nlmm.models.names import (
    SIGNAL_LABELS,
    checked_names,
    checked_points,
    checked_ranges,
    checked_units,
    numbered,
    with_open_ends,
)


@dataclass(frozen=True)
class Linearization:
    """The derivatives of f and h at one state and input."""

    A: Matrix  # df/dx
    B: Matrix  # df/du
    C: Matrix  # dh/dx
    D: Matrix  # dh/du


class Model(abc.ABC):
    """The one interface of solvers, methods and metrics.

    Attributes
    ----------
    n_states, n_inputs, n_outputs : int
        The sizes n, m and p.
    E : array or sparse array, shape (n, n)
        The mass matrix at the present `mu`.
    x0 : array, shape (n,)
        The initial state.
    mu : dict
        The free parameters and their present values. Use `at` to change them.
    fields : tuple of int
        The sizes of the physical fields that are stacked in x.
    input_names, output_names, field_names : tuple of str
        As given, or else u1, ..., y1, ... and x1, ...
    input_units, output_units : tuple of str
        As given, or else empty texts.
    output_ranges : dict
        (low, high) for each output beyond whose range the model does not hold. An end may be inf.
    points : array of shape (n, dimensions), or None
        Where each state lies.
    info : dict
        Of a ROM: how it was made, and at what cost.
    """

    n_outputs: int
    is_linear = False  # f is affine in x and u
    has_cheap_jacobian = True  # if not, a Jacobian takes n calls of f
    output_matrix: Matrix | None = None  # C, if an output function is known to be C x
    lift: Lift | None = None
    companion: Companion | None = None  # of a ROM that estimates its own error
    origin: dict[str, Any] | None = None  # the file, function and parameters that built it

    def __init__(
        self,
        n_states: int,
        n_inputs: int,
        E: Any = None,
        x0: Any = None,
        fields: Sequence[int] | None = None,
        mu: Mapping[str, float] | None = None,
    ) -> None:
        n = _whole_number(n_states, "n_states", least=1)
        self.n_states = n
        self.n_inputs = _whole_number(n_inputs, "n_inputs", least=0)
        self.mu = checked_mu(mu)
        mass = sp.eye_array(n, format="csr") if E is None else E
        # Each matrix that may depend on mu. The attribute of its name holds the present sum.
        self.affine = {
            "E": Affine.checked(mass, "E", self.mu, lambda M, name: as_matrix(M, name, n, n))
        }
        self.E: Matrix = self.affine["E"].at(self.mu)
        self.x0 = as_vector(x0, "x0", n)
        self.fields = (n,) if fields is None else _checked_fields(fields, n)
        if E is not None:
            notify_of_lumped_masses(self.E, self.fields)
        self.labels: dict[str, Any] = {}  # the arguments that `label` has been given
        self.info: dict[str, Any] = {}

    @abc.abstractmethod
    def rhs(self, x: Array, u: Array) -> Array:
        """The right-hand side f(x, u).

        Parameters
        ----------
        x : array, shape (n,)
            The state.
        u : array, shape (m,)
            The values of the inputs.

        Returns
        -------
        array, shape (n,)
            The value of E x'.

        Examples
        --------
        >>> import nlmm, numpy as np
        >>> nlmm.MatrixModel([[-2]], [[1]]).rhs(np.array([3.0]), np.array([1.0]))
        array([-5.])
        """

    @abc.abstractmethod
    def jacobian(self, x: Array, u: Array) -> Matrix:
        """The derivative df/dx.

        Parameters
        ----------
        x : array, shape (n,)
            The state.
        u : array, shape (m,)
            The values of the inputs.

        Returns
        -------
        array or sparse array, shape (n, n)
            It is sparse for a large model.

        Examples
        --------
        >>> import nlmm, numpy as np
        >>> cubic = nlmm.Term("-z**3", {"z": [[1]]}, into=[[1]])
        >>> nlmm.MatrixModel(B=[[1]], nonlinear=[cubic]).jacobian(np.array([2.0]), np.zeros(1))
        array([[-12.]])
        """

    @abc.abstractmethod
    def output(self, x: Array, u: Array) -> Array:
        """The outputs y = h(x, u).

        Parameters
        ----------
        x : array, shape (n,)
            The state.
        u : array, shape (m,)
            The values of the inputs.

        Returns
        -------
        array, shape (p,)
            One value for each output.

        Examples
        --------
        >>> import nlmm, numpy as np
        >>> nlmm.MatrixModel([[-2]], [[1]], C=[[10]]).output(np.array([3.0]), np.zeros(1))
        array([30.])
        """

    @abc.abstractmethod
    def linearize(self, x: Array, u: Array) -> Linearization:
        """The derivatives of f and h at x and u."""

    @abc.abstractmethod
    def projected(self, V: Array, W: Array) -> "Model":
        """The model W^T E V q' = W^T f(x0 + V q, u), with its lift, parameters and names."""

    @abc.abstractmethod
    def rescaled(self, d: Array, r: Array) -> "Model":
        """The same model in the states d * x, with its equations multiplied by r."""

    def at(self, mu: Mapping[str, float]) -> Self:
        """The same model at other values of its parameters. This one is not changed.

        Parameters
        ----------
        mu : mapping from str to float
            The new values. Parameters that it leaves out keep theirs.

        Returns
        -------
        Model
            It shares all matrices that do not depend on `mu`. For a ROM nothing of the full
            model's size is touched.

        Raises
        ------
        InputError
            If a name is unknown, or a value or a coefficient is not finite.

        Examples
        --------
        >>> import nlmm
        >>> model = nlmm.MatrixModel({"-1 / tau": [[1]]}, [[1]], mu={"tau": 1})
        >>> model.at({"tau": 4}).A
        array([[-0.25]])
        """
        values = updated_mu(self.mu, mu)
        if values == self.mu:
            return self
        for name in self.info.get("fixed_mu", ()):
            if values[name] != self.mu[name]:
                raise UnsupportedError(
                    f"this ROM was fitted to runs that all had {name} = {self.mu[name]:g}, "
                    f"so it knows no other value; vary {name} in `train`"
                )
        moved = copy.copy(self)
        moved.mu = values
        moved.info = dict(self.info)
        moved.apply_mu()
        if self.companion is not None:
            moved.companion = replace(self.companion, model=self.companion.model.at(values))
        return moved

    def starting_at(self, x0: Array) -> Self:
        """The same model with another initial state, about which it is then projected."""
        moved = copy.copy(self)
        moved.x0 = as_vector(x0, "x0", self.n_states)
        return moved

    def apply_mu(self) -> None:
        """Bring what depends on `mu` up to date. `at` calls this on its shallow copy."""
        for name, parts in self.affine.items():
            setattr(self, name, parts.at(self.mu))

    def label(
        self,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        field_names: Sequence[str] | None = None,
        points: Any = None,
        input_units: Sequence[str] | None = None,
        output_units: Sequence[str] | None = None,
    ) -> None:
        """Check and keep those of the names, units and points that are given."""
        given = {
            "input_names": (input_names, checked_names, self.n_inputs),
            "output_names": (output_names, checked_names, self.n_outputs),
            "field_names": (field_names, checked_names, len(self.fields)),
            "input_units": (input_units, checked_units, self.n_inputs),
            "output_units": (output_units, checked_units, self.n_outputs),
            "points": (points, checked_points, self.n_states),
        }
        self.labels = self.labels | {
            key: check(value, key, count)
            for key, (value, check, count) in given.items()
            if value is not None
        }

    def limit_outputs(self, ranges: Mapping[str, Any] | None) -> None:
        """Check and keep the ranges, if there are any. The outputs must have their names."""
        if ranges is not None and (checked := checked_ranges(ranges, self.output_names)):
            self.labels = self.labels | {"output_ranges": checked}

    def take_names(self, fom: "Model") -> None:
        """Call the inputs and outputs as the full model does."""
        self.label(**{key: fom.labels.get(key) for key in SIGNAL_LABELS})
        self.limit_outputs(fom.output_ranges)

    def as_rom_of(self, fom: "Model", V: Array, W: Array) -> Self:
        """Give this projection of `fom` its lift and its names."""
        self.lift = Lift.of_projection(V, W, fom.x0, fom.E, dense(self.E))
        self.take_names(fom)
        return self

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.labels.get("input_names") or numbered("u", self.n_inputs)

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.labels.get("output_names") or numbered("y", self.n_outputs)

    @property
    def input_units(self) -> tuple[str, ...]:
        return self.labels.get("input_units") or ("",) * self.n_inputs

    @property
    def output_units(self) -> tuple[str, ...]:
        return self.labels.get("output_units") or ("",) * self.n_outputs

    @property
    def field_names(self) -> tuple[str, ...]:
        return self.labels.get("field_names") or numbered("x", len(self.fields))

    @property
    def output_ranges(self) -> dict[str, tuple[float, float]]:
        ranges = self.labels.get("output_ranges", {})
        return {name: with_open_ends(ends) for name, ends in ranges.items()}

    @property
    def points(self) -> Array | None:
        return self.labels.get("points")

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
        """The full states that a ROM's states stand for.

        Parameters
        ----------
        q : array, shape (r,) or (times, r)
            One reduced state, or one in each row.

        Returns
        -------
        array, shape (n,) or (times, n)
            The states of the full model.

        Raises
        ------
        InputError
            If this is not a reduced model, or `q` has another length.

        Examples
        --------
        >>> import nlmm
        >>> fom = nlmm.load_model("chafee_infante", size=30)
        >>> rom = nlmm.reduce(fom, "pod", r_defl=4, train=1, t_end=1, dt=0.05)
        >>> rom.reconstruct(rom.x0).shape
        (30,)
        """
        if self.lift is None:
            raise UnsupportedError("only a reduced model can reconstruct full states")
        if np.shape(q)[-1:] != (self.n_states,):
            raise InputError(f"the last axis of the states must have length {self.n_states}")
        return self.lift.offset + self._lift_weights(np.asarray(q)) @ self.lift.V.T

    def project(self, x: Any) -> Array:
        """The ROM's states for states of the full model: the inverse of `reconstruct`.

        What the basis cannot represent is dropped along the ROM's own projection.

        Parameters
        ----------
        x : array, shape (n,) or (times, n)
            One full state, or one in each row.

        Returns
        -------
        array, shape (r,) or (times, r)
            The reduced states.

        Raises
        ------
        InputError
            If this is not a reduced model, or `x` is not finite or has another shape.
        NumericalError
            If `x` lies too far from a manifold ROM's manifold.

        Examples
        --------
        >>> import nlmm
        >>> fom = nlmm.load_model("chafee_infante", size=30)
        >>> rom = nlmm.reduce(fom, "pod", r_defl=3, train=1, t_end=1, dt=0.05)
        >>> rom.project(rom.reconstruct([1, 2, 3])).round(9)
        array([1., 2., 3.])
        """
        if self.lift is None:
            raise UnsupportedError("only a reduced model can project full states")
        states = dense(as_real(x, "the full state"))
        n = len(self.lift.offset)
        if states.shape == (n, 1):  # a column, as matrix files hold it
            states = states[:, 0]
        if states.ndim not in (1, 2) or states.shape[-1] != n:
            raise InputError(
                f"full states have shape ({n},) or (times, {n}), but these have {states.shape}"
            )
        return self._reduced_states(self.lift, states)

    def _lift_weights(self, q: Array) -> Array:
        """The weights of the lift's columns."""
        return q

    def _reduced_states(self, lift: Lift, x: Array) -> Array:
        return lift.coordinates(x)

    # These two are short cuts to layers that are built on models, so they are found by name.
    def ode(self, u: Any) -> tuple[Callable[..., Array], Callable[..., Array]]:
        """A small model in the form that `scipy.integrate.solve_ivp` takes.

        Parameters
        ----------
        u : number, str, list or callable
            The input, in any form that `simulate` takes.

        Returns
        -------
        fun, jac : callable
            `fun(t, x)` is E^-1 f, and `jac(t, x)` its derivative.

        Raises
        ------
        InputError
            If E is singular, or the model is too large for dense matrices.

        Examples
        --------
        >>> import nlmm, numpy as np
        >>> fun, jac = nlmm.MatrixModel([[-2]], [[1]], E=[[4]]).ode("10 * t")
        >>> fun(1.0, np.array([3.0]))
        array([1.])
        """
        return pkgutil.resolve_name("nlmm.simulation.ode:explicit_form")(self, u)

    def save(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write the model to a file, in the format that the suffix names.

        Parameters
        ----------
        path : str or path
            `.zarr`, `.mat` and `.npz` are read back by `load_model`. For a ROM, `.c` writes C
            code with its header, and `.fmu` a functional mock-up unit.
        **options
            For `.c` and `.fmu`: `substeps`, `iterations`, `companion`, `name` and `check`. For
            `.c` also `precision`, and for `.fmu` also `fmi` and `platforms`. See docs/api.md.

        Returns
        -------
        None

        Raises
        ------
        InputError
            If the suffix is unknown, or this model cannot take that form.

        Examples
        --------
        >>> import nlmm
        >>> nlmm.MatrixModel([[-2]], [[1]]).save("lag.npz")
        >>> nlmm.load_model("lag.npz").A
        array([[-2.]])
        """
        pkgutil.resolve_name("nlmm.export.saving:save")(self, path, options)

    def __repr__(self) -> str:
        sizes = f"{self.n_states} states, {self.n_inputs} inputs, {self.n_outputs} outputs"
        return f"<{type(self).__name__}: {sizes}>"


def _whole_number(size: Any, name: str, least: int) -> int:
    if not isinstance(size, int | np.integer) or size < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {size!r}")
    return int(size)


def _checked_fields(given: Any, n: int) -> tuple[int, ...]:
    sizes = as_real(list(given) if isinstance(given, Iterable) else given, "fields").ravel()
    if (sizes % 1).any():
        raise InputError(f"fields {sizes.tolist()} must be whole numbers")
    fields = [int(size) for size in sizes]
    if sum(fields) != n or min(fields) < 1:
        raise InputError(f"fields {fields} must be positive and add up to n = {n}")
    return tuple(fields)


def check_model(given: Any) -> None:
    if not isinstance(given, Model):
        raise InputError(f"expected a model, as load_model returns one, but got {given!r:.60}")
