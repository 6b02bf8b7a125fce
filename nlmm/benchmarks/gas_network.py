"""Natural gas in a main that forks to a town and a power plant, in SI units.

Each pipe follows the isothermal Euler equations with Darcy's friction. A cell has its mass flow q
in the middle and its pressure p at the downstream end. The network starts in a steady state.
"""

import numpy as np
from pydantic import Field

from nlmm.arrays import Array
from nlmm.benchmarks._parts import constants, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 43200,
    "dt": 120,
    "scheme": "bdf2",
    "train": [
        "h = t / 3600; 70e5 + 3e5 * sin(2*pi * (h / 12 + h**2 / 150))",
        "h = t / 3600; 40 + 15 * sin(2*pi * (h / 3 - h**2 / 100))",
        "h = t / 3600; 25 - 10 * sin(2*pi * (h / 6 + h**2 / 80))",
    ],
    "test": {
        "unseen": [
            "h = t / 3600; 70e5 + 2e5 * sin(2*pi * h / 9)",
            "h = t / 3600; 40 + 11 * sin(2*pi * h / 5)",
            "h = t / 3600; 25 + 6 * sin(2*pi * h / 7)",
        ]
    },
}
ENVELOPE = {
    "p_supply": {"range": [67e5, 73e5], "rise_time": 3600, "start": 70e5},
    "q_town": {"range": [25, 55], "rise_time": 1800},
    "q_plant": {"range": [15, 35], "rise_time": 600},
}

# One row a pipe: the main, the town's branch and the plant's branch.
LENGTH = np.array([[80e3], [50e3], [60e3]])  # m
DIAMETER = np.array([[0.7], [0.5], [0.45]])  # m
AREA = np.pi * DIAMETER**2 / 4
STEADY_FLOW = np.array([[65.0], [40.0], [25.0]])  # kg / s
SUPPLY_PRESSURE = 70e5  # Pa


class Parameters(Options):
    size: Count = Field(100, ge=2)  # cells in each pipe
    friction: Positive = 0.011  # Darcy's factor
    sound_speed: Positive = 363.0  # m / s


def build(p: Parameters) -> MatrixModel:
    dx, cells = LENGTH / p.size, 3 * p.size

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        pressure, flow = x.reshape(2, 3, p.size)
        p_supply, q_town, q_plant = u
        p_fork, q_fork = pressure[0, -1], flow[1, 0] + flow[2, 0]
        P = np.column_stack([np.stack([p_supply, p_fork, p_fork]), pressure])
        Q = np.column_stack([flow, np.stack([q_fork, q_town, q_plant])])
        c_squared, p_mean = mu["sound_speed"] ** 2, (P[:, 1:] + P[:, :-1]) / 2
        drag = mu["friction"] * c_squared * flow * np.abs(flow) / (2 * DIAMETER * AREA * p_mean)
        mass_balance = -c_squared * (np.diff(Q) / (AREA * dx))
        momentum_balance = -AREA * np.diff(P) / dx - drag
        return np.concatenate([mass_balance, momentum_balance]).ravel()

    # In a steady state the square of the pressure falls linearly along each pipe.
    distance = dx * np.arange(1, p.size + 1)
    fall = p.friction * (p.sound_speed * STEADY_FLOW / AREA) ** 2 / DIAMETER * distance
    fall[1:] += fall[0, -1]
    x0 = np.append(np.sqrt(SUPPLY_PRESSURE**2 - fall), STEADY_FLOW.repeat(p.size))

    return trace(
        f,
        n_states=2 * cells,
        n_inputs=3,
        output=pick(2 * cells, 2 * p.size - 1, cells - 1, cells),
        x0=x0,
        fields=[cells, cells],
        mu=constants(p),
        input_names=["p_supply", "q_town", "q_plant"],
        output_names=["p_town", "p_plant", "q_supply"],
        input_units=["Pa", "kg/s", "kg/s"],
        output_units=["Pa", "Pa", "kg/s"],
        field_names=["pressure", "mass_flow"],
        points=np.tile(np.cumsum(dx.repeat(p.size)), 2),  # the pipes, laid end to end
    )
