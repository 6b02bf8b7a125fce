"""Where a ROM holds and what it promises, as the numbers and the sentences of an export."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlmm.arrays import Array
from nlmm.models.model import Model


@dataclass(frozen=True, eq=False)
class Ranges:
    """The envelope, or else the ranges of the training. A row is [low, high], or infinite."""

    inputs: Array
    mu: Array
    outputs: Array
    rise_times: Array  # in which each input may cross its range; 0 if it may jump
    starts: Array  # of each input, or NaN if it may start anywhere

    @property
    def are_known(self) -> bool:
        return any(np.isfinite(rows).any() for rows in (self.inputs, self.mu, self.outputs))

    @property
    def input_starts(self) -> Array:
        """The envelope's, or else the value within each input's range that is nearest to zero."""
        return np.where(np.isnan(self.starts), np.clip(0.0, *self.inputs.T), self.starts)


def ranges_of(model: Model) -> Ranges:
    trained = model.info.get("ranges") or {}
    inputs, mu = trained.get("inputs"), trained.get("mu")
    outputs = dict(model.output_ranges)
    rise_times, starts = np.zeros(model.n_inputs), np.full(model.n_inputs, np.nan)
    if envelope := model.info.get("envelope"):
        entries = list(envelope["inputs"].values())
        inputs = [entry["range"] for entry in entries]
        mu = [envelope["mu"][name]["range"] for name in model.mu]
        rise_times[:] = [entry["rise_time"] for entry in entries]
        starts = np.array([entry.get("start") for entry in entries], dtype=float)
        outputs |= envelope["outputs"]
    return Ranges(
        _rows(inputs, model.n_inputs),
        _rows(mu, len(model.mu)),
        _rows([outputs.get(name, [None, None]) for name in model.output_names], model.n_outputs),
        rise_times,
        starts,
    )


def _rows(bounds: Sequence[Sequence[float | None]] | None, count: int) -> Array:
    rows = np.array(bounds or [[None, None]] * count, dtype=float).reshape(count, 2)
    return np.where(np.isnan(rows), [-np.inf, np.inf], rows)


def range_in_words(low: float, high: float) -> str:
    if low == high:
        return f"holds at {low:.6g}"
    return f"holds from {low:.6g} to {high:.6g}" if np.isfinite([low, high]).any() else ""


def summary(model: Model) -> list[str]:
    """Sentences on the order, the method and the promise."""
    info = model.info
    making = f"A {'ROM' if model.lift else 'model'} of order {model.n_states}"
    if model.lift:
        making += f", from {len(model.lift.offset):,} states"
    if method := info.get("method"):
        making += f", by {method}"
    sentences = [making]
    if grid := info.get("grid"):
        sentences += ["It was trained to t = {t_end:g} with {scheme} at dt = {dt:g}".format(**grid)]
    if promise := info.get("promise"):
        sentences += [promise]
    elif "envelope" in info:  # a study's ROM
        sentences += ["It was trained on draws from its envelope, but no tolerance is promised"]
    elif model.lift:
        sentences += ["It has no envelope, so it promises nothing beyond its training"]
    sentences += [f"Warning: {warning}" for warning in info.get("warnings", ())]
    return [sentence[0].upper() + sentence[1:].rstrip(".") + "." for sentence in sentences]
