"""The hyper-reduced ROMs of a model that can evaluate single rows of its f."""

import functools
from collections.abc import Callable

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import InputError
from nlmm.models.black_box import BlackBox
from nlmm.models.interpolated import InterpolatedModel
from nlmm.models.model import Model
from nlmm.roms.hyper_reduction.fitting import Block, Fit, fit
from nlmm.roms.hyper_reduction.sampling import Design
from nlmm.roms.interface import Samples

_AGREEMENT = 1e-6  # of a row's largest value: far above the rounding of another order of sums


class FunctionReduction:
    """All of f is one term, with a point for each row. Its tangent is projected exactly."""

    def __init__(self, fom: BlackBox, V: Array, W: Array, usual: Samples) -> None:
        self._fom = fom
        self._V = V
        self._W = W
        self._E = fom.affine["E"].map(lambda E: W.T @ (E @ V))
        at_mu = self._at(usual.mu[0])
        with np.errstate(all="ignore"):
            of_q, of_u = at_mu.slopes_along(V, fom.x0, usual.u[0])
            value = at_mu.rhs(fom.x0, usual.u[0]) - of_u @ usual.u[0]
        self._tangent = np.nan_to_num(np.column_stack([of_q, of_u, value]), posinf=0, neginf=0)

    def _at(self, mu: Array) -> BlackBox:
        return self._fom.at(dict(zip(self._fom.mu, mu, strict=True)))

    def is_exact(self, count: int) -> bool:
        return False

    def _values(self, design: Design) -> Array:
        """f at each sample, a column each. It is NaN where the user's function refuses one."""
        samples = design.samples
        values = np.full((len(samples), self._fom.n_states), np.nan)
        errors = []
        for row, q, u, mu in zip(values, samples.q, samples.u, samples.mu, strict=True):
            try:
                with np.errstate(all="ignore"):
                    row[:] = self._at(mu).rhs(self._fom.x0 + self._V @ q, u)
            except Exception as error:
                errors.append(error)
        if len(errors) == len(samples):
            raise errors[0]
        return values.T

    def fitted(self, design: Callable[[], Design], most: int) -> Callable[[int], Model]:
        """The ROM as a function of the number of rows, up to `most`."""
        samples = design().samples
        values = self._values(design())
        features = np.vstack([samples.q.T, samples.u.T, np.ones(len(samples))])

        def block_at(rows: Array) -> Block:
            return Block(values[rows], self._tangent[rows], self._W[rows])

        found = fit(block_at, len(values), features, design().weights, most)
        self._check_restriction(np.sort(found.points), samples[design().weights == 1], values)
        return functools.partial(self._rom, found)

    def _check_restriction(self, rows: Array, samples: Samples, values: Array) -> None:
        """A `restrict` that disagrees with f would give a wrong ROM without a word."""
        finite = np.flatnonzero(np.isfinite(values[:, : len(samples)]).all(axis=0))
        if not len(rows):
            return
        needed, g = self._fom.restricted(rows)
        sizes = np.abs(values[rows][:, finite]).max(axis=1)
        for k in finite[[len(finite) // 2, -1]]:
            x = self._fom.x0[needed] + self._V[needed] @ samples.q[k]
            # Where the parts of a row cancel, rounding is on the scale of those parts.
            parts = np.abs(self._tangent[rows, : self._V.shape[1]]) @ np.abs(samples.q[k])
            found = g(x, samples.u[k], self._at(samples.mu[k]).mu)
            is_wrong = ~(np.abs(found - values[rows, k]) <= _AGREEMENT * (sizes + parts))
            if is_wrong.any():
                first = is_wrong.argmax()
                raise InputError(
                    f"restrict disagrees with f in row {rows[first]} (from 0): its g gives "
                    f"{found[first]:.6g} where f gives {values[rows[first], k]:.6g}"
                )

    def _rom(self, found: Fit, count: int) -> Model:
        chosen = found.interpolant(count)
        ascending = np.argsort(chosen.points)  # as a user's `restrict` may expect them
        rows, weights = chosen.points[ascending], chosen.weights[:, ascending]
        return InterpolatedModel(self._fom, self._V, self._E, chosen.correction, rows, weights)
