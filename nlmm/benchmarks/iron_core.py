"""A coil on a saturating iron core with eddy currents, by finite elements in 2-D, in SI units.

The states are the vector potential A on a quarter of the cross-section, and the coil's current.
Air conducts no current, so its equations are algebraic. The input is the voltage across the coil.
"""

import numpy as np
import scipy.sparse as sp
import skfem
from pydantic import Field

from nlmm.arrays import Array
from nlmm.benchmarks._finite_volumes import edges
from nlmm.benchmarks._parts import constants, pick
from nlmm.models.finite_elements import quadrature
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 0.04,
    "dt": 2e-4,
    "scheme": "bdf2",
    "train": ["60 * sin(2*pi * (40 * t + 1000 * t**2))"],
    "test": {"unseen": ["50 * sin(2*pi * 60 * t)"]},
}
ENVELOPE = {"voltage": [-60, 60]}

# From the core's centre, in m. The coil lies in the core's window.
EDGE, DEPTH = 0.06, 0.04
CORE_RIGHT, CORE_TOP = 0.05, 0.045
WINDOW_LEFT, WINDOW_RIGHT, WINDOW_TOP = 0.015, 0.035, 0.03
COIL_LEFT, COIL_RIGHT, COIL_TOP = 0.0175, 0.0325, 0.025
TURNS = 100  # half of them cross this quarter
QUARTERS = 4
AIR_RELUCTIVITY = 1 / (4e-7 * np.pi)  # m / H


class Parameters(Options):
    size: Count = Field(24, ge=2, le=2000)  # cells along an edge
    resistance: Positive = 2.0  # ohm
    conductivity: Positive = 2e4  # S / m


def iron_reluctivity(B_squared: Array) -> Array:
    """Brauer's curve, up to where the iron is no better than air."""
    return np.minimum(3.8 * np.exp(2.17 * B_squared) + 396.2, AIR_RELUCTIVITY)


def build(p: Parameters) -> MatrixModel:
    lines_x = [0, WINDOW_LEFT, COIL_LEFT, COIL_RIGHT, WINDOW_RIGHT, CORE_RIGHT, EDGE]
    lines_y = [0, COIL_TOP, WINDOW_TOP, CORE_TOP, EDGE]
    nodes = [edges(np.diff(lines).tolist(), EDGE / p.size) for lines in (lines_x, lines_y)]
    basis = skfem.Basis(skfem.MeshTri.init_tensor(*nodes), skfem.ElementTriP1(), intorder=2)
    cells = quadrature(basis)
    X, Y = cells.points
    in_window = (X > WINDOW_LEFT) & (X < WINDOW_RIGHT) & (Y < WINDOW_TOP)
    in_iron = (X < CORE_RIGHT) & (Y < CORE_TOP) & ~in_window
    in_coil = (X > COIL_LEFT) & (X < COIL_RIGHT) & (Y < COIL_TOP)

    # Flux crosses the plane of symmetry y = 0. On the other three edges A = 0.
    is_fixed = np.isclose(basis.doflocs, EDGE).any(axis=0) | (basis.doflocs[0] == 0)
    free = np.flatnonzero(~is_fixed)
    n = len(free) + 1
    potential = pick(basis.N, *free).T @ sp.eye_array(n - 1, n)  # from the state to all nodes
    current = pick(n, -1)
    turn_density = in_coil * TURNS / 2 / cells.weights[in_coil].sum()
    winding = cells.against_values(turn_density)
    linkage = QUARTERS * DEPTH * sp.csr_array(winding[None]) @ potential

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        slope = cells.gradient(potential @ x)  # B, turned by a right angle
        reluctivity = np.where(in_iron, iron_reluctivity(np.sum(slope**2, axis=0)), AIR_RELUCTIVITY)
        ampere = winding * x[-1] - cells.against_gradients(reluctivity * slope)
        return np.append(ampere[free], u[0] - mu["resistance"] * x[-1])

    eddy_currents = potential.T @ cells.mass(1.0 * in_iron) @ potential
    coil_centre = [(COIL_LEFT + COIL_RIGHT) / 2, COIL_TOP / 2]
    return trace(
        f,
        n_states=n,
        n_inputs=1,
        E={"conductivity": eddy_currents, "1": current.T @ linkage},
        output=sp.vstack([current, linkage]),
        fields=[n - 1, 1],
        mu=constants(p),
        input_names=["voltage"],
        output_names=["current", "flux_linkage"],
        input_units=["V"],
        output_units=["A", "Wb"],
        field_names=["potential", "current"],
        points=np.vstack([basis.doflocs[:, free].T, coil_centre]),
    )
