"""How far a ROM's run is from the FOM's, where no output of the FOM is known.

The full-order residual r tells that to about an order of magnitude, as (s E - J)^-1 r, for no time
step. It misses an error that builds up slowly, such as a wrong frequency, so it can show that a ROM
is wrong but never that it is right.
"""

import numpy as np

from nlmm.analysis.errors import relative_change
from nlmm.analysis.projections import OperatingPoint
from nlmm.analysis.residual import rates_of
from nlmm.analysis.scaling import Scaling
from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.linalg.solver import LOOSE_SOLVE
from nlmm.models.model import Model
from nlmm.simulation.newton import Newton
from nlmm.simulation.runs import Run

_SAMPLES = 16  # of each run


def residual_estimate(
    fom: Model, point: OperatingPoint, scaling: Scaling, rom: Model, run: Run, y: Array, q: Array
) -> float:
    """The relative error of the run's states q or outputs y. It is NaN if it cannot be found."""
    if rom.lift is None:
        return np.nan
    model = fom.at(run.mu)
    at = np.unique(np.linspace(1, len(q) - 1, _SAMPLES).astype(int))
    try:
        states, residuals = _sampled(model, rom.at(run.mu), run, q, at)
        if not np.isfinite(residuals).all():
            return np.inf
        errors = point.factor.solve(residuals.T, tolerance=LOOSE_SOLVE).T
    except NumericalError:
        return np.nan
    error, change = (np.linalg.norm(scaling.states * x) for x in (errors, states - model.x0))
    corrected = _outputs(model, states + errors, run.inputs[at])
    in_outputs = relative_change(np.vstack([y[0], corrected]), np.vstack([y[0], y[at]]))
    return float(np.fmax(error / change if error else 0.0, in_outputs))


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
