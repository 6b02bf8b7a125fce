"""A block of silicone rubber that is clamped at one end and bends far, in SI units.

The material is compressible neo-Hookean, in plane strain, on biquadratic elements. The input is a
vertical traction on the free end.
"""

import numpy as np
import scipy.sparse as sp
import skfem
from pydantic import Field
from skfem.models.elasticity import lame_parameters, linear_elasticity

from nlmm.arrays import Array
from nlmm.benchmarks._parts import constants, pick
from nlmm.models.finite_elements import quadrature
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Real

EXPERIMENT = {
    "t_end": 1,
    "dt": 0.004,
    "scheme": "bdf2",
    "train": ["6e3 * sin(2*pi * (1.5 * t + 2 * t**2))"],
    "test": {"unseen": ["4.5e3 * sin(2*pi * 3 * t)"]},
}
ENVELOPE = {"traction": {"range": [-6e3, 6e3], "rise_time": 0.05, "start": 0}}

LENGTH, HEIGHT = 0.1, 0.015  # m
DENSITY = 1100.0  # kg / m^3
LAME, SHEAR = lame_parameters(2e6, 0.45)  # Pa, from Young's modulus and Poisson's ratio


class Parameters(Options):
    size: Count = Field(14, ge=2, le=2000)  # cells along the length
    mass_damping: Real = 4.0  # 1 / s
    stiffness_damping: Real = 5e-5  # s


def piola_stress(F: Array) -> Array:
    """For the deformation gradient F, of shape (2, 2, points)."""
    J = F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]
    cofactor = np.stack([np.stack([F[1, 1], -F[1, 0]]), np.stack([-F[0, 1], F[0, 0]])])
    inverse_transpose = cofactor / J
    return SHEAR * (F - inverse_transpose) + LAME * np.log(J) * inverse_transpose


def build(p: Parameters) -> MatrixModel:
    across = max(1, round(p.size * HEIGHT / LENGTH))
    nodes = np.linspace(0, LENGTH, p.size + 1), np.linspace(0, HEIGHT, across + 1)
    mesh = skfem.MeshQuad.init_tensor(*nodes)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()), intorder=4)
    end = skfem.FacetBasis(mesh, basis.elem, facets=lambda x: np.isclose(x[0], LENGTH))
    cells = quadrature(basis)
    free = np.flatnonzero(basis.doflocs[0] > 0)
    n, to_free = len(free), pick(basis.N, *free)
    M = to_free @ cells.mass(DENSITY) @ to_free.T
    K = to_free @ linear_elasticity(LAME, SHEAR).assemble(basis) @ to_free.T
    load = to_free @ quadrature(end).against_values(np.array([[0.0], [1.0]]))

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        displacement, velocity = x.reshape(2, n)
        F = np.eye(2)[..., None] + cells.gradient(to_free.T @ displacement)
        elastic = to_free @ cells.against_gradients(piola_stress(F))
        damping = mu["mass_damping"] * (M @ velocity) + mu["stiffness_damping"] * (K @ velocity)
        return np.concatenate([velocity, load * u[0] - elastic - damping])

    upper_corner = basis.nodal_dofs[:, mesh.p.sum(axis=0).argmax()]
    return trace(
        f,
        n_states=2 * n,
        n_inputs=1,
        E=sp.block_diag([sp.eye_array(n), M]),
        output=pick(2 * n, *np.searchsorted(free, upper_corner)),
        fields=[n, n],
        mu=constants(p),
        input_names=["traction"],
        output_names=["tip_x", "tip_y"],
        input_units=["Pa"],
        output_units=["m", "m"],
        field_names=["displacement", "velocity"],
        points=np.tile(basis.doflocs[:, free].T, (2, 1)),
    )
