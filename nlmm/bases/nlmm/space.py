"""The orthonormal basis that auto_nlmm grows, and the factorisations that feed it."""

import itertools

import numpy as np

from nlmm.arrays import Array
from nlmm.bases.nlmm.collocation import Record
from nlmm.linalg.pencil import Factorization, SingularError
from nlmm.linalg.subspaces import real_parts, unit_columns
from nlmm.models.model import Model
from nlmm.simulation.newton import Newton

_KEPT_FACTORIZATIONS = 5


class Space:
    """In a second-order model, positions and velocities share their vectors.

    Its ROM then is of second order too. Otherwise it would be unstable more often than not.
    """

    def __init__(self, fom: Model, u: Array, most: int) -> None:
        self.fom, self._parts = fom, _velocities_and_positions(fom, u) or [slice(None)]
        self.most = min(most, fom.n_states - 1) // len(self._parts) * len(self._parts)
        self.newton = Newton(fom, rtol=0.03)  # loose, since only the span matters
        self.V = np.zeros((fom.n_states, 0))
        self.factors: list[Factorization] = []
        self.records: list[Record] = []

    def add(self, columns: Array) -> None:
        self.V = np.hstack([self.V, self._new(columns, [self.V])])

    def add_moments(self, block: Array, factors: list[Factorization], wanted: int) -> None:
        """Rational Krylov vectors that start from `block`, taking the factorisations in turn."""
        known, width = [self.V], block.shape[1]
        for factor in itertools.cycle(factors):
            known.append(self._new(factor.solve(block), known))
            wanted -= known[-1].shape[1]
            if wanted <= 0 or not known[-1].size:
                break
            block = self.fom.E @ known[-1][:, :: len(self._parts)][:, :width]
        self.V = np.hstack(known)

    def linearise(self, x: Array, u: Array, shift: complex, time: float) -> bool:
        """One more factorisation to take moments with. A singular one is recorded and left out."""
        try:
            factor = self.newton.factorize(x, u, shift)
        except SingularError:
            factor = None
        label = len(self.records), time
        self.records.append(Record(*label, 1, shift, converged=bool(factor), strategy="linearised"))
        if factor:
            self.factors.append(factor)
            if len(self.factors) > _KEPT_FACTORIZATIONS:
                del self.factors[2]  # the first points span the range of shifts, so they stay
        return factor is not None

    def _new(self, columns: Array, known: list[Array]) -> Array:
        """Orthonormal vectors for what the known ones miss of the columns, within the budget."""
        count, room = len(self._parts), self.most - sum(block.shape[1] for block in known)
        columns = real_parts(columns[:, np.isfinite(columns).all(axis=0)])
        U = unit_columns(np.hstack([columns[part] for part in self._parts]))
        known = [np.ascontiguousarray(block[self._parts[0], ::count]) for block in known]
        for _ in range(2):  # the second pass removes the first's rounding
            for block in known:
                U -= block @ (block.T @ U)
            squares, right = np.linalg.eigh(U.T @ U)
            kept = np.flatnonzero(squares > 1e-14 * squares.max(initial=1e-6))[::-1]
            U = U @ (right / np.sqrt(np.abs(squares) + 1e-300))[:, kept[: room // count]]
        new = np.zeros((self.fom.n_states, count * U.shape[1]))
        for index, part in enumerate(self._parts):
            new[part, index::count] = U
        return new


def _velocities_and_positions(fom: Model, u: Array) -> list[slice] | None:
    """Positions are half the state, or every other entry, and their rates do not depend on them."""
    n = fom.n_states
    if n % 2 or n < 4:
        return None
    rng, at_rest = np.random.default_rng(0), fom.rhs(fom.x0, u)
    for a, b in ((slice(n // 2), slice(n // 2, n)), (slice(0, n, 2), slice(1, n, 2))):
        for velocities, positions in ((b, a), (a, b)):
            x = fom.x0.copy()
            x[positions] += 1e-3 * rng.random(n // 2) * (1 + np.abs(x[positions]))
            if np.array_equal(fom.rhs(x, u)[positions], at_rest[positions]):
                return [velocities, positions]
    return None
