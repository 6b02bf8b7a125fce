"""What passes between the two halves of a method: options, snapshots and the basis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nlmm import options
from nlmm.errors import UnsupportedError
from nlmm.models.arrays import Array
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.solvers.subspaces import numerical_rank, row_blocks

Builder = Callable[[int], Model]  # the ROM of an order; work common to all orders is done before


class Options(options.Options):
    """The options of a method. What it overrides below tells the plan how to treat the method."""

    def check(self, fom: Model) -> None:
        """Raise InputError if the options do not fit this model. Runs before any job."""

    def _wants_optional(self, fom: Model) -> bool:
        """Whether the function's arguments that default to None are wanted for this model."""
        return False

    def _has_own_order(self) -> bool:
        """Whether cutting the basis would destroy it, so that `r_defl` must be `full`."""
        return False

    @classmethod
    def _own_rom(cls) -> str | None:
        """The only `rom` that makes sense of this basis, if there is one."""
        return None

    def _estimates_errors(self) -> bool:
        """Whether its rows get an `error_estimate` even where there is a reference run."""
        return False


@dataclass(frozen=True)
class Snapshots:
    """The FOM's run on the training input. Index `states` for the part that you need."""

    times: Array  # (times,)
    inputs: Array  # (times, m)
    outputs: Array  # (times, p)
    states: Any  # (times, n); read from its store piece by piece if it is large

    def coordinates(self, V: Array, x0: Array) -> Array:
        """The q, shape (times, k), whose x0 + V q are nearest to the states."""
        tested = sum((self.states[:, rows] - x0[rows]) @ V[rows] for rows in row_blocks(len(V)))
        return np.linalg.lstsq(V.T @ V, np.transpose(tested))[0].T


@dataclass(frozen=True)
class Basis:
    """Ordered columns for x = x0 + V q: the ROM of order r takes the first r."""

    V: Array  # (n, k)
    singular_values: Array  # of the columns before deflation
    W: Array | None = None  # (n, k), for a Petrov-Galerkin projection
    samples: Array | None = None  # (s, k): the q at which DEIM samples the nonlinear terms
    sample_inputs: Array | None = None  # (s, m)
    target: Array | None = None  # (times, p): the FOM's outputs for the training input, if known,
    target_error: float = 0.0  # up to about this relative error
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
