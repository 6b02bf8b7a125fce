"""How far a ROM's training runs are from the FOM's, where no output of the FOM is known.

The full-order residual tells that to about an order of magnitude, for one factorisation and no time
step. It misses an error that builds up slowly, such as a wrong frequency, so it can show that a ROM
is wrong but never that it is right.
"""

import contextlib

import numpy as np

from nlmm.analysis.errors import relative_change
from nlmm.analysis.linearization import probed_jacobian
from nlmm.analysis.residual import rates_of
from nlmm.analysis.units import Units, rounding_level
from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.linalg.pencil import Factorization, Pencil
from nlmm.linalg.solver import LOOSE_SOLVE
from nlmm.models.model import Model
from nlmm.simulation.newton import Newton
from nlmm.simulation.runs import Run, Training

_SAMPLES = 16  # of each run


class ResidualCheck:
    """`units` are those in which the basis was made, if not the model's own."""

    def __init__(self, fom: Model, training: Training, units: Units | None) -> None:
        self._fom = fom
        self._units = units
        self._factor: Factorization | None = None
        first = training.runs[0]
        model = fom.at(first.mu)
        with np.errstate(all="ignore"), contextlib.suppress(NumericalError):
            J = probed_jacobian(model, fom.x0, first.inputs[0])
            self._factor = Pencil(model.E).factorize(J, training.grid.middle_rate)

    def __call__(self, rom: Model, run: Run, y: Array, q: Array) -> float:
        """The relative error, in states or outputs, that the residual shows. NaN if unknown.

        y and q are the ROM's outputs and states for the run.
        """
        if self._factor is None or rom.lift is None:
            return np.nan
        try:
            return self._of_run(self._factor, rom, run, y, q)
        except NumericalError:
            return np.nan

    def _of_run(self, factor: Factorization, rom: Model, run: Run, y: Array, q: Array) -> float:
        model = self._fom.at(run.mu)
        at = np.unique(np.linspace(1, len(q) - 1, _SAMPLES).astype(int))
        states, residuals = _sampled(model, rom.at(run.mu), run, q, at)
        if not np.isfinite(residuals).all():
            return np.inf
        errors = factor.solve(residuals.T, tolerance=LOOSE_SOLVE).T
        in_states = self._relative(errors, states - model.x0, run)
        corrected = _outputs(model, states + errors, run.inputs[at])
        in_outputs = relative_change(np.vstack([y[0], corrected]), np.vstack([y[0], y[at]]))
        return float(np.fmax(in_states, in_outputs))

    def _relative(self, errors: Array, changes: Array, run: Run) -> float:
        """Each field counts by how far the ROM moves it, unless that is only rounding."""
        sizes = np.sqrt(np.nan_to_num(np.mean(changes**2, axis=0), posinf=0))
        sizes = np.maximum(sizes, rounding_level(sizes, self._units))
        weights = Units.of(self._fom, sizes, run.inputs[0]).states
        error = np.linalg.norm(weights * errors)
        return float(error / np.linalg.norm(weights * changes)) if error else 0.0


def _sampled(model: Model, rom: Model, run: Run, q: Array, at: Array) -> tuple[Array, Array]:
    """The full states and their residuals, with a row for each of the times `at`."""
    evaluator = Newton(model)  # whose f is NaN where the model refuses a state
    dt = run.grid.dt
    states = rom.reconstruct(q[at])
    before = rom.reconstruct(q[at] - dt * rates_of(rom, q, run.inputs, at, run.grid))
    residuals = [
        evaluator.rhs(x, u) - model.E @ (x - x_before) / dt
        for x, x_before, u in zip(states, before, run.inputs[at], strict=True)
    ]
    return states, np.array(residuals)


def _outputs(model: Model, states: Array, inputs: Array) -> Array:
    """The states are only a guess, at which the user's output function need not be defined."""
    try:
        return model.outputs(states, inputs)
    except Exception:
        return np.full((len(states), model.n_outputs), np.nan)
