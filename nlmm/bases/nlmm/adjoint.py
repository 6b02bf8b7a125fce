"""The adjoint of the intermediate ROM along its runs, and moments of that adjoint's residual."""

import numpy as np

from nlmm.analysis.residual import Gauge, Residual, solve_for_rates
from nlmm.arrays import Array, dense
from nlmm.bases.balancing import AdjointStep, adjoint_steps, output_weights
from nlmm.bases.nlmm.intermediate import padded, row_factor
from nlmm.bases.nlmm.surrogate import Surrogate
from nlmm.simulation.runs import Run

_SAMPLES_A_START = 10  # at lags that grow geometrically, as an impulse response slows down


class AdjointRuns:
    """`Y` is the factor of the observability Gramian, in the coordinates of the space's W."""

    def __init__(self, surrogate: Surrogate, n_starts: int) -> None:
        surrogate.project(surrogate.tracks)
        self._surrogate = surrogate
        order = surrogate.space.order
        runs = surrogate.best_runs()
        self._weights = output_weights([run.y for run in runs if run.y is not None])
        self._sampled = []
        factors = []
        for track, best in zip(surrogate.tracks, runs, strict=True):
            q = padded(best.q, order)
            with np.errstate(all="ignore"):
                steps = list(adjoint_steps(surrogate.rom, track.run, q, self._weights, n_starts))
            adjoints = np.hstack([step.adjoints for step in steps])
            factors.append(row_factor(adjoints.T))
            self._sampled.append((track.run, q, _sampled(steps)))
        weight = np.sqrt(surrogate.training.grid.dt / n_starts)
        self.Y = weight * row_factor(np.vstack(factors)).T

    def worst_residual(self, gauge: Gauge) -> Residual:
        residuals = (
            _residual(self._surrogate, gauge, *run, self._weights) for run in self._sampled
        )
        return max(residuals, key=lambda residual: residual.size)


def _sampled(steps: list[AdjointStep]) -> list[AdjointStep]:
    """Each start, and times ever further behind it."""
    starts = [index for index, step in enumerate(steps) if step.starts]
    chosen: set[int] = set()
    for start, end in zip(starts, [*starts[1:], len(steps)], strict=True):
        lags = np.geomspace(1, end - start, _SAMPLES_A_START).round().astype(int) - 1
        chosen.update((start + lags).tolist())
    return [steps[index] for index in sorted(chosen)]


def _residual(
    surrogate: Surrogate, gauge: Gauge, run: Run, q: Array, steps: list[AdjointStep], weights: Array
) -> Residual:
    """What E^T W cannot hold of J^T W p, and of the impulses C^T with which the adjoints start.

    The adjoint is linear, so a random mix of its columns at each time stands for them all.
    """
    fom = surrogate.fom.at(run.mu)
    V, W = surrogate.space.sides()
    rng = np.random.default_rng(0)
    mixes = [rng.choice([-1.0, 1.0], step.adjoints.shape[1]) for step in steps]
    p = np.array([step.adjoints @ mix for step, mix in zip(steps, mixes, strict=True)])
    times = np.array([step.time for step in steps])
    residuals = p @ W.T
    squares = np.mean(residuals**2, axis=0)
    for row, (step, mix) in enumerate(zip(steps, mixes, strict=True)):
        x = fom.x0 + V @ q[step.time]
        u = run.inputs[step.time]
        residuals[row] = fom.jacobian(x, u).T @ residuals[row]
        if step.starts:
            impulse = weights @ mix[-weights.shape[1] :] / run.grid.dt
            residuals[row] += fom.linearize(x, u).C.T @ impulse
    rates = solve_for_rates(dense(surrogate.rom.at(run.mu).E).T, (residuals @ V).T)
    residuals -= (fom.E.T @ (W @ rates)).T
    return gauge.measure(residuals[::-1], squares, times[::-1])
