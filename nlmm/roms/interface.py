"""What passes between the two halves of a method: options, traits, snapshots and the basis."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from nlmm import options
from nlmm.analysis.scaling import Scaling
from nlmm.analysis.validation import Trial
from nlmm.arrays import Array
from nlmm.errors import UnsupportedError
from nlmm.linalg.subspaces import numerical_rank
from nlmm.models.lift import Lift
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model


@dataclass(frozen=True, eq=False)
class Draft:
    """A ROM by which to judge a projection or an order, and the work that is put off until then."""

    rom: Model
    finish: Callable[[Sequence[Trial]], Model] | None = None  # takes the training trials


Builder = Callable[[int], Model | Draft]  # takes the order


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
    does_without_optional: bool = False  # it wants them only if they are there
    # Given its options: whether it may be handed the model with its fields scaled to one size.
    takes_scaled_model: Callable[[Any], bool] = always
    own_rom: str | None = None  # the only `rom` that makes sense of this basis
    estimates_errors: bool = False  # its rows get an error_estimate even beside a reference run
    takes_singular_mass: bool = False  # it copes with algebraic equations
    prefers_deim: bool = False  # a `kind` whose default `rom` is deim, where the model allows
    is_nested: bool = False  # a `rom` whose `leading_states` are its ROM of a lower order
    is_projection: bool = True  # a `rom` that projects the equations, and does not learn them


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
class Evidence:
    """What a `kind` has found out, beside its vectors."""

    target: Array | None = None  # (runs * times, p): the FOM's training outputs, if known,
    target_error: float = 0.0  # up to about this relative error
    probes: Probes | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    points: Mapping[str, Array] = field(default_factory=dict)  # each collocation point's record


@dataclass(frozen=True)
class Basis:
    """Ordered columns for x = x0 + V q: the ROM of order r takes the first r."""

    V: Array  # (n, k)
    singular_values: Array  # of the columns before deflation
    W: Array | None = None  # (n, k), for a Petrov-Galerkin projection
    samples: Samples | None = None
    scaling: Scaling = Scaling.ones(0)  # noqa: RUF009 (V is orthonormal in it; by default, ones)
    evidence: Evidence = field(default_factory=Evidence)
    offset: Array | None = None  # the consistent x0 that stands for the model's, if E is singular
    keeps_order: bool = False  # the columns are not ordered by their singular values
    projection: str = "two_sided"  # the name of the one that its own W makes
    interpolates: bool = False  # it meets conditions that a repair would break
    # Bases to try where this one's ROM does badly, the safest last, by the words that say so.
    # They need only V, singular_values, W and samples.
    fallbacks: Mapping[str, "Basis"] = field(default_factory=dict)
    extra: Mapping[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.scaling.states.size:
            object.__setattr__(self, "scaling", Scaling.ones(len(self.V)))

    @property
    def rank(self) -> int:
        return numerical_rank(self.singular_values)

    def sides(self, order: int) -> tuple[Array, Array]:
        """V and W of that order. Without a W of its own, the projection is Galerkin's."""
        V = np.ascontiguousarray(self.V[:, :order])
        return V, self.scaling.test_basis(V) if self.W is None else self.W[:, :order]

    def noting(self, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> Self:
        """With more sentences for the message of its ROMs."""
        known = self.evidence
        more = replace(known, notes=(*known.notes, *notes), warnings=(*known.warnings, *warnings))
        return replace(self, evidence=more)


def leading_states(rom: Model, order: int) -> Model:
    """The ROM on the first columns of its V and W, for no work of the FOM's size."""
    first = np.eye(rom.n_states)[:, :order]
    cut = rom.projected(first, first)
    if (lift := rom.lift) is not None:
        left = None if lift.left is None else lift.left[:, :order]
        cut.lift = Lift(lift.V[:, :order], lift.offset, left)
    return cut


def require_matrix_model(fom: Model, what: str) -> None:
    if not isinstance(fom, MatrixModel):
        raise UnsupportedError(
            f"{what} needs a MatrixModel, whose nonlinear terms are known point by point; "
            f"this model is a {type(fom).__name__}"
        )
