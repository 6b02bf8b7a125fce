"""What the greedy loop knows after a round, and how it learns more by simulating."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from nlmm.analysis.residual import Residual, ResidualNorm
from nlmm.analysis.scaling import field_means
from nlmm.arrays import Array
from nlmm.bases.nlmm.collocation import Record
from nlmm.bases.nlmm.estimator import History, estimate, is_interpolation_error, measured_residual
from nlmm.bases.nlmm.intermediate import (
    IntermediateRom,
    IntermediateRun,
    project,
    samples_of,
    selected,
    simulate,
)
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.space import Space
from nlmm.linalg.pencil import Factorization
from nlmm.models.model import Model
from nlmm.progress import progress
from nlmm.roms.interface import Samples
from nlmm.simulation.runs import Run


@dataclass(frozen=True, eq=False)
class Linearization:
    factor: Factorization  # of shift E - J
    shift: complex
    mu: Mapping[str, float]

    def norm(self, weights: Array, adjoint: bool = False) -> ResidualNorm:
        return ResidualNorm.of(self.factor, self.shift, weights, adjoint)


@dataclass(frozen=True, eq=False)
class State:
    """The mappings are by the number of the training run."""

    space: Space
    norm: ResidualNorm  # measures residuals in the space's scaling
    labels: Array  # the field of each state
    field_sizes: Array  # from which that scaling was made
    linearizations: tuple[Linearization, ...]  # the newest first
    records: tuple[Record, ...]  # of all that were made
    samples: Mapping[int, Samples]  # where to interpolate the nonlinear terms
    histories: Mapping[int, History] = field(default_factory=dict)
    field_squares: Mapping[int, Array] = field(default_factory=dict)  # means, of the sound runs
    last_rom: IntermediateRom | None = None  # None until the space has been projected on
    jitters: int = 1  # further samples for each vector
    rounds: int = 0

    @property
    def rom(self) -> IntermediateRom:
        assert self.last_rom is not None
        return self.last_rom

    @property
    def best_runs(self) -> list[IntermediateRun]:
        """In the order of the training runs."""
        return [self.histories[number].best.run for number in sorted(self.histories)]

    def residual(
        self, fom: Model, run: Run, reduced: IntermediateRun, samples: int | None = None
    ) -> Residual:
        """Of any run of its ROM, be it a training run or not."""
        factor = self.linearizations[-1].factor
        return measured_residual(fom, self.norm, factor, self.rom, run, reduced, samples)

    def is_current(self, number: int) -> bool:
        """Whether that run's latest estimate is of the present space."""
        return bool(self.histories[number].latest.run.q.shape[1] == self.space.order)


def projected(problem: Problem, state: State, numbers: Iterable[int], exact: bool = False) -> State:
    """With a ROM of the present space that serves these runs."""
    parts = [state.samples[number] for number in numbers]
    samples = None if exact else selected(parts, state.space.order)
    rom = project(problem.fom, state.space, samples, state.jitters)
    problem.work.spend_on_projection(rom)
    return replace(state, last_rom=rom)


def simulated(problem: Problem, state: State, numbers: Sequence[int]) -> State:
    """With these runs of its ROM, and their estimates."""
    fom = problem.fom
    # The norm gives the error that builds up in 1 / shift. At worst, none of it decays.
    accumulation = state.norm.shift * problem.training.grid.t_end
    samples, histories = dict(state.samples), dict(state.histories)
    field_squares, jitters = dict(state.field_squares), state.jitters
    for number in progress(numbers, "runs of the intermediate ROM"):
        problem.work.spend_on_run(state.rom)
        run = problem.training.runs[number]
        reduced = simulate(state.rom.model, run, problem.initial_state(state.space, number))
        residual = state.residual(fom, run, reduced)
        history = histories.get(number)
        latest = estimate(reduced, residual, history.baseline if history else None, accumulation)
        histories[number] = history.after(latest) if history else History(latest, latest)
        samples[number] = samples_of(fom, run, reduced)
        # Only a run that was just simulated has fresh samples, for which more jitter is the remedy.
        is_fresh = history is not None and len(numbers) == 1
        if is_fresh and is_interpolation_error(state.rom, run, reduced, residual, state.norm.shift):
            jitters = min(2 * state.jitters, SETTINGS.most_jitters)
        if residual.size < 1:
            field_squares[number] = field_means(residual.squares, state.labels)
    return replace(
        state, samples=samples, histories=histories, field_squares=field_squares, jitters=jitters
    )
