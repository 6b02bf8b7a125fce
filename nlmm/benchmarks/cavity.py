"""Oil under a sliding lid, by Navier-Stokes on Taylor-Hood elements. 0.1 m/s makes Re = 100."""

import numpy as np
import scipy.sparse as sp
import skfem
from pydantic import Field

from nlmm.benchmarks._parts import constants
from nlmm.models.finite_elements import quadrature
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive

EXPERIMENT = {"t_end": 4, "dt": 0.02, "train": ["0.4 * (1 - exp(-4*t))"]}
ENVELOPE = {"lid_speed": {"range": [0, 0.45], "rise_time": 0.25, "start": 0}}
EXPERIMENT["test"] = {"unseen": ["0.3 * (1 - exp(-4*t)) * (1 + 0.5 * sin(3*t))"]}
EDGE, DENSITY = 0.1, 900.0  # m, and kg / m^3
NAMES = ["v_x", "v_y", "pressure"]  # of the fields, and of their sensors
SENSORS = EDGE * np.array([[0.5, 0.8104, 0.5], [0.4581, 0.5, 0.75]])  # x, then y


class Parameters(Options):
    size: Count = Field(10, ge=3, le=500)  # cells along an edge, which shrink towards the walls
    viscosity: Positive = 0.09  # Pa s


def build(p: Parameters) -> MatrixModel:
    nodes = EDGE * np.sin(np.linspace(0, np.pi / 2, p.size + 1)) ** 2
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(nodes, nodes), skfem.ElementQuad2(), intorder=5)
    linear = basis.with_element(skfem.ElementQuad1())
    cells, pressures = quadrature(basis), quadrature(linear)
    free = basis.complement_dofs(basis.get_dofs())
    inside, mass = sp.eye_array(basis.N, format="csr")[:, free], cells.mass(DENSITY)[free]
    lid = np.isclose(basis.doflocs[1], EDGE) * ~np.isclose(basis.doflocs[0] % EDGE, 0) * 1.0
    # The lid's shape is made orthogonal to the free functions, so that u' drops out of the model.
    lid[free] = -sp.linalg.spsolve(mass @ inside, mass @ lid)

    def fields(x: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
        along, up, pressure = np.split(x, [len(free), 2 * len(free)])
        return [inside @ along + lid * u[0], inside @ up, np.pad(pressure, (1, 0))]  # p(0, 0) = 0

    def f(x: np.ndarray, u: np.ndarray, mu: dict[str, float]) -> np.ndarray:
        *velocity, pressure = fields(x, u)
        v, slopes = [*map(cells.value, velocity)], [*map(cells.gradient, velocity)]
        divergence = slopes[0][0] + slopes[1][1]  # half of it keeps convection from making energy
        rows = []
        for own, slope, axis in zip(v, slopes, np.eye(2), strict=True):
            stress = mu["viscosity"] * slope - axis[:, None] * pressures.value(pressure)
            convection = DENSITY * (v[0] * slope[0] + v[1] * slope[1] + own * divergence / 2)
            rows.append(-(cells.against_gradients(stress) + cells.against_values(convection))[free])
        return np.concatenate([*rows, -pressures.against_values(divergence)[1:]])

    probes = [each.probes(SENSORS[:, [k]]) for k, each in enumerate([basis, basis, linear])]
    points = np.hstack([basis.doflocs[:, free], basis.doflocs[:, free], linear.doflocs[:, 1:]]).T
    E = sp.block_diag([mass @ inside, mass @ inside, sp.csr_array((linear.N - 1, linear.N - 1))])
    return trace(
        f, len(points), 1, E=E, mu=constants(p), points=points, input_names=["lid_speed"],
        output=lambda x, u: sp.block_diag(probes) @ np.concatenate(fields(x, u)),
        fields=[len(free), len(free), linear.N - 1], field_names=NAMES, output_names=NAMES,
        input_units=["m/s"], output_units=["m/s", "m/s", "Pa"],
    )  # fmt: skip
