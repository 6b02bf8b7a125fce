"""Paraffin that melts and freezes around an aluminium fin, in 2-D and SI units.

The state is the enthalpy of a unit of volume, counted from 273 K. Water at the input's temperature
flows along the left edge, and the other edges are insulated.
"""

import numpy as np
from pydantic import Field

from nlmm.arrays import Array
from nlmm.benchmarks._finite_volumes import Boxes, edges
from nlmm.benchmarks._parts import constants
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 7200,
    "dt": 30,
    "train": ["293 + 40 * sin(pi * (t / 7200 + (t / 7200)**3))**2"],
    "test": {"unseen": ["293 + 34 * sin(pi * t / 4000)**2"]},
}
ENVELOPE = {"T_water": {"range": [293, 333], "rise_time": 120}}

LENGTH, HEIGHT = 0.018, 0.01  # m
FIN_LENGTH, FIN_HEIGHT = 0.014, 0.0005  # m
PROBE = (0.0063, 0.0053)  # m
FIN_CAPACITY, PARAFFIN_CAPACITY = 2.43e6, 820 * 2000.0  # J / (m^3 K)
LATENT_HEAT = 820 * 160e3  # J / m^3
K_FIN, K_SOLID, K_LIQUID = 200.0, 0.24, 0.16  # W / (m K)
T_ZERO, T_START, T_SOLID, T_LIQUID = 273.0, 293.0, 307.0, 309.0  # K
H_SOLID = PARAFFIN_CAPACITY * (T_SOLID - T_ZERO)
H_LIQUID = PARAFFIN_CAPACITY * (T_LIQUID - T_ZERO) + LATENT_HEAT


class Parameters(Options):
    size: Count = Field(36, ge=3, le=10_000)  # cells along the length
    heat_transfer: Positive = 500.0  # W / (m^2 K), from the water


def build(p: Parameters) -> MatrixModel:
    h = LENGTH / p.size
    along = edges([FIN_LENGTH, LENGTH - FIN_LENGTH], h)
    grid = Boxes(along, edges([FIN_HEIGHT, HEIGHT - FIN_HEIGHT], h))
    is_fin = (grid.centres[0] < FIN_LENGTH) & (grid.centres[1] < FIN_HEIGHT)
    capacity = np.where(is_fin, FIN_CAPACITY, PARAFFIN_CAPACITY)
    latent_heat = np.where(is_fin, 0, LATENT_HEAT)
    paraffin = np.where(is_fin, 0, grid.volumes)
    wetted = grid.widths[1][0]

    def temperature_and_melt(x: Array) -> tuple[Array, Array]:
        H = x.reshape(grid.shape)
        melt = np.clip((H - H_SOLID) / (H_LIQUID - H_SOLID), 0, 1)
        return T_ZERO + (H - latent_heat * melt) / capacity, melt

    def from_water(T: Array, u: Array, mu: dict[str, float]) -> Array:
        return mu["heat_transfer"] * wetted * (u[0] - T[0])

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        T, melt = temperature_and_melt(x)
        heat = grid.conduction(T, np.where(is_fin, K_FIN, K_SOLID + (K_LIQUID - K_SOLID) * melt))
        heat[0] += from_water(T, u, mu)
        return (heat / grid.volumes).ravel()

    def output(x: Array, u: Array, mu: dict[str, float]) -> list[Array]:
        T, melt = temperature_and_melt(x)
        molten = np.sum(melt * paraffin) / paraffin.sum()
        return [molten, from_water(T, u, mu).sum() / HEIGHT, T.ravel()[grid.nearest(*PROBE)]]

    return trace(
        f,
        n_states=len(grid.points),
        n_inputs=1,
        output=output,
        x0=(capacity * (T_START - T_ZERO)).ravel(),
        mu=constants(p),
        input_names=["T_water"],
        output_names=["molten_share", "heat_flux", "T_probe"],
        input_units=["K"],
        output_units=["1", "W/m2", "K"],
        field_names=["enthalpy"],
        points=grid.points,
    )
