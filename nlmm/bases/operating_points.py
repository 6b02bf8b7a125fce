"""Parameter points, and the linear model that stands for the FOM at each of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nlmm.analysis.linearization import linearize, rounding_of_rhs
from nlmm.arrays import Array
from nlmm.errors import InputError, UnsupportedError, context
from nlmm.linalg.subspaces import gram_schmidt
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Many, Real
from nlmm.roms import interface
from nlmm.simulation.runs import Case


class Options(interface.Options):
    mu: Many[dict[str, Real]] | None = None
    """Parameter points, each a mapping. By default the training runs', or else the model's own."""

    def check(self, fom: Model) -> None:
        for index, values in enumerate(self.mu or ()):
            with context(f"parameter point {index + 1}"):
                fom.at(values)


class LinearizingOptions(Options):
    """For a method that sees only the linearisation of a nonlinear model."""

    operating_input: Many[Real] | None = None
    """The values of the inputs at which a nonlinear model is linearised. By default zero."""

    def check(self, fom: Model) -> None:
        super().check(fom)
        if self.operating_input and len(self.operating_input) != fom.n_inputs:
            raise InputError(f"operating_input: it needs {fom.n_inputs} values, one for each input")


@dataclass(frozen=True)
class LinearizedPoint:
    lti: MatrixModel
    starts: Array  # (n, k): orthonormal columns that span the runs' initial states less x0
    drift: Array  # (n, 0) or (n, 1): f at x0 and the operating input, unless the model is at rest

    @property
    def acting_inputs(self) -> Array:
        """Whether each input has an effect on the linear model."""
        return abs(self.lti.B).sum(axis=0) > 0

    @property
    def hidden_inputs(self) -> Array:
        """Columns that act as B's do: the drift as under a step, and E starts as under impulses."""
        return np.hstack([self.drift, self.lti.E @ self.starts])


def operating_points(
    fom: Model, options: Options, cases: Sequence[Case], inputs: Sequence[float] | None = None
) -> Iterator[LinearizedPoint]:
    """One at a time, since each holds matrices of the full order."""
    deviations: dict[tuple[float, ...], list[Array]] = {}  # of the initial states, by mu
    for case in cases:
        for values in options.mu or [dict(case.mu)]:
            at_point = deviations.setdefault(tuple((fom.mu | values).values()), [])
            if case.x0 is not None:
                at_point.append(case.x0 - fom.x0)
    u = None if inputs is None else np.array(inputs)
    is_moved = False
    for key, columns in deviations.items():
        lti = linearize(fom.at(dict(zip(fom.mu, key, strict=True))), u=u)
        starts = gram_schmidt(np.reshape(columns, (len(columns), fom.n_states)).T)[0]
        point = LinearizedPoint(lti, starts, _drift(lti, fom.x0))
        if point.acting_inputs.any() or point.hidden_inputs.any():
            is_moved = True
            yield point
    if not is_moved:
        raise UnsupportedError(
            "nothing moves the linearised model: no input acts on it, and it starts at rest. "
            "Give it an x0 or an operating_input, "
            "or use a method that takes the nonlinear terms in, such as auto_nlmm"
        )


def notes_on(fom: Model, acting: Sequence[Array]) -> tuple[str, ...]:
    """What to say of a basis, given the `acting_inputs` of each of its points."""
    notes = []
    if not fom.is_linear:
        notes.append("from the linearisation at the initial state")
        idle = np.array(fom.input_names)[~np.any(acting, axis=0)]
        if idle.size:
            notes.append(f"there {', '.join(idle)} has no effect: see the option operating_input")
    if len(acting) > 1:
        notes.append(f"from {len(acting)} parameter points")
    return tuple(notes)


def _drift(lti: MatrixModel, x0: Array) -> Array:
    if (np.abs(lti.constant) <= rounding_of_rhs(lti.A, x0)).all():
        return np.zeros((lti.n_states, 0))
    return lti.constant[:, None]
