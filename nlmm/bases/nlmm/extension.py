"""One round's new vectors: moments of the worst run's residual, and where to linearise for them."""

from dataclasses import replace

import numpy as np

from nlmm.arrays import Array
from nlmm.bases.nlmm.collocation import Record
from nlmm.bases.nlmm.estimator import History, residual_of
from nlmm.bases.nlmm.intermediate import padded, poles, sample_times
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.state import Linearization, State
from nlmm.linalg.choice import solver_memory
from nlmm.linalg.pencil import Pencil, SingularError
from nlmm.models.model import Model
from nlmm.simulation.time_grid import TimeGrid


def extended(problem: Problem, state: State, number: int, shortfall: float) -> State:
    """Grow the space for that run, whose error has to fall by the factor `shortfall`."""
    run, history = problem.training.runs[number], state.histories[number]
    model, reduced = problem.fom.at(run.mu), history.latest.run
    full_round = max(SETTINGS.vectors, int(SETTINGS.growth * state.space.order))
    left = _left_by(full_round, history)
    count = full_round
    if 0 < left < 1 and shortfall < np.inf:
        # A short round aims beyond the target, so that it is the last.
        rounds_needed = np.log(SETTINGS.progress / shortfall) / np.log(left)
        count = int(np.clip(rounds_needed * full_round, SETTINGS.directions, full_round))

    problem.work.spend_on_vectors(state.space.projection, count, state.space.order)
    residual = residual_of(problem.fom, state.gauge, state.rom, run, reduced, sample_times(reduced))
    is_slow = left > SETTINGS.slow and count == full_round
    if is_slow or model.mu != state.linearizations[0].mu:
        state = _linearized(problem, state, number, residual.worst_time)
    factors = [linearization.factor for linearization in state.linearizations]
    blocks = state.space.moments(model.E, residual.directions, factors, count)
    histories = {**state.histories, number: replace(history, rounds=history.rounds + 1)}
    space = state.space.appended(blocks)
    return replace(state, space=space, histories=histories, last_rom=None, rounds=state.rounds + 1)


def _left_by(vectors: int, history: History) -> float:
    """What so many vectors leave of the residual at the last round's rate, or 0 at first."""
    latest, before = history.latest, history.previous
    if latest.residual == np.inf:
        return 1.0
    if before is None or before.residual == np.inf or latest.residual == 0:
        return 0.0
    added = latest.run.q.shape[1] - before.run.q.shape[1]
    if latest.residual >= before.residual or not added:
        return 1.0
    return float((latest.residual / before.residual) ** (vectors / added))


def _linearized(problem: Problem, state: State, number: int, time: int) -> State:
    """With a factorisation at the run's state of that time. A singular matrix is only recorded."""
    run, history = problem.training.runs[number], state.histories[number]
    model, q = problem.fom.at(run.mu), history.latest.run.q
    u = run.inputs[max(time, 1)]
    error = q
    if history.previous is not None and history.previous.run.q.shape[0] == len(q):
        error = q - padded(history.previous.run.q, q.shape[1])
    shift = next_shift(state.rom.model.at(run.mu), error, q[time], u, run.grid)
    problem.work.spend_on_linearizations(1)
    J = model.jacobian(model.x0 + state.space.V @ q[time], u)
    affordable = SETTINGS.factorization_bytes // solver_memory(problem.point.J)
    kept = state.linearizations[: int(np.clip(affordable, 1, SETTINGS.factorizations)) - 1]
    try:
        linearizations = (Linearization(Pencil(model.E).factorize(J, shift), model.mu), *kept)
    except SingularError:
        linearizations = state.linearizations
    is_regular = linearizations is not state.linearizations
    label = len(state.records), run.times[time]
    record = Record(*label, 1, shift, converged=is_regular, strategy="linearised")
    return replace(state, linearizations=linearizations, records=(*state.records, record))


def next_shift(rom: Model, error: Array, q: Array, u: Array, grid: TimeGrid) -> complex:
    """At the error's median frequency, and off the real axis if the ROM oscillates there at q."""
    length = 2 * len(error)
    spectrum = np.fft.rfft(error / (np.abs(error).max() or 1), length, axis=0)
    power = np.cumsum(np.sum(np.abs(spectrum) ** 2, axis=1))
    frequencies = 2 * np.pi * np.fft.rfftfreq(length, grid.dt)
    slowest = max(2 / grid.t_end, 1 / (len(error) * grid.dt))  # that the run can tell from rest
    omega = max(float(frequencies[np.searchsorted(power, power[-1] / 2)]), slowest)
    nearest = min(poles(rom, q, u, omega), key=lambda pole: abs(pole - 1j * omega), default=0.0)
    if abs(nearest.imag) > abs(nearest.real):
        return complex(abs(nearest.real) + slowest, omega)
    return omega
