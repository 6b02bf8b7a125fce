"""A column that separates two solutes, which compete for its adsorbent, in SI units.

The liquid carries each concentration c with axial dispersion. Each loading q moves at a finite
rate towards its competitive Langmuir isotherm.
"""

import numpy as np
from pydantic import Field

from nlmm.arrays import Array
from nlmm.benchmarks._parts import constants, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 600,
    "dt": 1,
    "scheme": "bdf2",
    "train": ["5 * (t < 120.5) + 4 * (280.5 < t < 340.5)", "5 * (t < 120.5) + (280.5 < t < 340.5)"],
    "test": {"unseen": ["3 * (t < 80.5)", "3 * (t < 80.5)"]},
}
ENVELOPE = {"feed_A": [0, 5], "feed_B": [0, 5]}

LENGTH = 0.15  # m
POROSITY = 0.4
PHASE_RATIO = (1 - POROSITY) / POROSITY
# One row a solute.
HENRY = np.array([[1.5], [2.7]])
AFFINITY = np.array([[0.05], [0.09]])  # m^3 / kg
TRANSFER_RATE = np.array([[1.0], [0.8]])  # 1 / s


class Parameters(Options):
    size: Count = Field(150, ge=2)
    velocity: Positive = 2.5e-3  # m / s
    dispersion: Positive = 1e-6  # m^2 / s


def build(p: Parameters) -> MatrixModel:
    dz = LENGTH / p.size

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        c, q = x.reshape(2, 2, p.size)
        isotherm = HENRY * c / (1 + np.sum(AFFINITY * c, axis=0))
        adsorption = TRANSFER_RATE * (isotherm - q)
        # Through each face. Nothing disperses through the column's ends (Danckwerts).
        carried = mu["velocity"] * np.column_stack([u, c])
        dispersed = -mu["dispersion"] * np.pad(np.diff(c) / dz, ((0, 0), (1, 1)))
        transport = -np.diff(carried + dispersed) / dz
        return np.concatenate([transport - PHASE_RATIO * adsorption, adsorption]).ravel()

    return trace(
        f,
        n_states=4 * p.size,
        n_inputs=2,
        output=pick(4 * p.size, p.size - 1, 2 * p.size - 1),
        fields=[p.size] * 4,
        mu=constants(p),
        input_names=["feed_A", "feed_B"],
        output_names=["outlet_A", "outlet_B"],
        input_units=["kg/m3", "kg/m3"],
        output_units=["kg/m3", "kg/m3"],
        field_names=["c_A", "c_B", "q_A", "q_B"],
        points=np.tile(dz * (np.arange(p.size) + 0.5), 4),
    )
