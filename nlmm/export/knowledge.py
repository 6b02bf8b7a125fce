"""What a ROM knows of itself, and an export carries: its ranges, its sizes and its making."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nlmm.arrays import Array, dense
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model

_LEAST_NOMINAL = 1e-3  # of a mode, beside the largest: a faint one must not dictate the steps
_WIDEST_SPECTRUM = 1e12  # a rate that is further below the fastest is a rounded zero
_RATES = 8  # at which the response of an untrained model is taken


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
    elif model.lift:
        sentences += ["It has no envelope, so it promises nothing beyond its training"]
    sentences += [f"Warning: {warning}" for warning in info.get("warnings", ())]
    return [sentence[0].upper() + sentence[1:].rstrip(".") + "." for sentence in sentences]


def trained_sizes(model: Model) -> Array | None:
    """The largest magnitude of each state in the training runs."""
    states = (model.info.get("ranges") or {}).get("states")
    return np.abs(states).max(axis=1) if states and len(states) == model.n_states else None


def nominal_sizes(model: MatrixModel) -> Array:
    """By these an importer's integrator scales its absolute tolerance."""
    sizes = trained_sizes(model)
    if sizes is None or not sizes.any():
        sizes = np.maximum(np.abs(model.x0), _responses(model))
    if not sizes.any():
        return np.ones(model.n_states)
    if model.lift:
        return np.maximum(sizes, _LEAST_NOMINAL * sizes.max())
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min())


def own_rates(model: MatrixModel) -> tuple[float, float]:
    """The slowest and the fastest rate of the model at its start."""
    J = dense(model.jacobian(model.x0, ranges_of(model).input_starts))
    with np.errstate(all="ignore"):
        rates = np.abs(scipy.linalg.eigvals(np.nan_to_num(J), dense(model.E)))
    rates = rates[np.isfinite(rates) & (rates > 0)]
    if not rates.size:
        return 1.0, 1.0
    return rates[rates * _WIDEST_SPECTRUM > rates.max()].min(), rates.max()


def _responses(model: MatrixModel) -> Array:
    """How far each state moves in one linearised step of any length, by itself or for an input.

    An input goes to the far end of its range, or else to one.
    """
    ranges = ranges_of(model)
    start = ranges.input_starts
    far = np.abs(ranges.inputs).max(axis=1)
    inputs = [start, *(start + np.diag(np.where(np.isfinite(far), far - np.abs(start), 1)))]
    sizes = np.zeros(model.n_states)
    with np.errstate(all="ignore"):
        J, E = dense(model.jacobian(model.x0, start)), dense(model.E)
        drives = np.column_stack([model.rhs(model.x0, u) for u in inputs])
        # The imaginary part keeps clear of a growing mode, and the real part of an undamped one.
        for shift in (1 + 1j) / 2 * np.geomspace(*own_rates(model), _RATES):
            try:
                moved = np.abs(np.linalg.solve(shift * E - J, drives))
            except np.linalg.LinAlgError:
                continue
            sizes = np.maximum(sizes, np.nan_to_num(moved, posinf=0).max(axis=1))
    return sizes
