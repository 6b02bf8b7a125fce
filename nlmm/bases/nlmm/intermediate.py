"""The intermediate ROM: a projection onto a generous space, which stands in for the FOM."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nlmm.arrays import Array, dense
from nlmm.bases.nlmm.forms import Form, cheapest_form
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.space import Space
from nlmm.errors import DivergedError, Notice
from nlmm.models.black_box import ProjectedModel
from nlmm.models.lift import Lift
from nlmm.models.model import Model
from nlmm.roms import deim
from nlmm.roms.hyper_reduction.sampling import stacked
from nlmm.roms.interface import Samples
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run

_JITTER = 1e-6  # small enough to probe the Jacobian, and far above rounding
_HUGE = 1e100  # a state beyond this has blown up, and its square would overflow


@dataclass(frozen=True, eq=False)
class IntermediateRun:
    q: Array  # (times reached, order)
    y: Array | None  # None if it diverged

    @functools.cached_property
    def svd(self) -> tuple[Array, Array, Array]:
        return scipy.linalg.svd(self.q, full_matrices=False, lapack_driver="gesvd")

    @property
    def factor(self) -> Array:
        """At most `order` rows F with F^T F = q^T q."""
        _, sigma, right = self.svd
        return sigma[:, None] * right


@dataclass(frozen=True, eq=False)
class IntermediateRom:
    space: Space
    model: Model
    form: Form

    @property
    def is_interpolated(self) -> bool:
        return self.form is Form.INTERPOLATED


def project(fom: Model, space: Space, samples: Samples | None, jitters: int = 1) -> IntermediateRom:
    """The ROM of the space. It is hyper-reduced at the samples, if any, where that is cheaper."""
    samples = samples and _with_jitter(samples, jitters)
    form = cheapest_form(fom, space.order, len(samples) if samples else np.inf)
    if samples and form is Form.INTERPOLATED:
        model = deim.quick_rom(fom, space.V, space.W, samples)
    elif form is Form.LIFTED:
        model = ProjectedModel(fom, space.V, space.W)
    else:
        model = fom.projected(space.V, space.W)
    model.lift = Lift(space.V, fom.x0)  # the projection's own would hold one more matrix like V
    return IntermediateRom(space, model, form)


def simulate(rom: Model, run: Run, q0: Array) -> IntermediateRun:
    """A step that Newton's method cannot take ends the run: more vectors are a cheaper cure."""
    blocks: list[Array] = []
    try:
        with warnings.catch_warnings(action="ignore", category=Notice):
            y = integrate(rom, run, q0, sink=lambda _, block: blocks.append(block), rescue=False)
    except DivergedError:
        y = None
    q = np.vstack(blocks) if blocks else q0[None]
    is_sound = (np.abs(q) < _HUGE).all(axis=1)
    if not is_sound.all():
        return IntermediateRun(q[: max(1, is_sound.argmin())], None)
    # q0 is consistent in the FOM. A ROM whose index the projection has blurred would move it.
    q[0] = q0
    if y is not None:
        y[0] = rom.at(run.mu).output(q0, run.inputs[0])
    return IntermediateRun(q, y)


def poles(rom: Model, q: Array, u: Array, near: float) -> Array:
    """Of the ROM's linearisation at q. Inverting about `near` copes with a singular E."""
    E = dense(rom.E)
    try:
        inverted = np.linalg.eigvals(np.linalg.solve(near * E - dense(rom.jacobian(q, u)), E))
    except np.linalg.LinAlgError:
        return np.zeros(0)
    return near - 1 / inverted[inverted != 0]


def padded(q: Array, order: int) -> Array:
    """The same states in a space that has grown to this order."""
    return np.pad(q, ((0, 0), (0, order - q.shape[1])))


def row_factor(rows: Array) -> Array:
    """A triangular F with F^T F = rows^T rows, and no more rows than columns."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def sample_times(reduced: IntermediateRun, count: int | None = None) -> Array:
    """Indices after the start of a run: half where its states differ most, half evenly spread."""
    order = reduced.q.shape[1]
    if reduced.y is None:  # its last fifth shows the blow-up, and not its cause
        reduced = IntermediateRun(reduced.q[: max(2, 4 * len(reduced.q) // 5)], None)
    last = len(reduced.q) - 1
    half = (count or sample_count(order)) // 2
    # Each order has its own times, so that no error can hide between them for good.
    phase = np.random.default_rng(order).random()
    even = (np.arange(half) + 1 - phase) * last / half
    distinct = _most_distinct(reduced.svd[0], half)
    return np.unique(np.concatenate([distinct, even.astype(int)]).clip(min(1, last)))


def samples_of(fom: Model, run: Run, reduced: IntermediateRun) -> Samples:
    """Where to interpolate the nonlinear terms for this run."""
    at = sample_times(reduced)
    return Samples.at_defaults(fom.at(run.mu), reduced.q[at], run.inputs[np.maximum(at, 1)])


def selected(parts: Sequence[Samples], order: int) -> Samples:
    """The samples of all runs, or as many of the most distinct as two runs would have."""
    samples = _joined(parts, order)
    count = sample_count(order)
    if len(samples) <= 2 * count:
        return samples
    modes = np.linalg.svd(samples.q, full_matrices=False)[0]
    spread = np.arange(count) * len(samples) // count
    return samples[np.union1d(_most_distinct(modes, count), spread)]


def mixtures(samples: Samples) -> Samples:
    """Add states between rest and the given ones, to sample at before there is any run."""
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.full(len(samples) + 1, 0.5), SETTINGS.samples // 2)[:, 1:]
    nearest = samples[weights.argmax(axis=1)]
    return stacked([samples, Samples(weights @ samples.q, nearest.u, nearest.mu)])


def sample_count(order: int) -> int:
    return max(SETTINGS.samples, order // 2)


def _with_jitter(samples: Samples, each: int) -> Samples:
    """Add slightly moved samples, `each` for a coordinate, to show the Jacobian in all directions.

    Without them interpolation errs most on the newest vectors, and enrichment stalls.
    """
    order = samples.q.shape[1]
    count = each * order
    again = samples[np.arange(count) * len(samples) // count]
    jitter = np.random.default_rng(order).standard_normal((count, order))
    moved = again.q + _JITTER * np.abs(samples.q).max() * jitter
    return stacked([samples, Samples(moved, again.u, again.mu)])


def _joined(parts: Sequence[Samples], order: int) -> Samples:
    return stacked([Samples(padded(part.q, order), part.u, part.mu) for part in parts])


def _most_distinct(modes: Array, count: int) -> Array:
    """The rows that interpolate the first `count` of these orthonormal columns best."""
    leading = modes[:, :count]
    return scipy.linalg.qr(leading.T, mode="r", pivoting=True)[1][: leading.shape[1]]
