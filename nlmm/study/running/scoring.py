"""One ROM on one test input: its run, timed, and its errors against whatever references exist."""

import functools
from typing import Any

import numpy as np

from nlmm.analysis.errors import relative_error
from nlmm.analysis.transfer import transfer_function
from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.io.storage import Store
from nlmm.models.model import Model
from nlmm.reduction.basis_store import target_error
from nlmm.reduction.targets import Target
from nlmm.simulation.integration import block_length, integrate, trajectory
from nlmm.study.running.job import Job, StoredStates, Upstream
from nlmm.study.running.timing import machine, timed


class Test:
    def __init__(self, job: Job, key: str) -> None:
        self._job, self._key, self._machine = job, key, machine()
        self.experiment = job.experiment(
            {"signal": job.options["tests"][key], "grid": job.options["grid"]}
        )

    @functools.cached_property
    def reference(self) -> Store | None:
        role = f"reference:{self._key}"
        return self._job.read(role, "the reference FOM: ") if role in self._job.inputs else None

    @functools.cached_property
    def _states(self) -> StoredStates:
        assert self.reference is not None
        return StoredStates(self.reference)

    @functools.cached_property
    def _target(self) -> tuple[Target, float]:
        role = f"estimate:{self._key}"
        store = self._job.read(role, "no error_estimate: ")
        is_basis = self._job.inputs[role] == self._job.inputs["basis"]
        seconds = 0.0 if is_basis else store.attrs["timing"]["seconds"]
        return Target(store["target"], target_error(store)), seconds

    def score(self, rom: Model, row: dict[str, Any], messages: list[str]) -> Array:
        """Fill in the row, and return the ROM's outputs."""
        reference, experiment = self.reference, self.experiment
        if reference:
            timing = reference.attrs["timing"]
            row |= {"fom_s": timing["seconds"], "fom_spread_s": timing["spread"]}
        (y, q), timing = timed(
            rom.n_states, lambda: trajectory(rom, experiment), lambda: integrate(rom, experiment)
        )
        row |= {"simulation_s": timing.seconds, "simulation_spread_s": timing.spread}
        if reference:
            row |= self._errors(reference["y"], y, messages) | {
                "state_error": self._state_error(rom, q)
            }
            theirs, ours = reference.attrs["machine"], self._machine
            row["comparable_timing"] = all(theirs[key] == ours[key] for key in ("cpu", "threads"))
            if not row["comparable_timing"]:
                where = [f"{m['cpu']} with {m['threads']} thread(s)" for m in (theirs, ours)]
                messages.append(f"speedup compares the FOM on {where[0]} and the ROM on {where[1]}")
        if f"estimate:{self._key}" in self._job.inputs:
            try:
                target, row["estimate_s"] = self._target
                row["error_estimate"], doubts = target.estimate(y)
                messages += doubts
            except Upstream as failure:
                messages.append(failure.args[1])
        return y

    def _errors(self, exact: Array, y: Array, messages: list[str]) -> dict[str, float]:
        if silent := [str(i + 1) for i in np.flatnonzero(~exact.any(axis=0))]:
            messages.append(f"output {', '.join(silent)} is zero throughout, and left out")
        norms = {"rel_l1": 1, "rel_l2": 2, "rel_linf": np.inf}
        return {name: relative_error(exact, y, norm) for name, norm in norms.items()}

    def _state_error(self, rom: Model, q: Array) -> float:
        squares, step = np.zeros(2), block_length(self._job.fom.n_states)
        with np.errstate(all="ignore"):
            for start in range(0, len(q), step):
                x = self._states[start : start + step]
                difference = x - rom.reconstruct(q[start : start + step])
                squares += np.vdot(difference, difference), np.vdot(x, x)
            return float(np.sqrt(squares[0] / squares[1]))


def frequency_errors(
    job: Job, rom: Model, row: dict[str, Any], messages: list[str]
) -> Array | None:
    """Relative errors of the frequency response on the stored grid. Returns the ROM's response."""
    if "response" not in job.inputs or not rom.is_linear:
        return None
    try:
        store = job.read("response")
        omega, G = store["frequency"], store["G"]
        reduced = transfer_function(rom, 1j * omega)
    except (Upstream, NumericalError) as failure:
        messages.append(f"no frequency response: {failure.args[-1]}")
        return None
    peaks = [np.linalg.norm(H, 2, axis=(1, 2)).max() for H in (G - reduced, G)]
    squares = [np.trapezoid(np.linalg.norm(H, axis=(1, 2)) ** 2, omega) for H in (G - reduced, G)]
    row |= {"freq_rel_linf": peaks[0] / peaks[1], "freq_rel_l2": np.sqrt(squares[0] / squares[1])}
    return reduced
