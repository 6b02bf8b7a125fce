"""The pairs of V and W that one basis offers, in the order in which to try them."""

import enum
import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg

from nlmm.analysis.projections import ORDER, OperatingPoint, Projection, projections
from nlmm.analysis.second_order import SecondOrder
from nlmm.analysis.sizes import penalty_rows
from nlmm.arrays import Array
from nlmm.bases.deflation import significant_columns, with_columns
from nlmm.errors import NumericalError
from nlmm.linalg.subspaces import numerical_rank, svd
from nlmm.precision import RESOLUTION
from nlmm.roms.interface import Basis

_RIGID = 1e-12  # of the largest strain energy: a shape with less is a rigid motion


class Grade(enum.IntEnum):
    """Of the best ROM so far. The worse it is, the more work another candidate is worth."""

    UNKNOWN = -1  # no outputs are known, and the residual is too rough to choose among fair ROMs
    NEAR_BEST = 0  # about as accurate as its basis allows
    FAIR = 1
    WEAK = 2  # far less accurate than that
    UNSTABLE = 3  # weak, and some ROM of this order has a growing pole or has failed
    FAILED = 4


# Galerkin's takes no solve, and on a symmetric model its outputs can be far better than its states.
_TRIED_FROM = {
    "descriptor": Grade.NEAR_BEST,
    "second_order": Grade.WEAK,
    "lyapunov": Grade.UNSTABLE,
}
_WORDS = {
    "descriptor": "Galerkin's test basis",
    "explicit": "the explicit form",
    "resolvent": "a test basis from the resolvent",
    "second_order": "positions and velocities share one basis",
    "lyapunov": "a test basis from a Lyapunov equation",
}


class Candidate:
    """A basis and its projection. Nothing is computed before `of_order` asks for it."""

    def __init__(
        self,
        projection: str,
        words: str,
        tried_from: Grade,
        make_basis: Callable[[], Basis | None],
        test_basis: Callable[[Array], Array] | None = None,
    ) -> None:
        self.projection = projection
        self.words = words
        self.tried_from = tried_from
        self.basis = functools.cache(make_basis)  # None if this does not apply to the model
        self._test_basis = test_basis
        self._W: list[Array] = []  # blocks of columns, as far as they have been asked for

    @property
    def step(self) -> int:
        """Between its orders. A position and its velocity are kept or cut together."""
        return 2 if self.projection == "second_order" else 1

    def of_order(self, order: int) -> Basis:
        """The basis, with a W of at least so many columns unless the projection is Galerkin's."""
        basis = self.basis()
        assert basis is not None
        if self._test_basis is None:
            return basis
        known = sum(block.shape[1] for block in self._W)
        if order > known:
            self._W = [np.hstack([*self._W, self._test_basis(basis.V[:, known:order])])]
        return replace(basis, W=self._W[0])


def candidates(
    basis: Basis, point: OperatingPoint, names: tuple[str, ...], may_replace: bool
) -> list[Candidate]:
    """A basis with a W of its own comes first, then its fallbacks, then the named projections."""
    if basis.W is None:
        return _one_sided(basis, point, names)
    found = [Candidate(basis.projection, "its own test basis", Grade.NEAR_BEST, lambda: basis)]
    if not may_replace:
        return found
    for words, fallback in basis.fallbacks.items():
        other = replace(fallback, scaling=basis.scaling, evidence=basis.evidence)
        if other.W is not None:
            found.append(Candidate("two_sided", words, Grade.NEAR_BEST, _given(other)))
            continue
        one_sided = _one_sided(other, point, names, f"{words}, with ")
        one_sided[0].words, one_sided[0].tried_from = words, Grade.NEAR_BEST
        return found + one_sided
    # Whoever chose this W wants to see what it does, so only a failure replaces it.
    one_sided = _one_sided(replace(basis, W=None), point, names)
    for candidate in one_sided:
        candidate.tried_from = Grade.FAILED
    return found + one_sided


def automatic_order(point: OperatingPoint) -> tuple[str, ...]:
    """Galerkin's costs no solve, so it goes first unless it depends on how the rows are written."""
    if point.model.E.diagonal().all() and not penalty_rows(point.J).any():
        return tuple(dict.fromkeys(["descriptor", *ORDER]))
    return tuple(dict.fromkeys(["resolvent", "descriptor", *ORDER]))


def _given(basis: Basis) -> Callable[[], Basis]:
    return lambda: basis


def _one_sided(
    basis: Basis, point: OperatingPoint, names: tuple[str, ...], prefix: str = ""
) -> list[Candidate]:
    found = [_projected(basis, point, name, prefix) for name in names]
    if "descriptor" in names and not basis.scaling.is_uniform and not basis.interpolates:
        # Equations from a weak form add up to an energy as written, but not once they are scaled.
        words = f"{prefix}Galerkin's test basis in the model's own units"
        as_written = Candidate("descriptor", words, Grade.NEAR_BEST, _given(basis), lambda V: V)
        found.insert(sum(one.tried_from <= Grade.FAIR for one in found), as_written)
    return found


def _projected(basis: Basis, point: OperatingPoint, name: str, prefix: str) -> Candidate:
    @functools.cache
    def projection() -> Projection | None:
        return next(projections(point, basis.scaling, [name]), None)

    def make_basis() -> Basis | None:
        found = projection()
        if found is None:
            return None
        return basis if found.form is None else _of_second_order(basis, found.form, point)

    def test_basis(V: Array) -> Array:
        found = projection()
        assert found is not None
        return found.test_basis(V)

    is_galerkin = name in ("descriptor", "second_order")
    tried_from = _TRIED_FROM.get(name, Grade.FAIR)
    words = prefix + _WORDS[name]
    return Candidate(name, words, tried_from, make_basis, None if is_galerkin else test_basis)


def _of_second_order(basis: Basis, form: SecondOrder, point: OperatingPoint) -> Basis:
    columns = significant_columns(basis)
    positions = columns[form.positions]
    rates = form.shapes_of(columns[form.velocities])
    if not (positions.any() and rates.any()):
        raise NumericalError("its basis lacks positions or velocities")
    shapes, sigma = _shapes(form, positions)
    V, W = form.bases(shapes, float(np.linalg.norm(rates) / np.linalg.norm(positions)))
    left = point.model.E.T @ W
    masses = np.sum(left * V, axis=0)
    shared = with_columns(basis, V, left / masses)
    return replace(shared, W=W / masses, singular_values=sigma.repeat(2))


def _shapes(form: SecondOrder, positions: Array) -> tuple[Array, Array]:
    """The POD of the positions in the norm of the strain energy, which no unit affects."""
    U, sigma, _ = svd(
        positions.__getitem__, len(positions), lambda s: max(1, numerical_rank(s, RESOLUTION))
    )
    sigma = sigma[: U.shape[1]]
    if form.stiffness is None:
        return U, sigma
    energies, directions = scipy.linalg.eigh(U.T @ (form.stiffness @ U))
    is_elastic = energies > _RIGID * energies.max()
    if not is_elastic.any():
        return U, sigma
    roots = np.sqrt(np.where(is_elastic, energies, energies[is_elastic].min()))
    left, sigma, _ = scipy.linalg.svd(roots[:, None] * directions.T * sigma)
    return U @ (directions / roots) @ left, sigma
