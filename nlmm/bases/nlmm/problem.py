"""What stays fixed while the space grows, and the projections that the space may take."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from nlmm.analysis.projections import ORDER, OperatingPoint, Projection, projections
from nlmm.analysis.scaling import Scaling
from nlmm.arrays import Array, Matrix
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.space import Space
from nlmm.bases.nlmm.work import Work
from nlmm.linalg.choice import solver_memory
from nlmm.linalg.subspaces import RANK_TOLERANCE
from nlmm.models.model import Model
from nlmm.simulation.integration import consistent_start
from nlmm.simulation.runs import Training


@dataclass(frozen=True, eq=False)
class Problem:
    fom: Model
    training: Training
    point: OperatingPoint  # where the projections linearise
    starts: tuple[
        Array | None, ...
    ]  # each run's consistent initial state less x0, unless that is 0
    max_order: int
    max_rounds: int
    work: Work

    @classmethod
    def of(
        cls,
        fom: Model,
        training: Training,
        max_order: int = SETTINGS.max_order,
        max_rounds: int = SETTINGS.max_rounds,
    ) -> Self:
        changes = (consistent_start(fom, run) - fom.x0 for run in training.runs)
        starts = tuple(change if change.any() else None for change in changes)
        point = OperatingPoint.of(fom, training)
        work = Work.of(fom, training, point.J)
        return cls(fom, training, point, starts, max_order, max_rounds, work)

    def initial_state(self, space: Space, number: int) -> Array:
        """Of that training run, in the coordinates of the space."""
        start = self.starts[number]
        return np.zeros(space.order) if start is None else space.coordinates(start)

    def projections(self, scaling: Scaling) -> Iterator[Projection]:
        """The common list. Those that the model's structure proves stable come first."""
        proven = ["second_order", "descriptor"] if self._is_diffusion else ["second_order"]
        names = [*proven, *(name for name in ORDER if name not in proven)]
        return projections(self.point, scaling, names)

    @functools.cached_property
    def kept_factorizations(self) -> int:
        affordable = SETTINGS.factorization_bytes // solver_memory(self.point.J)
        return int(np.clip(affordable, 1, SETTINGS.factorizations))

    @functools.cached_property
    def _is_diffusion(self) -> bool:
        """Whether Galerkin's projection is optimal, so that no W is worth a solve."""
        E, J = self.point.model.E, self.point.J
        has_signs = (E.diagonal() > 0).all() and (J.diagonal() < 0).all()
        return len(self.fom.fields) == 1 and has_signs and _is_symmetric(E) and _is_symmetric(J)


def _is_symmetric(matrix: Matrix) -> bool:
    matrix = sp.csr_array(matrix)
    return bool(
        (abs(matrix - matrix.T).sum(axis=1) <= RANK_TOLERANCE * abs(matrix).sum(axis=1)).all()
    )
