"""The intermediate ROM: a projection onto a generous basis, which stands in for the FOM."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nlmm.arrays import Array
from nlmm.errors import DivergedError, Notice
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.roms import deim
from nlmm.roms.hyper_reduction.sampling import stacked
from nlmm.roms.interface import Samples
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run

# Interpolation takes a point for each sample. It repays its set-up, and the extra round that its
# error may cost, only if the terms have several times as many.
_POINTS_A_SAMPLE = 4
_JITTER = 1e-6  # small enough to probe the Jacobian, and far above rounding
_HUGE = 1e100  # a state beyond this has blown up, and its square would overflow
_MIXTURES = 24


@dataclass(frozen=True)
class IntermediateRun:
    q: Array  # (times reached, k)
    y: Array | None  # None if it diverged
    multipliers: Array | None = None  # (times, l), if the outputs have needed them

    @property
    def is_complete(self) -> bool:
        return self.y is not None

    @functools.cached_property
    def svd(self) -> tuple[Array, Array, Array]:
        return scipy.linalg.svd(self.q, full_matrices=False, lapack_driver="gesvd")

    @property
    def factor(self) -> Array:
        """At most k rows F with F^T F = q^T q."""
        _, sigma, right = self.svd
        return sigma[:, None] * right


def padded(q: Array, order: int) -> Array:
    """The same states in a space that has grown to this order."""
    return np.pad(q, ((0, 0), (0, order - q.shape[1])))


def row_factor(rows: Array) -> Array:
    """A triangular F with F^T F = rows^T rows, and no more rows than columns."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def simulate(rom: Model, run: Run, q0: Array) -> IntermediateRun:
    blocks: list[Array] = []
    try:
        with warnings.catch_warnings(action="ignore", category=Notice):
            y = integrate(rom, run, q0, sink=lambda _, block: blocks.append(block))
    except DivergedError:
        y = None
    q = np.vstack(blocks) if blocks else q0[None]
    is_sound = (np.abs(q) < _HUGE).all(axis=1)
    if not is_sound.all():
        return IntermediateRun(q[: max(1, is_sound.argmin())], None)
    return IntermediateRun(q, y)


def project(fom: Model, V: Array, W: Array, samples: Samples | None) -> Model:
    """The ROM on V and W. It is hyper-reduced at the samples, if any, where that is cheaper."""
    if samples is not None and is_worth_interpolating(fom, len(samples)):
        return deim.quick_rom(fom, V, W, samples)
    return fom.projected(V, W)


def is_worth_interpolating(fom: Model, n_samples: int) -> bool:
    """Whether hyper-reduction makes a run cheaper. A Galerkin step evaluates every point."""
    if fom.is_linear or not deim.is_possible(fom):
        return False
    if not isinstance(fom, MatrixModel):
        return fom.n_states > _POINTS_A_SAMPLE * n_samples
    exact = sum(term.n_points * len(term.arguments) for term in fom.terms)
    interpolated = sum(min(term.n_points, n_samples) * len(term.arguments) for term in fom.terms)
    return exact > _POINTS_A_SAMPLE * interpolated


def with_jitter(samples: Samples, each: int = 1) -> Samples:
    """Add slightly moved samples, `each` for a coordinate, to show the Jacobian in all directions.

    Without them interpolation errs most on the newest vectors, and enrichment stalls.
    """
    order = samples.q.shape[1]
    count = each * order
    again = samples[np.arange(count) * len(samples) // count]
    jitter = np.random.default_rng(order).standard_normal((count, order))
    moved = again.q + _JITTER * np.abs(samples.q).max() * jitter
    return joined([samples, Samples(moved, again.u, again.mu)], order)


def joined(parts: Sequence[Samples], order: int) -> Samples:
    return stacked([Samples(padded(part.q, order), part.u, part.mu) for part in parts])


def sample_times(run: IntermediateRun, count: int, phase: float = 0.0) -> Array:
    """Indices after the start of a run: half where its states differ most, half evenly spread."""
    last = len(run.q) - 1
    half = count // 2
    distinct = most_distinct(run.svd[0], half)
    even = (np.arange(half) + 1 - phase) * last / half
    return np.unique(np.concatenate([distinct, even.astype(int)]).clip(min(1, last)))


def most_distinct(modes: Array, count: int) -> Array:
    """The rows that interpolate the first `count` of these orthonormal columns best."""
    leading = modes[:, :count]
    return scipy.linalg.qr(leading.T, mode="r", pivoting=True)[1][: leading.shape[1]]


def mixtures(samples: Samples) -> Samples:
    """Add states between rest and the given ones, to sample at before there is any run."""
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.full(len(samples) + 1, 0.5), _MIXTURES)[:, 1:]
    nearest = samples[weights.argmax(axis=1)]
    mixed = Samples(weights @ samples.q, nearest.u, nearest.mu)
    return joined([samples, mixed], samples.q.shape[1])
