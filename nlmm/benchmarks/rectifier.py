"""A voltage source, 400 m of coaxial cable, a diode and a smoothed load, in SI units.

By modified nodal analysis, the states are the voltages of the source, of the cable's nodes and of
the load, and then the currents of the source and of the cable's segments. The source's two
equations are algebraic.
"""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.arrays import Array
from nlmm.benchmarks._parts import constants, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 4e-5,
    "dt": 8e-8,
    "scheme": "bdf2",
    "train": ["12 * sin(2*pi * (5e4 * t + 3e9 * t**2))"],
    "test": {"unseen": ["9 * sin(2*pi * 1e5 * t)"]},
}
ENVELOPE = {"v_source": {"range": [-12, 12], "rise_time": 1e-6, "start": 0}}

LENGTH = 400.0  # m
INDUCTANCE, CAPACITANCE, RESISTANCE = 250e-9, 100e-12, 0.05  # of a metre of cable
SOURCE_RESISTANCE = 50.0  # ohm
SATURATION_CURRENT = 2.52e-9  # A
DIODE_VOLTAGE = 1.752 * 0.02585  # V: the ideality factor times kT / q


class Parameters(Options):
    size: Count = Field(200, ge=2)  # segments of the cable
    load_resistance: Positive = 200.0  # ohm
    load_capacitance: Positive = 100e-9  # F


def build(p: Parameters) -> MatrixModel:
    dx, nodes, n = LENGTH / p.size, p.size + 3, 2 * p.size + 4

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        v_source, v_cable, v_load = np.split(x[:nodes], [1, nodes - 1])
        i_source, i_cable = np.split(x[nodes:], [1])
        i_feed = (v_source - v_cable[0]) / SOURCE_RESISTANCE
        i_diode = SATURATION_CURRENT * (np.exp((v_cable[-1] - v_load) / DIODE_VOLTAGE) - 1)
        i_load = v_load / mu["load_resistance"]
        # The nodes lie in a row, so each takes one of these currents and passes on the next.
        currents = np.concatenate([i_source, i_feed, i_cable, i_diode, i_load])
        across_inductors = -np.diff(v_cable) - RESISTANCE * dx * i_cable
        return np.concatenate([-np.diff(currents), u - v_source, across_inductors])

    of_nodes = np.pad(np.full(p.size + 1, CAPACITANCE * dx), 1)
    of_nodes[[1, -2]] /= 2  # the cable's ends stand for half a segment each
    cable = sp.diags_array(np.concatenate([of_nodes, [0], np.full(p.size, INDUCTANCE * dx)]))
    load = pick(n, nodes - 1)
    return trace(
        f,
        n_states=n,
        n_inputs=1,
        E={"1": cable, "load_capacitance": load.T @ load},
        output=pick(n, nodes - 1, nodes),
        fields=[nodes, p.size + 1],
        mu=constants(p),
        input_names=["v_source"],
        output_names=["v_load", "i_source"],
        input_units=["V"],
        output_units=["V", "A"],
        field_names=["voltage", "current"],
        points=dx * np.append(np.arange(nodes) - 1, np.arange(p.size + 1) - 0.5),
    )
