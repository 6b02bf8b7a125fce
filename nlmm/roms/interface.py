"""What passes between the two halves of a method: options, traits, snapshots and the basis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from nlmm import options
from nlmm.analysis.units import Units
from nlmm.arrays import Array
from nlmm.errors import UnsupportedError
from nlmm.linalg.subspaces import numerical_rank
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model

Builder = Callable[[int], Model]  # the ROM of an order; work common to all orders is done before


class Options(options.Options):
    """The base class for the options of your own method.

    Each annotated attribute is an option, and the docstring below it is its help text. Values are
    checked against the annotations, and a study can sweep them with `grid`.

    Examples
    --------
    >>> import nlmm
    >>> class Thinning(nlmm.Options):
    ...     every: int = 1
    >>> def basis(fom, snapshots, options: Thinning):
    ...     return (snapshots.states[1 :: options.every] - fom.x0).T
    >>> fom = nlmm.load_model("chafee_infante", size=30)
    >>> nlmm.reduce(fom, basis, every=20, train=1, t_end=1, dt=0.01).n_states
    5
    """

    def check(self, fom: Model) -> None:
        """Raise InputError if the options do not fit this model. Runs before any job."""


def always(*_: Any) -> bool:
    return True


def never(*_: Any) -> bool:
    return False


@dataclass(frozen=True)
class Traits:
    """How a `kind` or a `rom` is to be treated. Its file declares them as `TRAITS`."""

    # Given its options: whether cutting the basis would destroy it, so that r_defl must be `full`.
    own_order: Callable[[Any], bool] = never
    # Given its options and the model: whether it wants its arguments that default to None.
    wants_optional: Callable[[Any, Model], bool] = never
    # Given its options: whether it may be handed the model with its fields scaled to one size.
    takes_scaled_model: Callable[[Any], bool] = always
    own_rom: str | None = None  # the only `rom` that makes sense of this basis
    estimates_errors: bool = False  # its rows get an error_estimate even beside a reference run
    takes_singular_mass: bool = False  # it copes with algebraic equations
    uses_test_basis: bool = True  # a `rom` that does not gains nothing from a repair of W
    is_fitted: bool = False  # a `rom` whose error is its own, and not that of the projection


@dataclass(frozen=True)
class Request:
    """The best ROM that is asked of a basis. With neither part, all of the basis is wanted."""

    order: int | None = None  # the largest r_defl
    tolerance: float | None = None  # the smallest


@dataclass(frozen=True)
class Samples:
    """Where DEIM samples the nonlinear terms: at the states x0 + V q, each with its u and mu."""

    q: Array  # (samples, k)
    u: Array  # (samples, m)
    mu: Array  # (samples, parameters), in the order of the model's `mu`

    def __len__(self) -> int:
        return len(self.q)

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(self.q[rows], self.u[rows], self.mu[rows])

    @classmethod
    def at_defaults(cls, fom: Model, q: Array, u: Array) -> Self:
        """With the model's own parameter values."""
        return cls(q, u, np.tile(list(fom.mu.values()), (len(q), 1)))


@dataclass(frozen=True)
class Probes:
    """Training runs with other inputs, and the outputs that a good ROM gives for them."""

    runs: Array  # (probes,): the number of the training run whose mu and x0 each one has
    inputs: Array  # (probes, times, m)
    outputs: Array  # (probes, times, p)


@dataclass(frozen=True)
class Basis:
    """Ordered columns for x = x0 + V q: the ROM of order r takes the first r."""

    V: Array  # (n, k)
    singular_values: Array  # of the columns before deflation
    W: Array | None = None  # (n, k), for a Petrov-Galerkin projection
    samples: Samples | None = None
    target: Array | None = None  # (runs * times, p): the FOM's training outputs, if known,
    target_error: float = 0.0  # up to about this relative error
    units: Units | None = None  # if given, V is orthonormal, and is tested, in these units
    offset: Array | None = None  # the consistent x0 that stands for the model's, if E is singular
    keeps_order: bool = False  # the columns are not ordered by their singular values
    interpolates: bool = False  # it meets conditions that a repair would break
    probes: Probes | None = None
    # Bases to try where this one's ROM does badly, the safest last, by the words that say so.
    # They need only V, singular_values, W and samples.
    fallbacks: Mapping[str, "Basis"] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    points: Mapping[str, Array] = field(default_factory=dict)  # each collocation point's record
    extra: Mapping[str, Array] = field(default_factory=dict)

    @property
    def rank(self) -> int:
        return numerical_rank(self.singular_values)


def require_matrix_model(fom: Model, what: str) -> None:
    if not isinstance(fom, MatrixModel):
        raise UnsupportedError(
            f"{what} needs a MatrixModel, whose nonlinear terms are known point by point; "
            f"this model is a {type(fom).__name__}"
        )
