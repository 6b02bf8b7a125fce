"""The states, inputs and parameter values at which DEIM looks at a nonlinear term."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nlmm.arrays import Array
from nlmm.precision import EPS
from nlmm.roms.interface import Samples

_MOST_SEARCHED = 4096  # of the samples of all runs, for the most distinct ones
_SPREAD = 0.1  # of a perturbation, beside the size of what it perturbs


@dataclass(frozen=True)
class Design:
    """Samples, and how much each counts in a fit. Those of the training runs have weight 1."""

    samples: Samples
    weights: Array

    @classmethod
    def joined(cls, *groups: tuple[Samples, float]) -> Self:
        weights = [np.full(len(samples), weight) for samples, weight in groups]
        return cls(stacked([samples for samples, _ in groups]), np.concatenate(weights))


def stacked(groups: list[Samples]) -> Samples:
    return Samples(
        np.vstack([samples.q for samples in groups]),
        np.vstack([samples.u for samples in groups]),
        np.vstack([samples.mu for samples in groups]),
    )


def representatives(samples: Samples, count: int) -> Samples:
    """At most so many: half of them evenly spread, and the others far from all those before."""
    if len(samples) <= count:
        return samples
    samples = samples[_evenly(len(samples), _MOST_SEARCHED)]
    # The square root lets the small modes count too, without letting their noise decide.
    q = samples.q / _nonzero(np.sqrt(_sizes(samples.q) * _sizes(samples.q).max()))
    others = np.hstack([samples.u, samples.mu])
    points = np.hstack([q, (others - others.mean(axis=0)) / _nonzero(np.ptp(others, axis=0))])
    chosen = list(_evenly(len(points), count // 2))
    squares = np.einsum("ij,ij->i", points, points)
    distances = squares + (squares[chosen] - 2 * points @ points[chosen].T).min(axis=1)
    for _ in range(count - len(chosen)):
        farthest = int(distances.argmax())
        chosen.append(farthest)
        distances = np.minimum(
            distances, squares + squares[farthest] - 2 * points @ points[farthest]
        )
    return samples[np.unique(chosen)]


def perturbed(samples: Samples, count: int) -> Samples:
    """Samples near the given ones, moved in every mode, input and parameter.

    Other inputs excite the small modes far more than the training runs do, so those are moved by
    the geometric mean of their own size and the largest mode's. An input or a parameter that is
    constant moves by a part of its value, and by a part of 1 if that is zero.
    """
    random = np.random.default_rng(0)
    centres = samples[random.integers(len(samples), size=count)]

    def moved(values: Array, scales: Array) -> Array:
        return values + _SPREAD * scales * random.standard_normal(values.shape)

    def scales_of(values: Array) -> Array:
        ranges = np.ptp(values, axis=0)
        return _nonzero(np.where(ranges > 0, ranges, np.abs(values[0])))

    sizes = _sizes(samples.q)
    return Samples(
        moved(centres.q, np.sqrt(sizes * sizes.max())),
        moved(centres.u, scales_of(samples.u)),
        moved(centres.mu, scales_of(samples.mu)),
    )


def _evenly(total: int, count: int) -> Array:
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def _sizes(q: Array) -> Array:
    """The root mean square of each coordinate. One that is always zero still gets a size."""
    sizes = np.sqrt(np.mean(q**2, axis=0))
    return np.maximum(sizes, EPS * sizes.max())


def _nonzero(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1.0)
