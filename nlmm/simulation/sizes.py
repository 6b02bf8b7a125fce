"""Unit-free norms for the Python loops. `nlmm.kernels.gauge` says how a state gets its size."""

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, Matrix, plain
from nlmm.kernels import gauge
from nlmm.kernels.iteration import is_stuck
from nlmm.kernels.layout import raw_csr
from nlmm.linalg.pattern import full_indices
from nlmm.models.model import Model


def _real(x: Array) -> Array:
    return plain(np.abs(x) if x.dtype.kind == "c" else x)


class Sizes:
    """The sizes of a model's states, real or complex."""

    def __init__(self, model: Model) -> None:
        self.gauge = gauge.new_gauge(plain(model.x0))
        self._E = model.E
        self._mass: Matrix = None  # |E|, once it is needed

    def couple(self, J: Matrix, shift: complex) -> None:
        """Take the couplings between the states from shift E - J."""
        if self._mass is None:
            self._mass = abs(self._E)
        couplings = abs(J) + abs(shift) * self._mass
        if sp.issparse(couplings):
            entries = raw_csr(sp.csr_array(couplings))
        else:
            entries = *full_indices(len(couplings)), plain(couplings).ravel()
        self.gauge = self.gauge._replace(couplings=entries, diagonal=plain(couplings.diagonal()))
        self._forget_weights()

    def measure(self, change: Array, x: Array) -> float:
        """The largest entry of `change`, relative to the sizes at x. NaN if x is not finite."""
        return gauge.measure(self.gauge, _real(x), _real(change))

    def norm(self, change: Array) -> float:
        """The same, at the state that was last measured."""
        return gauge.relative_size(_real(change), self.gauge.weights)

    def mean_norm(self, change: Array) -> float:
        """A root mean square, over the states that had a size when they were last measured."""
        weights = self.gauge.weights
        relative = np.where(weights * gauge.NO_SIZE < 1, weights, 0.0) * np.abs(change)
        return float(np.linalg.norm(relative)) / len(weights) ** 0.5

    def is_stuck(self, residual: Array, last_residual: Array) -> bool:
        return is_stuck(self.gauge, _real(residual), _real(last_residual))

    def raise_floor(self, least: Array) -> None:
        """From now on no size is below these, or below what it inherits from them."""
        if np.isfinite(least).all():
            np.maximum(self.gauge.floor, np.abs(least), out=self.gauge.floor)
            self._forget_weights()

    def _forget_weights(self) -> None:
        self.gauge.measured_at[:] = np.nan
