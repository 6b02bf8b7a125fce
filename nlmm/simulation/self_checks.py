"""What a ROM knows of one of its runs: how wrong it may be, and whether it is in its envelope."""

import numpy as np

from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.models.companion import Companion
from nlmm.models.model import Model
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run

_SLACK = 0.02  # of a range: measured signals overshoot their nominal bounds a little
_TOO_FAST = 1.25  # times the rate that a rise time allows


def reached_outputs(
    model: Model, run: Run, x0: Array | None = None, rtol: float | None = None
) -> Array:
    """The outputs of a small model, with NaN from where its run fails."""
    blocks: list[Array] = []
    with np.errstate(all="ignore"):
        try:
            return integrate(model, run, x0, lambda _, block: blocks.append(block), rtol)
        except NumericalError:
            y = np.full((len(run.times), model.n_outputs), np.nan)
            if blocks:
                q = np.vstack(blocks)
                y[: len(q)] = model.at(run.mu).outputs(q, run.inputs[: len(q)])
            return y


def companion_outputs(companion: Model, run: Run, q0: Array, rtol: float | None = None) -> Array:
    """Beside a ROM that starts at q0."""
    start = companion.project(q0) if q0.any() else companion.x0
    return reached_outputs(companion, run, start, rtol)


def excesses(rom: Model, companion: Companion, times: Array, y_error: Array) -> list[str]:
    """Where the estimate says that the tolerance is likely to be exceeded."""
    is_lost = np.isinf(y_error).any(axis=1)
    if is_lost.any():
        return [f"its companion diverged at t = {times[is_lost.argmax()]:g}, so no error is known"]
    peaks = y_error.max(axis=0)
    found = []
    for output in np.flatnonzero(peaks > companion.limits):
        unit = f" {rom.output_units[output]}".rstrip()
        found.append(
            f"{rom.output_names[output]} may be off by {peaks[output]:.2g}{unit} at t = "
            f"{times[y_error[:, output].argmax()]:g} (the tolerance is "
            f"{companion.tolerances[output]:.2g}{unit})"
        )
    return found


def envelope_departures(rom: Model, run: Run) -> list[str]:
    """How the run's inputs and parameters leave the ROM's envelope."""
    envelope = rom.info["envelope"]
    found = []
    for (name, bounds), values in zip(envelope["inputs"].items(), run.inputs.T, strict=True):
        low, high = bounds["range"]
        if beyond := [v for v in (values.min(), values.max()) if _is_outside(v, low, high)]:
            found.append(f"input {name} reaches {beyond[-1]:.4g} ({_allowed(low, high)})")
            continue
        rise_time, start = bounds["rise_time"], bounds.get("start")
        rate = np.abs(np.diff(values)).max() / run.grid.dt
        if rate * rise_time > _TOO_FAST * (high - low) > 0:
            fastest = (high - low) / rate
            found.append(f"input {name} has a rise time of {fastest:.3g}, not {rise_time:.3g}")
        if start is not None and abs(values[0] - start) > _SLACK * (high - low):
            found.append(f"input {name} starts at {values[0]:.4g}, not {start:.4g}")
    for name, value in zip(rom.mu, run.mu_values(rom), strict=True):
        low, high = envelope["mu"][name]["range"]
        is_below = envelope["mu"][name]["log"] and value < (1 - _SLACK) * low
        if is_below or _is_outside(value, low, high):
            found.append(f"{name} is {value:.4g} ({_allowed(low, high)})")
    return found


def _is_outside(value: float, low: float, high: float) -> bool:
    slack = _SLACK * (high - low) or 1e-9 * abs(high)  # a held value is met but for rounding
    return not low - slack <= value <= high + slack


def _allowed(low: float, high: float) -> str:
    return f"held at {low:.4g}" if low == high else f"its range is {low:.4g} to {high:.4g}"
