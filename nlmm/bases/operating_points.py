"""The linear models that `krylov` and `irka` reduce: one for each parameter point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nlmm.analysis.linearization import linearize
from nlmm.arrays import Array
from nlmm.errors import UnsupportedError, context
from nlmm.linalg.solver import EPS
from nlmm.linalg.subspaces import gram_schmidt
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Many, Real
from nlmm.roms import interface
from nlmm.simulation.runs import Case

_AT_REST = 1e3 * EPS  # f(x0, 0) beside its own terms, below which it is their rounding


class Options(interface.Options):
    mu: Many[dict[str, Real]] | None = None
    """Parameter points, each a mapping. By default the training runs', or else the model's own."""

    def check(self, fom: Model) -> None:
        for index, values in enumerate(self.mu or ()):
            with context(f"parameter point {index + 1}"):
                fom.at(values)


@dataclass(frozen=True)
class OperatingPoint:
    lti: MatrixModel
    starts: Array  # (n, k): orthonormal columns that span the runs' initial states less x0
    drift: Array  # (n, 0) or (n, 1): f(x0, 0), unless the model is at rest

    @property
    def hidden_inputs(self) -> Array:
        """Columns that act as B's do: the drift as under a step, and E starts as under impulses."""
        return np.hstack([self.drift, self.lti.E @ self.starts])


def operating_points(
    fom: Model, options: Options, cases: Sequence[Case]
) -> Iterator[OperatingPoint]:
    """One at a time, since each holds matrices of the full order."""
    deviations: dict[tuple[float, ...], list[Array]] = {}  # of the initial states, by mu
    for case in cases:
        for values in options.mu or [dict(case.mu)]:
            at_point = deviations.setdefault(tuple((fom.mu | values).values()), [])
            if case.x0 is not None:
                at_point.append(case.x0 - fom.x0)
    is_moved = False
    for key, columns in deviations.items():
        lti = linearize(fom.at(dict(zip(fom.mu, key, strict=True))))
        starts = gram_schmidt(np.reshape(columns, (len(columns), fom.n_states)).T)[0]
        point = OperatingPoint(lti, starts, _drift(lti, fom.x0))
        if abs(lti.B).sum() or point.hidden_inputs.any():
            is_moved = True
            yield point
    if not is_moved:
        raise UnsupportedError(
            "nothing moves the linearised model: no input acts on it, and it starts at rest. "
            "Give it an x0, or use a method that takes the nonlinear terms in, such as auto_nlmm"
        )


def notes_on(fom: Model, points: int) -> tuple[str, ...]:
    notes = []
    if not fom.is_linear:
        notes.append("from the linearisation at the initial state")
    if points > 1:
        notes.append(f"from {points} parameter points")
    return tuple(notes)


def _drift(lti: MatrixModel, x0: Array) -> Array:
    terms = abs(lti.A) @ np.abs(x0)
    if (np.abs(lti.constant) <= _AT_REST * terms).all():
        return np.zeros((lti.n_states, 0))
    return lti.constant[:, None]
