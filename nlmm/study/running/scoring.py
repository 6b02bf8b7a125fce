"""One ROM on one test run: its run, timed, and its errors against whatever references exist."""

import contextlib
import functools
from dataclasses import dataclass, replace

import numpy as np

from nlmm.analysis.errors import (
    NO_CHANGE,
    has_blown_up,
    relative_change,
    relative_error,
    time_error,
)
from nlmm.analysis.transfer import transfer_function
from nlmm.arrays import Array
from nlmm.envelopes.bounds import Envelope, full_scales
from nlmm.errors import DivergedError, NumericalError
from nlmm.io.storage import Store
from nlmm.linalg.mass import is_singular
from nlmm.models.model import Model
from nlmm.reduction.basis_store import target_error
from nlmm.reduction.enveloped.cases import Measure
from nlmm.reduction.estimates import estimate
from nlmm.reduction.family import Reduced
from nlmm.simulation.integration import block_length, integrate, trajectory
from nlmm.study.records import PlannedTest, RomTask, Row, SearchTask
from nlmm.study.running.job import Job, Outcome, StoredStates, Upstream, outcome
from nlmm.study.running.machine import machine
from nlmm.study.running.timing import joined_solvers, once, timed

# With an error above this, a ROM (or an estimate's target) says nothing about the model.
_USELESS = 1.0
_DOUBT = 1e3  # even such a target is taken to have the outputs' size right to this factor


@dataclass(frozen=True)
class Score:
    row: Row
    y: Array | None = None  # (times, p); this and the rest are there if the row is ok
    q: Array | None = None  # (times, r)
    reference: Store | None = None


@dataclass(frozen=True)
class _StateErrors:
    relative: float  # in the Frobenius norm
    excess: float  # in units of the reference's own change, in the worst field that moves


def failed(row: Row, failure: Outcome) -> Row:
    """The cause comes first in the message."""
    return replace(row, status=failure.status, message=failure.message).noting(row.message)


class Scorer:
    """A search tests many ROMs, so it gets the errors in the outputs alone."""

    def __init__(self, job: Job, task: RomTask | SearchTask) -> None:
        self._job = job
        self._tests = task.tests
        self._envelope = Envelope.of(task.envelope, job.fom) if task.envelope else None
        self._is_search = isinstance(task, SearchTask)
        self._outputs = functools.cache(lambda reference: reference["y"])
        self._machine = machine()

    def score(self, reduced: Reduced, test: PlannedTest, row: Row) -> Score:
        try:
            return self._score(reduced, test, row)
        except Upstream as failure:
            status = "skipped" if test.is_drawn else failure.outcome.status
            return Score(failed(row, replace(failure.outcome, status=status)))
        except (Exception, SystemExit) as error:
            return Score(failed(row, outcome(error)))

    def _score(self, reduced: Reduced, test: PlannedTest, row: Row) -> Score:
        rom = reduced.rom
        run = self._job.run(test.run)
        reference = None
        if test.reference:
            reference = self._job.read(test.reference, "the reference FOM: ")
            row = self._with_reference(row, reference)
        if reduced.diverged:
            return Score(failed(row, Outcome("diverged", "it blew up on its own training run")))
        try:
            if self._is_search:
                return self._in_outputs(rom, test, row, self._outputs(reference))
            (y, q), timing = timed(
                rom.n_states, lambda: trajectory(rom, run), lambda: integrate(rom, run)
            )
            row = replace(row, simulation_s=timing.seconds, simulation_spread_s=timing.spread)
            if reference:
                in_states = _state_errors(self._job.fom, rom, q, StoredStates(reference))
                row = self._with_errors(row, self._outputs(reference), y, in_states.excess)
                row = replace(row, state_error=in_states.relative)
            if test.estimate:
                row = self._with_estimate(row, test, y)
        except DivergedError as error:
            return Score(failed(row, outcome(error)))
        stepping = time_error(rom, run, y)
        row = replace(row, time_error=stepping.rel_l1)
        if row.worst_error < _USELESS:
            row = row.noting(*stepping.warnings)
        return Score(row, y, q, reference)

    def _in_outputs(self, rom: Model, test: PlannedTest, row: Row, exact: Array) -> Score:
        """A draw is timed once, since the median of all draws counts."""
        clock = once if test.is_drawn else timed
        y, timing = clock(rom.n_states, functools.partial(integrate, rom, self._job.run(test.run)))
        row = replace(row, simulation_s=timing.seconds, simulation_spread_s=timing.spread)
        return Score(self._with_errors(row, exact, y), y)

    def _with_errors(self, row: Row, exact: Array, y: Array, state_excess: float = 0.0) -> Row:
        _refuse_blown_up(exact, y, state_excess)
        if silent := [str(i + 1) for i in np.flatnonzero(~exact.any(axis=0))]:
            row = row.noting(f"output {', '.join(silent)} is zero throughout, and left out")
        return replace(
            self._with_envelope_error(row, exact, y),
            rel_l1=relative_error(exact, y, 1),
            rel_l2=relative_error(exact, y, 2),
            rel_linf=relative_error(exact, y, np.inf),
            rel_change=relative_change(exact, y),
        )

    def _with_envelope_error(self, row: Row, exact: Array, y: Array) -> Row:
        if self._envelope is None:
            return row
        rows = self._envelope.rows_within(self._job.fom, exact)
        if rows < 2:
            return row.noting("no envelope_error: the FOM leaves an output's range at once")
        if rows < len(y):
            row = row.noting("envelope_error ends where the FOM leaves an output's range")
        return replace(row, envelope_error=self._in_full_scales(exact[:rows], y[:rows]))

    @functools.cached_property
    def _in_full_scales(self) -> Measure:
        """Which are those of the test runs, and so the same for all methods."""
        assert self._envelope is not None
        fom, outputs = self._job.fom, []
        for job in filter(None, (test.reference for test in self._tests)):
            with contextlib.suppress(Upstream):  # its own row says so
                y = self._outputs(self._job.read(job))
                outputs.append(y[: self._envelope.rows_within(fom, y)])
        return Measure(full_scales(outputs), int(is_singular(fom.E)))

    def _with_reference(self, row: Row, reference: Store) -> Row:
        timing = reference.attrs["timing"]
        theirs = reference.attrs["machine"]
        is_comparable = all(theirs[key] == self._machine[key] for key in ("cpu", "threads"))
        row = replace(
            row,
            fom_s=timing["seconds"],
            fom_spread_s=timing["spread"],
            comparable_timing=is_comparable,
            linear_solver=joined_solvers(row.linear_solver, timing["linear_solver"]),
        ).noting(*reference.attrs["notices"])
        if is_comparable:
            return row
        fom, rom = (f"{m['cpu']} with {m['threads']} thread(s)" for m in (theirs, self._machine))
        return row.noting(f"speedup compares the FOM on {fom} and the ROM on {rom}")

    def _with_estimate(self, row: Row, test: PlannedTest, y: Array) -> Row:
        assert test.estimate is not None
        try:
            store = self._job.read(test.estimate, "no error_estimate: ")
        except Upstream as failure:
            return row.noting(failure.outcome.message)
        if test.training_index is None:
            start = 0
            seconds = store.attrs["timing"]["seconds"]
        else:
            start = test.training_index * len(y)
            seconds = 0.0  # it is part of the reduction
        target, doubt = store.lazy("target")[start : start + len(y)], target_error(store)
        is_known = doubt < _USELESS
        if not test.reference and (is_known or has_blown_up(_magnified(target), y)):
            _refuse_blown_up(target, y)
        errors = estimate(target, doubt, y)
        return replace(
            row,
            error_estimate=errors.rel_l1,
            change_estimate=errors.rel_change,
            estimate_s=seconds,
        ).noting(*errors.warnings)

    def state_difference(self, rom: Model, score: Score, frames: Array) -> Array:
        """The ROM's full states less the FOM's, shape (frames, n), in single precision."""
        assert score.reference is not None and score.q is not None
        states = StoredStates(score.reference)
        exact = np.array([states[frame] for frame in frames])
        with np.errstate(all="ignore"):
            return (rom.reconstruct(score.q[frames]) - exact).astype(np.float32)


