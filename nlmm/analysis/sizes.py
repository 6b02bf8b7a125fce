"""How far a model's states move before any run is known, and fields that were not declared."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nlmm.analysis.linearization import probed_jacobian
from nlmm.analysis.projections import OperatingPoint
from nlmm.analysis.scaling import field_labels, field_means, field_peaks
from nlmm.arrays import Array, Matrix
from nlmm.errors import NumericalError
from nlmm.linalg.pencil import Pencil
from nlmm.models.model import Model
from nlmm.precision import EPS
from nlmm.simulation.newton import Equation, Newton
from nlmm.simulation.runs import Training

_STEPS_A_RUN = 10  # the probe is one implicit step over this part of the training time
_LOOSE_NEWTON = 0.1  # only the sizes matter
_VERY_DIFFERENT = 1e3  # the ratio of two groups' sizes from which they are worth a notice
_JUMP = 1e2  # between coupled states: more than a mesh that resolves its field would show
_MOST_FIELDS = 6
_PENALTY = 1e6  # times the usual diagonal entry


def probed_sizes(fom: Model, training: Training | None = None) -> Array:
    """Each state's response to one long time step. A first guess, good to decades."""
    u = _peak_input(fom, training)
    point = replace(OperatingPoint.of(fom, training), model=fom, u=u)
    with np.errstate(all="ignore"):
        drive = Newton(fom).rhs(fom.x0, u)  # which is NaN if the model refuses this input
        try:
            rate = point.rates[0] * (_STEPS_A_RUN if training else 1)
            sizes = np.abs(Pencil(fom.E).factorize(point.J, rate).solve(drive))
            sizes = _with_nonlinear_response(fom, sizes, Equation(u, rate, fom.x0))
        except NumericalError:
            sizes = np.zeros(fom.n_states)
    for run in training.runs if training else ():
        sizes = np.fmax(sizes, np.abs(run.initial_state(fom) - fom.x0))
    return np.nan_to_num(sizes, posinf=0)


def _with_nonlinear_response(fom: Model, linear: Array, step: Equation) -> Array:
    """For the fields that no linearisation moves, as a temperature that friction raises."""
    labels = field_labels(fom)
    is_unmoved = field_means(linear, labels)[labels] == 0
    if fom.is_linear or not is_unmoved.any():
        return linear
    solution = Newton(fom, _LOOSE_NEWTON).solve(step, fom.x0)
    return np.where(is_unmoved & solution.converged, np.abs(solution.x - fom.x0), linear)


def _peak_input(fom: Model, training: Training | None) -> Array:
    if training is None:
        return np.ones(fom.n_inputs)
    inputs = training.inputs
    return inputs[np.abs(inputs).argmax(axis=0), np.arange(fom.n_inputs)]


def penalty_rows(J: Matrix) -> Array:
    """For each equation, whether it would drown most others in a sum over the rows."""
    diagonal = np.abs(J.diagonal())
    return diagonal > _PENALTY * np.median(diagonal[diagonal > 0] if diagonal.any() else 0)


@dataclass(frozen=True, eq=False)
class HiddenFields:
    """Groups of states whose sizes differ as those of different physical quantities do."""

    labels: Array
    ratio: float

    @property
    def notice(self) -> str:
        counts = np.bincount(self.labels).tolist()
        is_stacked = (np.diff(self.labels) >= 0).all()
        sort = "" if is_stacked else "sort the states by quantity (they seem to alternate) and "
        return (
            f"the states differ in size by a factor of {self.ratio:.0e}, but no fields are "
            f"declared: if they are different quantities, {sort}declare fields={counts}"
        )


def hidden_fields(fom: Model, sizes: Array, u: Array | None = None) -> HiddenFields | None:
    """A signal that fades along a mesh also spans decades, but not between coupled states."""
    if len(fom.fields) > 1 or fom.lift is not None:
        return None
    sizes = np.where(sizes > EPS * sizes.max(), sizes, 0)
    candidates = [
        labels for labels in _partitions(sizes) if _ratio(sizes, labels) > _VERY_DIFFERENT
    ]
    if not candidates:
        return None
    coupling = probed_jacobian(fom, fom.x0 + sizes, u).tocoo()
    sizes[penalty_rows(coupling)] = 0  # such a state is held in place, whatever its unit
    best, largest_jump = None, _JUMP
    for labels in candidates:  # the simplest come first, and stay unless another is far clearer
        ratio = _ratio(sizes, labels)
        jump = _jump(sizes, labels, coupling) if ratio > _VERY_DIFFERENT else 0.0
        if jump > largest_jump:
            best, largest_jump = HiddenFields(labels, ratio), 10 * jump
    return best


def _ratio(sizes: Array, labels: Array) -> float:
    """Of the largest group to the smallest, or 1 if a group does not move."""
    peaks = field_peaks(sizes, labels)
    return float(peaks.max() / peaks.min()) if peaks.all() else 1.0


def _partitions(sizes: Array) -> Iterator[Array]:
    """Equal blocks, alternating states, and a cut where neighbouring states differ the most."""
    n = len(sizes)
    for count in range(2, min(n, _MOST_FIELDS) + 1):
        if n % count == 0:
            yield np.arange(n) // (n // count)
            yield np.arange(n) % count
    moving = np.flatnonzero(sizes)
    if len(moving) > 1:
        cut = moving[1:][np.abs(np.diff(np.log(sizes[moving]))).argmax()]
        yield (np.arange(n) >= cut).astype(int)


def _jump(sizes: Array, labels: Array, coupling: Matrix) -> float:
    """The usual ratio between coupled states of groups that differ much."""
    rows, columns = coupling.nonzero()
    peaks = field_peaks(sizes, labels)
    ends = [peaks.argmin(), peaks.argmax()]
    if not (np.isin(labels[rows], ends) & (labels[rows] != labels[columns])).any():
        return _ratio(sizes, labels)  # they are not coupled at all
    ratios = peaks[labels[rows]] / peaks[labels[columns]]
    is_across = (np.maximum(ratios, 1 / ratios) > _JUMP) & (sizes[rows] > 0) & (sizes[columns] > 0)
    if not is_across.any():
        return 1.0
    steps = np.abs(np.log(sizes[rows[is_across]] / sizes[columns[is_across]]))
    return float(np.exp(np.median(steps)))
