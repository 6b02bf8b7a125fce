"""A count of work from sizes alone, so that a choice by it is the same on every machine.

The unit is a multiplication and an addition in a sparse product, or about a nanosecond.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from nlmm.analysis.projections import Projection
from nlmm.arrays import Matrix
from nlmm.bases.nlmm.forms import Form, arguments, cheapest_form
from nlmm.bases.nlmm.intermediate import IntermediateRom, sample_count
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.linalg.choice import SolverWork, solver_work
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.simulation.runs import Training


@dataclass(frozen=True)
class Prices:
    """They have to be right only to a factor of two, since routes that close are equally good."""

    dense: float = 0.08
    """An operation in a product of dense matrices. With a vector, it costs twice as much."""
    point: float = 8.0
    """An argument of a nonlinear term at one point."""
    call: float = 3e4
    """A step that Python takes, rather than a compiled loop."""
    iterations: float = 2.0
    """Of Newton's method, in a time step."""
    jacobians: float = 0.05
    """That are factorised, in a time step."""
    lyapunov: int = 96
    """Solves for a column of that test basis."""


PRICES = Prices()


class WorkExceeded(Exception):
    """The next step would cost more than is left."""


@dataclass(eq=False)
class Work:
    """What the greedy loop has spent. Each step is paid for before it is taken, where it can be."""

    fom: Model
    steps: int  # of a run
    runs: int
    rhs: float  # the work of one evaluation of the FOM's f
    solver: SolverWork
    limit: float = np.inf
    spent: float = 0.0

    @classmethod
    def of(cls, fom: Model, training: Training, J: Matrix) -> Self:
        entries = J.nnz if sp.issparse(J) else J.size
        rhs = 2 * entries + PRICES.point * arguments(fom)
        if not isinstance(fom, MatrixModel):
            rhs += PRICES.call
        solver = solver_work(abs(J) + abs(sp.csr_array(fom.E)))
        return cls(fom, len(training.grid.times) - 1, len(training.runs), rhs, solver)

    @property
    def simulation(self) -> float:
        """Of the FOM's training runs, and the POD of their states."""
        n = self.fom.n_states
        decomposition = PRICES.dense * n * 8 * min(self.steps, n, 5 * SETTINGS.vectors)
        return self.time_steps + self.runs * self.steps * decomposition

    @property
    def time_steps(self) -> float:
        """Of those runs alone."""
        iteration = self.rhs + self.solver.solve + PRICES.point * self.fom.n_states
        if not self.solver.is_compiled:
            iteration += 2 * PRICES.call
        step = PRICES.iterations * iteration + PRICES.jacobians * self._linearization
        return self.runs * self.steps * step

    def enrichment(self, order: int) -> float:
        """To be expected of an intermediate ROM of this order, if all goes well."""
        rounds = max(2.0, order / SETTINGS.vectors)
        samples = sample_count(order) + order
        form = cheapest_form(self.fom, order, samples)
        is_interpolated = form is Form.INTERPOLATED
        values = arguments(self.fom, samples if is_interpolated else np.inf)
        # Half as many rounds at the last order cost as much as all of them do.
        projections = rounds / 2 * self._projection(order, is_interpolated)
        runs = (rounds / 2 + self.runs) * self._run(order, form, values)
        return 4 * self._linearization + order * self._vector(order) + projections + runs

    def balancing(self, rom: IntermediateRom, order: int) -> float:
        """To be expected of two more rounds with adjoint runs, and of trying more ROMs after."""
        size = rom.space.order + SETTINGS.vectors
        run = self._run(size, rom.form, arguments(rom.model)) + self.steps * 4 * PRICES.call
        adjoints = self.runs * (run + 4 * SETTINGS.samples * self.rhs)
        one_round = SETTINGS.vectors * self._vector(size) + self._projection(
            size, rom.is_interpolated
        )
        drafts = 3 * self._projection(4 * order, not self.fom.is_linear)
        return 2 * (one_round + adjoints) + drafts

    def spend(self, work: float) -> None:
        if self.spent + work > self.limit:
            raise WorkExceeded
        self.spent += work

    def spend_on_linearizations(self, count: int) -> None:
        self.spend(count * self._linearization)

    def spend_on_vectors(self, projection: Projection, count: int, order: int) -> None:
        self.spend(count * self._vector(order))
        self.spend_on_test_basis(projection, count)

    def spend_on_test_basis(self, projection: Projection, count: int) -> None:
        solves = {"resolvent": 1, "lyapunov": PRICES.lyapunov}.get(projection.name, 0)
        self.spend(count * solves * self.solver.solve)

    def spend_on_projection(self, rom: IntermediateRom) -> None:
        self.spend(self._projection(rom.space.order, rom.is_interpolated))

    def spend_on_run(self, rom: IntermediateRom) -> None:
        self.spend(self._run(rom.space.order, rom.form, arguments(rom.model)))

    @property
    def _linearization(self) -> float:
        return 4 * self.rhs + self.solver.factorization

    def _vector(self, order: int) -> float:
        return self.solver.solve + 16 * PRICES.dense * self.fom.n_states * order

    def _projection(self, order: int, is_interpolated: bool) -> float:
        n, values = self.fom.n_states, arguments(self.fom)
        work = 100 * PRICES.call + order * self.rhs + 4 * PRICES.dense * n * order**2
        if is_interpolated:
            samples = sample_count(order) + order
            work += values * samples * (PRICES.point + 3 * PRICES.dense * samples)
        return work

    def _run(self, order: int, form: Form, values: float) -> float:
        """With its residual, and the decomposition of its states. Its terms read so many values."""
        is_lifted = form is Form.LIFTED
        entries = order * (2 * order + 2 * (self.fom.n_states if is_lifted else values))
        iteration = 2 * PRICES.dense * entries + (self.rhs if is_lifted else PRICES.point * values)
        if is_lifted or not isinstance(self.fom, MatrixModel):
            iteration += 4 * PRICES.call
        elif self.fom.products is not None:
            iteration += 2 * PRICES.dense * order**3
        jacobian = 2 * PRICES.dense * order * entries
        step = PRICES.iterations * iteration + PRICES.jacobians * jacobian + order**2
        sample = self.rhs + PRICES.call + 6 * PRICES.dense * self.fom.n_states * order
        return self.steps * step + sample_count(order) * sample + 100 * PRICES.call
