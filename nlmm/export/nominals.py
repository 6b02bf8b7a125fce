"""The typical sizes of a model's states, and its rates, with or without training runs."""

import numpy as np
import scipy.linalg

from nlmm.arrays import Array, dense
from nlmm.export.validity import ranges_of
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model

_LEAST_NOMINAL = 1e-3  # of a mode, beside the largest: a faint one must not dictate the steps
_WIDEST_SPECTRUM = 1e12  # a rate that is further below the fastest is a rounded zero
_RATES = 8  # at which the response of an untrained model is taken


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
        right_sides = np.column_stack([model.rhs(model.x0, u) for u in inputs])
        # The imaginary part keeps clear of a growing mode, and the real part of an undamped one.
        for shift in (1 + 1j) / 2 * np.geomspace(*own_rates(model), _RATES):
            try:
                moved = np.abs(np.linalg.solve(shift * E - J, right_sides))
            except np.linalg.LinAlgError:
                continue
            sizes = np.maximum(sizes, np.nan_to_num(moved, posinf=0).max(axis=1))
    return sizes
