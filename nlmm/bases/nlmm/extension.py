"""One round's new vectors: moments of the worst run's residual, and where to linearise for them."""

import math
from dataclasses import replace

import numpy as np

from nlmm.arrays import Array
from nlmm.bases.nlmm.collocation import Record
from nlmm.bases.nlmm.estimator import History, residual_of
from nlmm.bases.nlmm.intermediate import padded, poles, sample_times
from nlmm.bases.nlmm.problem import Problem
from nlmm.bases.nlmm.settings import SETTINGS
from nlmm.bases.nlmm.state import Linearization, State
from nlmm.linalg.pencil import Pencil, SingularError
from nlmm.models.model import Model
from nlmm.simulation.time_grid import TimeGrid


def linearized(problem: Problem, state: State, number: int, shortfall: float) -> State:
    """With new factorisations for that run, unless the old ones still serve it."""
    history = state.histories[number]
    parts = _parts(problem, state, history)
    if len(parts) > 1:
        for times in parts:
            state = _linearized_at(problem, state, number, times[len(times) // 2])
        return state
    full_round = _full_round(state)
    is_slow = _left_by(full_round, history) > SETTINGS.slow
    is_last = _vectors_needed(state, history, shortfall) < full_round
    mu = problem.fom.at(problem.training.runs[number].mu).mu
    if (is_slow and not is_last) or mu != state.linearizations[0].mu:
        return _linearized_at(problem, state, number, history.latest.worst_time)
    return state


def extended(problem: Problem, state: State, number: int, shortfall: float) -> State:
    """With moments of that run's residual. Its error has to fall by the factor `shortfall`."""
    run, history = problem.training.runs[number], state.histories[number]
    E, space = problem.fom.at(run.mu).E, state.space
    count = _vectors_needed(state, history, shortfall)
    problem.work.spend_on_vectors(space.projection, count, space.order)
    parts = _parts(problem, state, history)
    factors = [linearization.factor for linearization in state.linearizations]
    for age, times in enumerate(reversed(parts)):
        residual = residual_of(problem.fom, state.norm, state.rom, run, history.latest.run, times)
        right_sides, own, share = residual.directions, factors, math.ceil(count / len(parts))
        if len(parts) > 1:  # two moments, by the part's own factorisation
            right_sides, own = right_sides[:, : math.ceil(share / 2)], [factors[age % len(factors)]]
        space = space.appended(space.moments(E, right_sides, own, share))
    histories = {**state.histories, number: replace(history, rounds=history.rounds + 1)}
    return replace(state, space=space, histories=histories, last_rom=None, rounds=state.rounds + 1)


def _parts(problem: Problem, state: State, history: History) -> list[Array]:
    """The run's sample times. They are split where no one Jacobian fits it all, as in a flow.

    Waves converge slowly even with the right Jacobian, and need their shifts kept instead.
    """
    times = sample_times(history.latest.run)
    is_very_slow = _left_by(_full_round(state), history) > SETTINGS.very_slow
    is_wave = problem.fom.is_linear or state.space.form is not None
    if is_wave or history.latest.run.y is None or not is_very_slow:
        return [times]
    return np.array_split(times, min(len(times), problem.kept_factorizations))


def _linearized_at(problem: Problem, state: State, number: int, time: int) -> State:
    """At the run's state of that time. A singular matrix is only recorded."""
    problem.work.spend_on_linearizations(1)
    run, history = problem.training.runs[number], state.histories[number]
    model, error = problem.fom.at(run.mu), history.latest.run.q
    q, u = error[time], run.inputs[max(time, 1)]
    if history.previous is not None and len(history.previous.run.q) == len(error):
        error = error - padded(history.previous.run.q, len(q))
    shift = next_shift(state.rom.model.at(run.mu), error, q, u, run.grid)
    record = Record(len(state.records), run.times[time], 1, shift, strategy="linearised")
    try:
        factor = Pencil(model.E).factorize(model.jacobian(model.x0 + state.space.V @ q, u), shift)
    except SingularError:
        return replace(state, records=(*state.records, record))
    kept = state.linearizations[: problem.kept_factorizations - 1]
    return replace(
        state,
        linearizations=(Linearization(factor, shift, model.mu), *kept),
        records=(*state.records, replace(record, converged=True)),
    )


def _full_round(state: State) -> int:
    return max(SETTINGS.vectors, int(SETTINGS.growth * state.space.order))


def _vectors_needed(state: State, history: History, shortfall: float) -> int:
    """At most a full round's. A shorter one aims beyond the target, so that it is the last."""
    full_round = _full_round(state)
    left = _left_by(full_round, history)
    if not (0 < left < 1 and shortfall < np.inf):
        return full_round
    rounds = np.log(SETTINGS.progress / shortfall) / np.log(left)
    return int(np.clip(rounds * full_round, SETTINGS.directions, full_round))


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
