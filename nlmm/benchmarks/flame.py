"""A premixed hydrogen flame in 2-D, in cgs units and kelvin: three species and the temperature.

A jet of fuel and oxygen enters through the middle third of the left edge, and burns by
2 H2 + O2 -> 2 H2O. The inputs are the jet's temperature and a factor on its fuel.
"""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import cell_centres, constants, field_selectors, laplacian, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 0.06,
    "dt": 2e-4,
    "train": [950, 1],
    "test": {"unseen": ["900 + 100 * sin(2*pi*50*t)", "1 + 0.2 * sin(2*pi*30*t)"]},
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
    diffusion = sp.kronsum(laplacian(across, -1, -1), laplacian(along, -2, -1)) / h**2
    upwind = (sp.eye_array(cells) - sp.eye_array(cells, k=-across)) / h

    # What a unit value on the left edge adds to the cells beside it.
    inflow = f"diffusivity / {h**2} + velocity / {h}"
    height = (np.arange(across) + 0.5) / across
    in_jet = np.abs(height - 1 / 2) < 1 / 6
    jet = np.pad(in_jet.astype(float), (0, cells - across))
    wall = np.pad(1.0 - in_jet, (0, cells - across))

    H2, O2, H2O, T = field_selectors(cells, 4)
    fuel = f"{DENSITY / MOLAR_MASS_H2} * H2"  # concentrations, in mol / cm^3
    oxygen = f"{DENSITY / MOLAR_MASS_O2} * O2"
    arrhenius = f"prefactor * exp(-activation_energy / ({GAS_CONSTANT} * T))"
    produced = 2 * MOLAR_MASS_H2O * (H2O + HEAT_RELEASE * T)
    consumed = 2 * MOLAR_MASS_H2 * H2 + MOLAR_MASS_O2 * O2
    reaction = Term(
        f"{arrhenius} * ({fuel})**2 * ({oxygen})",
        {"H2": H2, "O2": O2, "T": T},
        into=(produced - consumed).T / DENSITY,
    )
    centre = pick(cells, along // 2 * across + across // 2)
    return MatrixModel(
        A={"diffusivity": sp.block_diag([diffusion] * 4), "velocity": sp.block_diag([-upwind] * 4)},
        B={inflow: np.column_stack([T.T @ jet, JET_H2 * H2.T @ jet])},
        C=sp.vstack([centre @ T, centre @ H2]),
        constant={inflow: JET_O2 * O2.T @ jet + AMBIENT * T.T @ wall},
        nonlinear=[reaction],
        x0=T.T @ np.full(cells, AMBIENT),
        fields=[cells] * 4,
        mu=constants(p),
        input_names=["T_jet", "fuel_factor"],
        output_names=["T_centre", "H2_centre"],
        field_names=["H2", "O2", "H2O", "T"],
        points=np.tile(cell_centres(along, across, h), (4, 1)),
    )
