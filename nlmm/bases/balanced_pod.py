"""Balanced POD: balance the empirical Gramians of primal and adjoint snapshots.

A linear model gives its impulse responses, and the singular values are its Hankel singular
values. A nonlinear one gives its training run, and the adjoint along that run.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from nlmm.analysis.linearization import linearize
from nlmm.analysis.spectrum import frequency_range
from nlmm.analysis.transfer import Resolvent
from nlmm.arrays import Array, dense
from nlmm.cost import count
from nlmm.errors import NumericalError
from nlmm.linalg.pencil import Factorization, Pencil
from nlmm.linalg.subspaces import numerical_rank, svd
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.options import Count
from nlmm.roms import interface
from nlmm.roms.interface import Basis, Traits
from nlmm.roms.snapshots import Snapshots


class Options(interface.Options):
    adjoint_runs: Count = 4
    """For a nonlinear model: at how many times an adjoint run starts, for each output."""
    max_steps: Count = 50_000
    """For a linear model: the most steps that an impulse response may take to die away."""


TRAITS = Traits(wants_optional=lambda _, fom: not fom.is_linear)


def basis(fom: Model, options: Options, snapshots: Snapshots | None = None) -> Basis:
    if snapshots is None:
        lti = linearize(fom)
        low, high = frequency_range(lti)
        rates = np.geomspace(high, low, min(12, 2 + int(np.log(high / low))))
        steps = list(zip(rates, map(Resolvent(lti), rates), strict=True))
        X, Y = (_factor(_impulse(lti, steps, side, options.max_steps)) for side in (False, True))
    else:
        dt = snapshots.times[1]
        X = _factor(
            np.sqrt(dt) * (snapshots.states[k : k + 64] - fom.x0).T
            for k in range(0, len(snapshots.times), 64)
        )
        Y = _factor(_adjoint(fom, snapshots, options.adjoint_runs))
    left, sigma, right = scipy.linalg.svd(Y.T @ (fom.E @ X), full_matrices=False)
    rank = numerical_rank(sigma, 1e-15)
    if not rank:
        raise NumericalError("no state is both reached by the input and seen in the output")
    # Any bases of these nested spaces give the same ROMs, and orthonormal ones are the safest.
    V, W = np.linalg.qr(X @ right[:rank].T)[0], np.linalg.qr(Y @ left[:, :rank])[0]
    if snapshots is None:
        return Basis(V, sigma, W)
    return Basis(V, sigma, W, snapshots.samples(fom, snapshots.coordinates(V, fom.x0)))


def _factor(blocks: Iterator[Array]) -> Array:
    """A slim Z whose Z Z^T is the sum of all block @ block.T."""
    kept: list[Array] = []
    for block in itertools.chain(blocks, [None]):
        kept += [] if block is None else [block]
        if block is None or sum(part.shape[1] for part in kept[1:]) >= 256:
            Z = np.hstack(kept)
            U, sigma, _ = svd(Z.__getitem__, len(Z), lambda s: max(1, numerical_rank(s, 1e-15)))
            kept = [U * sigma[: U.shape[1]]]
    return kept[0]


def _impulse(
    lti: MatrixModel, steps: list[tuple[float, Factorization]], adjoint: bool, limit: int
) -> Iterator[Array]:
    """Weighted midpoints of the trapezoidal rule, whose sum is the Gramian for any step sizes.

    Implicit Euler would damp the response. The steps 2 / rate cycle through all time scales.
    """
    E, remaining = (lti.E.T, dense(lti.C).T) if adjoint else (lti.E, dense(lti.B))
    if lti.constant.any() and not adjoint:
        remaining = np.column_stack([remaining, lti.constant])
    start = np.abs(remaining).max()
    for rate, factor in itertools.islice(itertools.cycle(steps), limit):
        midpoint = factor.solve(remaining, transpose=adjoint)
        remaining = remaining - 2 * rate * (E @ midpoint)
        count(lti.n_states, fom_steps=remaining.shape[1])
        yield np.sqrt(2 * rate) * midpoint
        if np.abs(remaining).max() <= 1e-9 * start:
            return
        if not np.abs(remaining).max() <= 1e12 * start:
            break
    raise NumericalError("the impulse response does not die away: is the model stable and damped?")


def _adjoint(fom: Model, snapshots: Snapshots, runs: int) -> Iterator[Array]:
    """Backwards along the run by implicit Euler, with each output weighted by its size."""
    last, dt, pencil = len(snapshots.times) - 1, snapshots.times[1], Pencil(fom.E)
    starts = set(np.linspace(last, 0, runs, endpoint=False).astype(int))
    sizes = np.abs(snapshots.outputs).max(axis=0)
    adjoints, linearised_at, reach = np.zeros((fom.n_states, 0)), None, 0.0
    for k in range(last, 0, -1):
        x, u = snapshots.states[k], snapshots.inputs[k]
        reach = max(reach, float(np.abs(x - fom.x0).max()))
        if linearised_at is None or np.abs(x - linearised_at).max() > 0.03 * reach:
            factor, linearised_at = pencil.factorize(fom.jacobian(x, u), 1 / dt), x
        right_side = fom.E.T @ adjoints
        if k in starts:
            C = dense(linearize(fom, x, u).C)
            right_side = np.hstack([right_side, C.T / np.where(sizes > 0, sizes, 1)])
        adjoints = factor.solve(right_side / dt, transpose=True)
        count(fom.n_states, fom_steps=adjoints.shape[1])
        yield np.sqrt(dt / len(starts)) * adjoints