def _magnified(y: Array) -> Array:
    return y[0] + _DOUBT * (y - y[0])


def _refuse_blown_up(exact: Array, y: Array, state_excess: float = 0.0) -> None:
    if has_blown_up(exact, y, state_excess):
        reached = f"its outputs reach {np.abs(y).max():.1e}"
        raise DivergedError(f"blew up: {reached}, and the FOM's {np.abs(exact).max():.1e}")


def _state_errors(fom: Model, rom: Model, q: Array, states: StoredStates) -> _StateErrors:
    first = states[0]
    squares = np.zeros((3, fom.n_states))  # of the error, the state and its change, summed in time
    step = block_length(fom.n_states)
    with np.errstate(all="ignore"):
        for start in range(0, len(q), step):
            x = states[start : start + step]
            difference = x - rom.reconstruct(q[start : start + step])
            squares += [np.einsum("ij,ij->j", part, part) for part in (difference, x, x - first)]
        field_starts = np.cumsum([0, *fom.fields[:-1]])
        error, size, change = np.sqrt(np.add.reduceat(squares, field_starts, axis=1))
        excess = np.max(error / change, where=change > NO_CHANGE * size, initial=0)
        return _StateErrors(float(np.linalg.norm(error) / np.linalg.norm(size)), float(excess))


def frequency_errors(
    job: Job, response: str | None, rom: Model, row: Row
) -> tuple[Row, Array | None]:
    """The row with the relative errors of the frequency response, and the ROM's response."""
    if response is None or not rom.is_linear:
        return row, None
    try:
        store = job.read(response)
        omega = store["frequency"]
        reduced = transfer_function(rom, 1j * omega)
    except (Upstream, NumericalError) as failure:
        return row.noting(f"no frequency response: {failure}"), None

    def peak(G: Array) -> float:
        return np.linalg.norm(G, 2, axis=(1, 2)).max()

    def energy(G: Array) -> float:
        return np.trapezoid(np.linalg.norm(G, axis=(1, 2)) ** 2, omega)

    exact = store["G"]
    with np.errstate(all="ignore"):
        linf = float(peak(exact - reduced) / peak(exact))
        l2 = float(np.sqrt(energy(exact - reduced) / energy(exact)))
    return replace(row, freq_rel_linf=linf, freq_rel_l2=l2), reduced
