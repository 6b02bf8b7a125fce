"""A MatrixModel, dense or banded, as a `System` for the compiled time loop.

The parts from `gather` to `work` are those of `nlmm.kernels.layout`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nlmm.kernels import dense, pointwise
from nlmm.kernels.banded import factorize_band, substitute
from nlmm.kernels.compiling import kernel, subroutine
from nlmm.kernels.gauge import Gauge
from nlmm.kernels.pointwise import Csr, Floats, Indices
from nlmm.kernels.scaling import balance
from nlmm.kernels.system import MAY_BE_ROUNDING

Program = NDArray[np.uint64]


@subroutine
def _load(work: Floats, x: Floats, u: Floats) -> None:
    for i in range(len(x)):
        work[i] = x[i]
    for i in range(len(u)):
        work[len(x) + i] = u[i]


class DenseSystem(NamedTuple):
    """What Galerkin and DEIM ROMs are. The gauge's couplings must have a full pattern."""

    gauge: Gauge
    keep: float
    gather: Floats
    scatter: Floats
    values: Program
    slopes: Program
    blocks: Indices
    products: int
    work: Floats
    E: Floats
    factor: Floats
    order: Indices
    row_scales: Floats
    scratch: Floats

    def is_at_rounding(self, size: float) -> bool:
        return size <= MAY_BE_ROUNDING

    def rhs(self, x: Floats, u: Floats, out: Floats) -> None:
        work = self.work
        _load(work, x, u)
        dense.multiply(self.gather, work, work[len(work) - len(self.gather) :])
        pointwise.run(self.values, work)
        dense.multiply(self.scatter, work, out)

    def mass(self, v: Floats, out: Floats) -> None:
        dense.multiply(self.E, v, out)

    def factorize(self, shift: float) -> None:
        J = self.factor
        pointwise.run(self.slopes, self.work)
        _dense_jacobian(self.gather, self.scatter, self.blocks, self.products, self.work, J)
        dense.factorize_pencil(
            self.E, J, shift, self.gauge, self.row_scales, self.order, self.scratch
        )

    def solve(self, b: Floats, out: Floats) -> None:
        dense.solve_dense(self.factor, self.order, self.row_scales, b, out)


@kernel
def _dense_jacobian(
    gather: Floats, scatter: Floats, blocks: Indices, products: int, work: Floats, J: Floats
) -> None:
    """df/dx at the state and the slopes in `work`."""
    n, slopes_at = scatter.shape
    weighted = np.zeros((n, len(gather)))
    for block in range(len(blocks)):
        column, row = np.uint64(blocks[block, 0]), np.uint64(blocks[block, 1])
        first_slope = np.uint64(slopes_at) + row
        for i in range(n):
            for k in range(np.uint64(blocks[block, 2])):
                weighted[i, row + k] = scatter[i, column + k] * work[first_slope + k]
    nonlinear = np.dot(weighted, gather)
    for i in range(n):
        for j in range(n):
            J[i, j] = scatter[i, j] + nonlinear[i, j]
    if products == slopes_at:
        return
    for i in range(n):
        column = np.uint64(products)  # that of x[j] * x[j]; those of x[j] * x[k] follow
        for j in range(np.uint64(n)):
            total = 0.0
            for k in range(np.uint64(n) - j):
                total += scatter[i, column + k] * work[j + k]
                J[i, j + k] += scatter[i, column + k] * work[j]
            J[i, j] += total
            column += np.uint64(n) - j


class BandedSystem(NamedTuple):
    """A chain or a 1-D mesh. The gauge's couplings have the joint pattern of E and J."""

    gauge: Gauge
    keep: float
    gather: Csr
    scatter: Csr
    values: Program
    slopes: Program
    work: Floats
    E: Csr
    mass_entries: Floats  # E on the joint pattern
    linear_entries: Floats  # A on the joint pattern
    spread: Csr  # takes `work` to the rest of J on the joint pattern
    places: Indices  # of the joint pattern's entries in the flattened band
    lower: int
    order: Indices  # of the states in the band
    band: Floats
    pivots: NDArray[np.int32]
    row_scales: Floats
    entries: Floats  # of shift E - J, on the joint pattern
    scratch: Floats
    padded: Floats  # for `substitute`

    def is_at_rounding(self, size: float) -> bool:
        return size <= MAY_BE_ROUNDING

    def rhs(self, x: Floats, u: Floats, out: Floats) -> None:
        work = self.work
        _load(work, x, u)
        pointwise.multiply(self.gather, work, work[len(work) - (len(self.gather[0]) - 1) :])
        pointwise.run(self.values, work)
        pointwise.multiply(self.scatter, work, out)

    def mass(self, v: Floats, out: Floats) -> None:
        pointwise.multiply(self.E, v, out)

    def factorize(self, shift: float) -> None:
        starts, columns, couplings = self.gauge.couplings
        mass, linear, entries = self.mass_entries, self.linear_entries, self.entries
        pointwise.run(self.slopes, self.work)
        pointwise.multiply(self.spread, self.work, entries)
        for k in range(len(entries)):
            slope = linear[k] + entries[k]
            couplings[k] = abs(shift * mass[k]) + abs(slope)
            entries[k] = shift * mass[k] - slope
        balance(self.gauge.couplings, self.row_scales, self.scratch)
        band = self.band.reshape(-1)
        for k in range(len(band)):
            band[k] = 0.0
        for row in range(len(self.order)):
            for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                band[np.uint64(self.places[k])] = self.row_scales[row] * entries[k]
                if columns[k] == row:
                    self.gauge.diagonal[row] = couplings[k]
        factorize_band(self.band, self.pivots, self.lower)

    def solve(self, b: Floats, out: Floats) -> None:
        for i in range(len(b)):
            out[i] = self.row_scales[i] * b[i]
        substitute(self.band, self.pivots, self.lower, self.order, out, self.padded)
