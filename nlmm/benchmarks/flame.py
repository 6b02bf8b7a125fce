"""A premixed hydrogen flame in 2-D, in cgs units and kelvin: three species and the temperature.

A jet of fuel and oxygen enters through the middle third of the left edge, and burns by
2 H2 + O2 -> 2 H2O. The inputs are the jet's temperature and a factor on its fuel.
"""

import numpy as np
from pydantic import Field

from nlmm.arrays import Array
from nlmm.benchmarks._parts import cell_centres, constants, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 0.06,
    "dt": 2e-4,
    "train": [950, 1],
    "test": {"unseen": ["900 + 100 * sin(2*pi*50*t)", "1 + 0.2 * sin(2*pi*30*t)"]},
}
ENVELOPE = {
    "T_jet": {"range": [800, 1000], "rise_time": 0.002},
    "fuel_factor": {"range": [0.8, 1.2], "rise_time": 0.002},
}

WIDTH = 0.9  # cm; the domain is twice as long
DENSITY = 1.39e-3  # g / cm^3
MOLAR_MASS_H2, MOLAR_MASS_O2, MOLAR_MASS_H2O = 2.016, 31.9, 18.0  # g / mol
HEAT_RELEASE = 9800.0  # kelvin for each unit of water's mass fraction
GAS_CONSTANT = 8.314472  # J / (mol K)
JET_H2, JET_O2 = 0.0282, 0.2259  # mass fractions
AMBIENT = 300.0  # K


class Parameters(Options):
    size: Count = Field(18, ge=3, le=10_000)
    diffusivity: Positive = 2.0
    velocity: Positive = 50.0
    prefactor: Positive = 5.5e12
    activation_energy: Positive = 5.5e3


def build(p: Parameters) -> MatrixModel:
    across, along = p.size, 2 * p.size
    cells, h = along * across, WIDTH / across
    height = (np.arange(across) + 0.5) / across
    in_jet = np.abs(height - 1 / 2) < 1 / 6

    def transport(field: Array, inlet: Array, mu: dict[str, float]) -> Array:
        """Diffusion and upwind advection. Nothing diffuses through the other three edges."""
        downstream = np.diff(np.vstack([inlet, field, field[-1]]), axis=0) / h
        sideways = np.diff(np.pad(field, ((0, 0), (1, 1)), mode="edge"), axis=1) / h
        curvature = (np.diff(downstream, axis=0) + np.diff(sideways, axis=1)) / h
        return mu["diffusivity"] * curvature - mu["velocity"] * downstream[:-1]

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        H2, O2, H2O, T = x.reshape(4, along, across)
        fuel = DENSITY * H2 / MOLAR_MASS_H2  # concentrations, in mol / cm^3
        oxygen = DENSITY * O2 / MOLAR_MASS_O2
        arrhenius = mu["prefactor"] * np.exp(-mu["activation_energy"] / (GAS_CONSTANT * T))
        rate = arrhenius * fuel**2 * oxygen / DENSITY  # mol / (g s)
        water = 2 * MOLAR_MASS_H2O * rate
        return np.concatenate(
            [
                transport(H2, in_jet * JET_H2 * u[1], mu) - 2 * MOLAR_MASS_H2 * rate,
                transport(O2, in_jet * JET_O2, mu) - MOLAR_MASS_O2 * rate,
                transport(H2O, np.zeros(across), mu) + water,
                transport(T, np.where(in_jet, u[0], AMBIENT), mu) + HEAT_RELEASE * water,
            ]
        ).ravel()

    centre = along // 2 * across + across // 2
    return trace(
        f,
        n_states=4 * cells,
        n_inputs=2,
        output=pick(4 * cells, 3 * cells + centre, centre),
        x0=np.repeat([0, 0, 0, AMBIENT], cells),
        fields=[cells] * 4,
        mu=constants(p),
        input_names=["T_jet", "fuel_factor"],
        output_names=["T_centre", "H2_centre"],
        input_units=["K", "1"],
        output_units=["K", "1"],
        field_names=["H2", "O2", "H2O", "T"],
        points=np.tile(cell_centres(along, across, h), (4, 1)),
    )
