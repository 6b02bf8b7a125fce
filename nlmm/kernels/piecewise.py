"""A blend of linear pieces, and the `System` by which the compiled time loop steps it.

Piece i is the matrix that takes (x, u, 1) to (f, y). Its weight is exp(-sharpness * distance /
smallest distance), with the distance from x to its centre, and the weights are scaled to sum to 1.
"""

from typing import NamedTuple

import numpy as np

from nlmm.kernels import dense
from nlmm.kernels.compiling import kernel
from nlmm.kernels.gauge import Gauge
from nlmm.kernels.pointwise import Floats, Indices
from nlmm.kernels.system import MAY_BE_ROUNDING

_NEGLIGIBLE = 40.0  # a weight of exp(-40) beside the nearest piece's is below rounding
_AT_CENTRE = 1e-150  # added to each distance, so that none is zero


class Blend(NamedTuple):
    centres: Floats  # (pieces, r)
    pieces: Floats  # (pieces, r + p, r + m + 1)
    sharpness: float


@kernel
def _weights(blend: Blend, x: Floats) -> tuple[Floats, Floats]:
    """Each piece's weight, and the distance to its centre."""
    centres = blend.centres
    distances = np.empty(len(centres))
    smallest = np.inf
    for piece in range(len(centres)):
        square = 0.0
        for j in range(len(x)):
            square += (x[j] - centres[piece, j]) ** 2
        distances[piece] = np.sqrt(square) + _AT_CENTRE
        smallest = min(smallest, distances[piece])
    weights = np.zeros(len(centres))
    total = 0.0
    for piece in range(len(centres)):
        exponent = blend.sharpness * (distances[piece] / smallest - 1)
        if not exponent > _NEGLIGIBLE:  # so that NaN is passed on
            weights[piece] = np.exp(-exponent)
            total += weights[piece]
    for piece in range(len(centres)):
        weights[piece] /= total
    return weights, distances


@kernel
def _row_value(pieces: Floats, piece: int, row: int, x: Floats, u: Floats) -> float:
    entries = pieces[piece, row]
    value = entries[len(x) + len(u)]
    for j in range(len(x)):
        value += entries[j] * x[j]
    for j in range(len(u)):
        value += entries[len(x) + j] * u[j]
    return value


@kernel
def evaluate(blend: Blend, x: Floats, u: Floats, first: int, out: Floats) -> None:
    """Fill `out` with the rows of (f, y) from `first` on."""
    weights, _ = _weights(blend, x)
    for row in range(len(out)):
        out[row] = 0.0
    for piece in range(len(weights)):
        if weights[piece] != 0:
            for row in range(len(out)):
                out[row] += weights[piece] * _row_value(blend.pieces, piece, first + row, x, u)


@kernel
def evaluate_outputs(blend: Blend, states: Floats, inputs: Floats, out: Floats) -> None:
    for k in range(len(states)):
        evaluate(blend, states[k], inputs[k], states.shape[1], out[k])


@kernel
def differentiate(blend: Blend, x: Floats, u: Floats, J: Floats) -> None:
    """J = df/dx, with the slopes of the weights."""
    centres, pieces, r = blend.centres, blend.pieces, len(x)
    weights, distances = _weights(blend, x)
    nearest = np.argmin(distances)
    f = np.empty(r)
    evaluate(blend, x, u, 0, f)
    of_exponent = np.empty(r)
    J[:] = 0.0
    for piece in range(len(weights)):
        if weights[piece] == 0:
            continue
        ratio = distances[piece] / distances[nearest]
        for j in range(r):
            own = (x[j] - centres[piece, j]) / distances[piece] ** 2
            least = (x[j] - centres[nearest, j]) / distances[nearest] ** 2
            of_exponent[j] = 0.0 if piece == nearest else blend.sharpness * ratio * (own - least)
        for row in range(r):
            excess = _row_value(pieces, piece, row, x, u) - f[row]
            for j in range(r):
                J[row, j] += weights[piece] * (pieces[piece, row, j] - excess * of_exponent[j])


class PiecewiseSystem(NamedTuple):
    gauge: Gauge
    keep: float
    blend: Blend
    E: Floats
    x: Floats  # the state and the input of the last residual
    u: Floats
    factor: Floats
    order: Indices
    row_scales: Floats
    scratch: Floats

    def is_at_rounding(self, size: float) -> bool:
        return size <= MAY_BE_ROUNDING

    def rhs(self, x: Floats, u: Floats, out: Floats) -> None:
        for i in range(len(x)):
            self.x[i] = x[i]
        for i in range(len(u)):
            self.u[i] = u[i]
        evaluate(self.blend, x, u, 0, out)

    def mass(self, v: Floats, out: Floats) -> None:
        dense.multiply(self.E, v, out)

    def factorize(self, shift: float) -> None:
        J = self.factor
        differentiate(self.blend, self.x, self.u, J)
        dense.factorize_pencil(
            self.E, J, shift, self.gauge, self.row_scales, self.order, self.scratch
        )

    def solve(self, b: Floats, out: Floats) -> None:
        dense.solve_dense(self.factor, self.order, self.row_scales, b, out)
