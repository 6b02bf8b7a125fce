"""Hot water in 1.5 km of buried steel pipe, in SI units. The flow rate is an input too.

The water carries its heat downstream, by upwind differences. It exchanges heat with the wall by
the Dittus-Boelter correlation, and the wall loses heat to the soil.
"""

import numpy as np
from pydantic import Field

from nlmm.arrays import Array
from nlmm.benchmarks._parts import constants
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 7200,
    "dt": 15,
    "scheme": "bdf2",
    "train": [
        "353 + 15 * sin(2*pi * (t / 7200 + (t / 5000)**2))",
        "30 + 15 * sin(2*pi * t / 3100)",
    ],
    "test": {"unseen": ["353 + 11 * sin(2*pi * t / 2500)", "30 - 8 * sin(2*pi * t / 4000)"]},
}
ENVELOPE = {
    "T_supply": {"range": [338, 368], "rise_time": 300},
    "mass_flow": {"range": [15, 45], "rise_time": 120},
}

LENGTH, DIAMETER, WALL = 1500.0, 0.21, 0.0045  # m
AREA = np.pi * DIAMETER**2 / 4
DENSITY, SPECIFIC_HEAT, CONDUCTIVITY = 970.0, 4195.0, 0.67  # of water
WATER_CAPACITY = DENSITY * SPECIFIC_HEAT * AREA  # J / (m K)
WALL_CAPACITY = 7850 * 480 * np.pi * DIAMETER * WALL  # J / (m K)
T_SUPPLY, T_RETURN, T_SOIL = 353.0, 318.0, 281.0  # K
FIRST_FLOW = 30.0  # kg / s


class Parameters(Options):
    size: Count = Field(400, ge=2)
    heat_loss: Positive = 0.45  # W / (m K)


def film_conductance(T: Array, mass_flow: Array) -> Array:
    """Between water and wall, in W / (m K)."""
    viscosity = 2.414e-5 * 10 ** (247.8 / (T - 140))
    reynolds = mass_flow * DIAMETER / (AREA * viscosity)
    prandtl = viscosity * SPECIFIC_HEAT / CONDUCTIVITY
    nusselt = 0.023 * reynolds**0.8 * prandtl**0.4
    return np.pi * CONDUCTIVITY * nusselt


def build(p: Parameters) -> MatrixModel:
    dx = LENGTH / p.size

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        water, wall = x.reshape(2, p.size)
        supply, mass_flow = u
        carried = -mass_flow * SPECIFIC_HEAT * np.diff(water, prepend=supply) / dx
        to_wall = film_conductance(water, mass_flow) * (water - wall)
        to_soil = mu["heat_loss"] * (wall - T_SOIL)
        return np.concatenate(
            [(carried - to_wall) / WATER_CAPACITY, (to_wall - to_soil) / WALL_CAPACITY]
        )

    def output(x: Array, u: Array) -> list[Array]:
        end, middle = x[p.size - 1], x[p.size // 2]
        return [end, middle, u[1] * SPECIFIC_HEAT * (end - T_RETURN)]

    # The steady profile, but for the hundredth of a kelvin that lies between water and wall.
    distance = dx * np.arange(1, p.size + 1)
    decay = np.exp(-p.heat_loss * distance / (FIRST_FLOW * SPECIFIC_HEAT))
    return trace(
        f,
        n_states=2 * p.size,
        n_inputs=2,
        output=output,
        x0=np.tile(T_SOIL + (T_SUPPLY - T_SOIL) * decay, 2),
        fields=[p.size, p.size],
        mu=constants(p),
        input_names=["T_supply", "mass_flow"],
        output_names=["T_end", "T_middle", "heat_delivered"],
        input_units=["K", "kg/s"],
        output_units=["K", "K", "W"],
        field_names=["T_water", "T_wall"],
        points=np.tile(distance, 2),
    )
