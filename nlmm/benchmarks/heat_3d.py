"""A steel cube that is heated at one face and by a furnace, by finite elements, in kelvin.

Its face x = 0 follows one input, its top radiates with a furnace at the other, and its side
y = EDGE radiates to the room. The elements are trilinear, with quadrature at their corners. On a
box their matrices are Kronecker products, which are cheap at any size, where scikit-fem's own
basis would take gigabytes for a million cells. It has size (size + 1)^2 states.
"""

import numpy as np
import scipy.sparse as sp
import skfem.models
from pydantic import Field

from nlmm.benchmarks._parts import constants
from nlmm.models.finite_elements import quadrature
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 600,
    "dt": 3,
    "train": ["293 + 300 * sin(t / 150)**2", "293 + 900 * (1 - exp(-t / 100))"],
    "test": {"unseen": ["293 + 0.5 * t", "293 + 800 * sin(t / 120)**2"]},
}
ENVELOPE = {
    "T_face": {"range": [293, 600], "rise_time": 30},
    "T_furnace": {"range": [293, 1200], "rise_time": 20},
}
EDGE = 0.05  # m
ROOM = 293.0  # K
CAPACITY = 3.9e6  # J / (m^3 K)
GROWTH = 1e-3  # 1 / K, in k(T) = conductivity * (1 + GROWTH * (T - ROOM))
RADIATION = 0.8 * 5.670374e-8  # W / (m^2 K^4), for an emissivity of 0.8


class Parameters(Options):
    size: Count = Field(14, ge=2, le=250)  # cells along an edge: size * (size + 1)^2 states
    conductivity: Positive = 15.0


def build(p: Parameters) -> MatrixModel:
    nodes = np.linspace(0, EDGE, p.size + 1)
    ends = np.array([[0.0, 1.0]]), np.array([0.5, 0.5])
    line = skfem.Basis(skfem.MeshLine(nodes), skfem.ElementLineP1(), quadrature=ends)
    K, M = skfem.models.laplace.assemble(line), quadrature(line).mass()
    width = M.diagonal()  # that each node stands for
    stiffness = sp.kron(K, sp.kron(M, M)) + sp.kron(M, sp.kron(K, M) + sp.kron(M, K))
    area, face = np.outer(width, width), len(nodes) ** 2

    def f(x: np.ndarray, u: np.ndarray, mu: dict[str, float]) -> np.ndarray:
        T = np.pad(x, (face, 0), constant_values=u[0]).reshape(3 * nodes.shape)
        integral_of_k = mu["conductivity"] * (T - ROOM + GROWTH / 2 * (T - ROOM) ** 2)
        heat = -(stiffness @ integral_of_k.ravel()).reshape(T.shape)
        heat[:, :, -1] += RADIATION * area * (u[1] ** 4 - T[:, :, -1] ** 4)
        heat[:, -1, :] += RADIATION * area * (ROOM**4 - T[:, -1, :] ** 4)
        return heat[1:]

    volume = np.outer(width[1:], area).ravel()
    points = np.stack(np.meshgrid(nodes[1:], nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 3)
    return trace(
        f, len(volume), 2, E=sp.diags_array(CAPACITY * volume), x0=np.full(len(volume), ROOM),
        output=lambda T: [T[-1], T[-face]], mu=constants(p), points=points, field_names=["T"],
        input_names=["T_face", "T_furnace"], output_names=["T_top_corner", "T_bottom_corner"],
        input_units=["K", "K"], output_units=["K", "K"],
    )  # fmt: skip
