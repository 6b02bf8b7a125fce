"""The events that end PyBaMM's runs, as ranges of outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pybamm

from nlmm.arrays import Array
from nlmm.errors import listed, notify
from nlmm.io.symbolic.pybamm_symbols import evaluated

# An event is a bound on an output if the two lie on one line at so many states near the first.
_PROBES = 5
_PROBE_DISTANCE = 1e-3
_STRAIGHT = 1e-7  # of the event's change
_DIGITS = 8  # of a bound, which that line gives to about ten


def ranges_of_events(
    model: Any, observed: Mapping[str, Any], y0: Array, inputs: Mapping[str, float]
) -> dict[str, tuple[float, float]]:
    """The bounds that the events put on the outputs. A run ends where an event turns negative."""
    rng = np.random.default_rng(0)
    states = y0 + _PROBE_DISTANCE * rng.uniform(-1, 1, (_PROBES, len(y0)))

    def probed(symbol: Any) -> Array:
        with np.errstate(all="ignore"):
            return np.concatenate([evaluated(symbol, y, inputs) for y in states])

    outputs = {name: probed(symbol) for name, symbol in observed.items() if symbol.size == 1}
    ranges: dict[str, tuple[float, float]] = {}
    unwatched = []
    for event in model.events:
        if event.event_type != pybamm.EventType.TERMINATION or event.expression.is_constant():
            continue
        margins = probed(event.expression)
        found = {name: _bounds(values, margins) for name, values in outputs.items()}
        if not any(found.values()):
            unwatched.append(f"'{event.name}'")
        for name, bounds in found.items():
            if bounds:
                low, high = ranges.get(name, bounds)
                ranges[name] = max(low, bounds[0]), min(high, bounds[1])
    if unwatched:
        notify(
            f"PyBaMM ends a run at {listed(unwatched)}, which is no bound on any of the outputs. "
            "Runs here go on without a notice, unless you add the variable to `outputs`"
        )
    return ranges


def _bounds(values: Array, margins: Array) -> tuple[float, float] | None:
    """The values for which the margin is positive, if it is an affine function of them."""
    if len(margins) != len(values) or not (np.ptp(values) > 0 and np.ptp(margins) > 0):
        return None
    lowest, highest = values.argmin(), values.argmax()
    slope = (margins[highest] - margins[lowest]) / (values[highest] - values[lowest])
    line = margins[lowest] + slope * (values - values[lowest])
    if not np.abs(margins - line).max() <= _STRAIGHT * np.ptp(margins):
        return None
    decimals = _DIGITS - int(np.ceil(np.log10(np.abs(values).max())))
    root = round(float(values[lowest] - margins[lowest] / slope), decimals) + 0.0
    return (root, np.inf) if slope > 0 else (-np.inf, root)
