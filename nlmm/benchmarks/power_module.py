"""Six transistor chips on a cooled stack of layers, by finite volumes in 3-D, in SI units.

The inputs are the chips' currents and the coolant's temperature. A chip's losses grow with its
temperature, and the conductivities fall with theirs.
"""

import itertools

import numpy as np
from pydantic import Field

from nlmm.arrays import Array
from nlmm.benchmarks._finite_volumes import Boxes, edges
from nlmm.benchmarks._parts import constants
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive


def _three_phases(amplitude: float, turns: str) -> list[str]:
    """Each phase's current takes one chip while it is positive, and another while it is not."""
    signed = itertools.product(range(3), (amplitude, -amplitude))
    return [f"max({peak} * sin(2*pi * ({turns} - {phase} / 3)), 0)" for phase, peak in signed]


EXPERIMENT = {
    "t_end": 6,
    "dt": 0.03,
    "scheme": "bdf2",
    "train": [*_three_phases(200, "0.3 * t + 0.075 * t**2"), "338 + 5 * sin(t)"],
    "test": {"unseen": [*_three_phases(150, "0.55 * t"), "338 - 3 * sin(1.5 * t)"]},
}
ENVELOPE = {f"i_{k}": [0, 200] for k in range(1, 7)} | {
    "T_coolant": {"range": [333, 343], "rise_time": 2}
}

CHIP = 0.01  # m, along an edge
ALONG = [0.005, CHIP, 0.01, CHIP, 0.01, CHIP, 0.005]  # m: gaps and chips in turn
ACROSS = [0.005, CHIP, 0.005, CHIP, 0.005]
# From the top: thickness in m, conductivity at 300 K in W / (m K), the power of T that this
# follows, and heat capacity in J / (m^3 K).
LAYERS = np.array(
    [
        [0.2e-3, 148, -1.3, 1.63e6],  # silicon
        [0.1e-3, 55, 0, 1.67e6],  # solder
        [0.3e-3, 398, -0.07, 3.45e6],  # copper
        [0.38e-3, 26, -0.9, 3.0e6],  # alumina
        [0.3e-3, 398, -0.07, 3.45e6],  # copper
        [1.5e-3, 398, -0.07, 3.45e6],  # the base plate, in two layers
        [1.5e-3, 398, -0.07, 3.45e6],
    ]
)
CHIP_LAYERS = 2  # beside a chip, gel fills these
GEL_CONDUCTIVITY, GEL_CAPACITY = 0.2, 1.5e6
SENSOR = (0.031, 0.018, 0.45e-3)  # m: on the upper copper, between the two middle chips
DUTY_CYCLE = 0.6
T_START = 338.0  # K


class Parameters(Options):
    size: Count = Field(4, le=100)  # cells along a chip's edge
    cooling: Positive = 1.2e4  # W / (m^2 K)
    on_resistance: Positive = 3e-3  # ohm, at 298 K


def losses(current: Array, T: Array, on_resistance: float) -> Array:
    threshold = 0.8 - 1e-3 * (T - 298)  # V
    resistance = on_resistance * (T / 298) ** 1.6
    return DUTY_CYCLE * current * (threshold + resistance * current)


def build(p: Parameters) -> MatrixModel:
    thickness, conductivity, exponent, capacity = LAYERS.T
    h = CHIP / p.size
    grid = Boxes(edges(ALONG, h), edges(ACROSS, h), np.append(0, np.cumsum(thickness)))
    column = np.searchsorted(np.cumsum(ALONG), grid.centres[0][..., 0])
    row = np.searchsorted(np.cumsum(ACROSS), grid.centres[1][..., 0])
    chips = [(column == i) & (row == j) for i, j in itertools.product((1, 3, 5), (1, 3))]
    is_gel = ~np.any(chips, axis=0)[..., None] & (np.arange(len(LAYERS)) < CHIP_LAYERS)
    conductivity = np.where(is_gel, GEL_CONDUCTIVITY, conductivity)
    capacity = np.where(is_gel, GEL_CAPACITY, capacity) * grid.volumes
    cooled_area = grid.volumes[..., -1] / thickness[-1]

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        T = x.reshape(grid.shape)
        heat = grid.conduction(T, conductivity * (T / 300) ** exponent)
        heat[..., -1] += mu["cooling"] * cooled_area * (u[-1] - T[..., -1])
        for current, chip in zip(u[:-1], chips, strict=True):
            heat[chip, 0] += losses(current, T[chip, 0].mean(), mu["on_resistance"]) / chip.sum()
        return (heat / capacity).ravel()

    def output(x: Array) -> list[Array]:
        T = x.reshape(grid.shape)
        return [*(T[chip, 0].max() for chip in chips), x[grid.nearest(*SENSOR)]]

    return trace(
        f,
        n_states=len(grid.points),
        n_inputs=len(chips) + 1,
        output=output,
        x0=np.full(len(grid.points), T_START),
        mu=constants(p),
        input_names=[*(f"i_{k + 1}" for k in range(len(chips))), "T_coolant"],
        output_names=[*(f"T_{k + 1}" for k in range(len(chips))), "T_sensor"],
        input_units=["A"] * len(chips) + ["K"],
        output_units=["K"] * (len(chips) + 1),
        field_names=["T"],
        points=grid.points,
    )
