"""The pressure of a flow's intermediate ROM, from the residual that its velocities leave."""

import numpy as np

from nlmm.analysis.residual import rates_of, sampled_residuals
from nlmm.arrays import Array
from nlmm.linalg.pencil import Pencil
from nlmm.models.model import Model
from nlmm.simulation.integration import block_length
from nlmm.simulation.runs import Run


def multipliers_of(
    fom: Model, rom: Model, V: Array, run: Run, q: Array, start: Array, indices: Array
) -> Array:
    """Their change from x0, shape (times, multipliers). V is zero in these rows.

    The residual is the force that the multipliers must supply, so one solve gives them.
    """
    model = fom.at(run.mu)
    J = model.jacobian(start, run.inputs[0])
    factor = Pencil(model.E).factorize(J, 1 / run.grid.dt)
    changes = np.empty((len(q), len(indices)))
    changes[0] = (start - fom.x0)[indices]
    length = block_length(fom.n_states)
    for first in range(1, len(q), length):
        at = np.arange(first, min(first + length, len(q)))
        rates = rates_of(rom.at(run.mu), q, run.inputs, at, run.grid)
        residuals = sampled_residuals(model, V, q[at], rates, run.inputs[at])[0]
        changes[at] = factor.solve(residuals.T)[indices].T
    return changes


def outputs_with(
    fom: Model, V: Array, run: Run, q: Array, multipliers: Array, indices: Array
) -> Array:
    """The FOM's outputs at the states x0 + V q, with these changes of the multipliers."""
    model = fom.at(run.mu)
    length = block_length(fom.n_states)
    outputs = []
    for first in range(0, len(q), length):
        rows = slice(first, first + length)
        states = fom.x0 + q[rows] @ V.T
        states[:, indices] += multipliers[rows]
        outputs.append(model.outputs(states, run.inputs[rows]))
    return np.vstack(outputs)
