"""The textbook basis, and other ways to order and to test the same vectors.

No one remedy serves every model, so they are tried in turn on the training runs.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from nlmm.analysis.linearization import linearize
from nlmm.analysis.second_order import SecondOrder, second_order
from nlmm.analysis.sizes import HiddenFields, hidden_fields
from nlmm.analysis.stability import lyapunov_test_basis
from nlmm.analysis.units import Units, may_need_units, rounding_level
from nlmm.arrays import Array
from nlmm.bases.deflation import ROUNDING, in_units, significant_columns, with_columns
from nlmm.linalg.subspaces import numerical_rank, svd
from nlmm.models.model import Model
from nlmm.reduction.checking import Grade
from nlmm.roms.interface import Basis
from nlmm.simulation.runs import Training

_CLEAR_GAIN = 2.0  # the textbook ROM stays unless a repair divides its error by this
_LARGE_GAIN = 8.0  # likewise, where the fields were of one size anyway
_NOTICEABLE = 6.0  # fields that differ by more than this are tried both ways
_FALLBACK_GAIN = 1.2  # a two-sided ROM is chosen for its accuracy, so it may not lose much
_RIGID = 1e-12  # of the largest strain energy: a shape with less is a rigid motion


@dataclass(frozen=True, eq=False)
class Remedy:
    words: str  # what the message says was done; empty for the textbook
    basis: Callable[[], Basis | None]  # None if it does not apply to this model
    tried_from: Grade = Grade.SOUND  # it is tried if the best ROM so far is no better than this
    gain: float = _CLEAR_GAIN
    is_of_test_basis: bool = False  # it leaves V as it is


class Repairs:
    """`remedies()` are in the order in which to try them. The first always gives a basis."""

    def __init__(self, fom: Model, basis: Basis, training: Training | None) -> None:
        self._fom = fom
        self._basis = basis
        self._u = training.inputs[0] if training else np.zeros(fom.n_inputs)
        self._rate = training.grid.middle_rate if training else None
        shared: dict[str, Any] = {
            "units": basis.units,
            "target": basis.target,
            "target_error": basis.target_error,
        }
        fallbacks = [replace(other, **shared) for other in basis.fallbacks.values()]
        self._fallbacks = dict(zip(basis.fallbacks, fallbacks, strict=True))
        self._one_sided = fallbacks[-1] if fallbacks else basis

    def remedies(self, has_target: bool, has_residual: bool) -> list[Remedy]:
        """The arguments say what ROMs can be compared by: the FOM's outputs, or a residual."""
        basis = self._basis
        if basis.W is not None:
            first = [Remedy("", lambda: basis)]
            first += [
                Remedy(words, functools.partial(self._fallbacks.get, words), gain=_FALLBACK_GAIN)
                for words in basis.fallbacks
            ]
        else:
            first = self._textbook_and_scaled(has_target, has_residual)
        return [
            *first,
            Remedy("positions and velocities share one basis", self._of_second_order, Grade.WEAK),
            Remedy(
                "a test basis from a Lyapunov equation",
                self._with_lyapunov,
                Grade.POOR,
                is_of_test_basis=True,
            ),
        ]

    def _textbook_and_scaled(self, has_target: bool, has_residual: bool) -> list[Remedy]:
        textbook = Remedy("", lambda: in_units(self._basis, None))
        units = self._units
        if units is None:
            return [textbook]
        words = "the fields were scaled to one size"
        if len(self._fom.fields) == 1 and not self.hidden_fields:
            words = "algebraic or penalty rows were weighted"
        scaled = Remedy(words, lambda: self._scaled)
        if has_target and not units.is_needed and units.spread > _NOTICEABLE:
            return [textbook, scaled]
        if not units.is_needed:
            return [textbook, replace(scaled, tried_from=Grade.WEAK, gain=_LARGE_GAIN)]
        if has_target or has_residual:
            return [textbook, replace(scaled, gain=1.0)]
        if self.hidden_fields:  # they are only a guess, which nothing here could confirm
            return [textbook, replace(scaled, tried_from=Grade.FAILED)]
        return [scaled, replace(textbook, tried_from=Grade.FAILED)]

    @functools.cached_property
    def _sizes(self) -> Array:
        """The root mean square of each state over the columns that the basis was made of."""
        basis = self._one_sided
        weights = basis.singular_values[: basis.V.shape[1]]
        if basis.keeps_order:
            weights = np.ones(basis.V.shape[1])
        count = len(basis.singular_values) if basis.samples is None else len(basis.samples)
        return np.sqrt(np.einsum("ij,ij,j->i", basis.V, basis.V, weights**2) / count)

    @functools.cached_property
    def hidden_fields(self) -> HiddenFields | None:
        return hidden_fields(self._fom, self._sizes, self._u)

    @functools.cached_property
    def _units(self) -> Units | None:
        if self._basis.keeps_order and self._basis.units is not None:
            return self._basis.units  # such columns say nothing of the fields' sizes
        if self.hidden_fields:
            return Units.of(self._fom, self._sizes, self._u, self.hidden_fields.labels)
        if not may_need_units(self._fom, self._u):
            return None
        is_rounding = self._sizes < rounding_level(self._sizes, self._basis.units)
        return Units.of(self._fom, np.where(is_rounding, 0, self._sizes), self._u)

    @property
    def _scaled(self) -> Basis:
        return in_units(self._one_sided, self._units)

    def _of_second_order(self) -> Basis | None:
        structure = second_order(self._fom, self._fom.x0 + self._sizes, self._u)
        if structure is None:
            return None
        basis = self._one_sided
        columns = significant_columns(basis)
        positions = columns[structure.positions]
        rates = structure.shapes_of(columns[structure.velocities])
        if not (positions.any() and rates.any()):
            return None
        shapes, sigma = _shapes(structure, positions)
        rate = float(np.linalg.norm(rates) / np.linalg.norm(positions))
        V, W = structure.bases(shapes, rate)
        W = W / np.sum(W * (self._fom.E @ V), axis=0)
        return replace(
            with_columns(basis, V, self._fom.E.T @ W), W=W, singular_values=sigma.repeat(2)
        )

    def _with_lyapunov(self) -> Basis:
        basis = self._scaled if self._one_sided.W is None else self._one_sided
        weights = None if self._units is None else self._units.states
        test_basis = lyapunov_test_basis(linearize(self._fom, None, self._u), weights, self._rate)
        return replace(basis, W=test_basis(basis.V))


def _shapes(structure: SecondOrder, positions: Array) -> tuple[Array, Array]:
    """The POD of the positions in the norm of the strain energy, which no unit affects."""
    U, sigma, _ = svd(
        positions.__getitem__, len(positions), lambda s: max(1, numerical_rank(s, ROUNDING))
    )
    sigma = sigma[: U.shape[1]]
    if structure.stiffness is None:
        return U, sigma
    energies, directions = scipy.linalg.eigh(U.T @ (structure.stiffness @ U))
    is_elastic = energies > _RIGID * energies.max()
    if not is_elastic.any():
        return U, sigma
    roots = np.sqrt(np.where(is_elastic, energies, energies[is_elastic].min()))
    left, sigma, _ = scipy.linalg.svd(roots[:, None] * directions.T * sigma)
    return U @ (directions / roots) @ left, sigma
