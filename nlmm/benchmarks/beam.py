"""A steel beam that is clamped at both ends and stiffens as it bends (von Karman), in SI units.

Each node has the axial displacement u, the deflection w and its slope. The elements are linear in
u and cubic (Hermite) in w. The input is a transverse force at 0.3 of the length.
"""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.arrays import Array, Matrix
from nlmm.benchmarks._parts import constants, field_selectors, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Positive, Real

EXPERIMENT = {
    "t_end": 0.3,
    "dt": 5e-4,
    "scheme": "bdf2",
    "train": ["20 * sin(2*pi*20*t)"],
    "test": {"unseen": ["30 * exp(-((t - 0.03) / 0.01)**2)"]},
}
ENVELOPE = {"force": {"range": [-30, 30], "rise_time": 0.005, "start": 0}}

LENGTH, WIDTH, THICKNESS = 1.0, 0.02, 0.003  # m
AREA = WIDTH * THICKNESS
SECOND_MOMENT = WIDTH * THICKNESS**3 / 12
GAUSS_POINTS = 4  # exact for the mass matrix, whose integrand has degree 6
PER_NODE = 3
AXIAL, TRANSVERSE = 0, 1  # the places of u and w among a node's unknowns


class Parameters(Options):
    size: Count = Field(100, ge=4)
    young: Positive = 210e9
    density: Positive = 7850.0
    mass_damping: Real = 2.0
    stiffness_damping: Real = 2e-5


def build(p: Parameters) -> MatrixModel:
    h, n = LENGTH / p.size, PER_NODE * (p.size - 1)
    points, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    dx = sp.diags_array(np.tile(weights * h / 2, p.size))

    def at_points(shapes: Array, derivative: int) -> Matrix:
        """From the free nodes' unknowns to a derivative of a field at all Gauss points."""
        coefficients = np.polynomial.polynomial.polyder(shapes.T, derivative, scl=1 / h)
        local = np.polynomial.polynomial.polyval((points + 1) / 2, coefficients).T
        left_node = sp.eye_array(p.size, p.size - 1, k=-1)
        right_node = sp.eye_array(p.size, p.size - 1)
        left, right = np.hsplit(local, 2)
        return sp.kron(left_node, left, "csr") + sp.kron(right_node, right, "csr")

    # A row for each unknown of an element: its shape function's coefficients of 1, s, s^2, s^3.
    linear = np.zeros((2 * PER_NODE, 4))
    linear[[0, 3], :2] = [[1, -1], [0, 1]]
    hermite = np.zeros((2 * PER_NODE, 4))
    hermite[[1, 4]] = [[1, 0, -3, 2], [0, 0, 3, -2]]
    hermite[[2, 5]] = h * np.array([[0, 1, -2, 1], [0, 0, -1, 1]])
    u, u_x = at_points(linear, 0), at_points(linear, 1)
    w, w_x, w_xx = (at_points(hermite, derivative) for derivative in range(3))

    # The mass and stiffness matrices, for a density and a Young's modulus of 1.
    M = AREA * (u.T @ dx @ u + w.T @ dx @ w)
    K = AREA * u_x.T @ dx @ u_x + SECOND_MOMENT * w_xx.T @ dx @ w_xx

    # The axial force is E A (u_x + w_x^2 / 2). K holds the part of it that is linear.
    position, velocity = field_selectors(n, 2)
    strain, slope = u_x @ position, w_x @ position
    force = -AREA * dx
    stretching = Term("young * w_x**2 / 2", {"w_x": slope}, into=(force @ u_x @ velocity).T)
    tension = Term(
        "young * (u_x + w_x**2 / 2) * w_x",
        {"u_x": strain, "w_x": slope},
        into=(force @ w_x @ velocity).T,
    )

    def unknown(node: int, which: int) -> Matrix:
        return pick(n, PER_NODE * (node - 1) + which)

    return MatrixModel(
        E={"1": position.T @ position, "density": velocity.T @ M @ velocity},
        A={
            "1": position.T @ velocity,
            "young": -velocity.T @ K @ position,
            "mass_damping * density": -velocity.T @ M @ velocity,
            "stiffness_damping * young": -velocity.T @ K @ velocity,
        },
        B=(unknown(3 * p.size // 10, TRANSVERSE) @ velocity).T,
        C=sp.vstack([unknown(p.size // 2, TRANSVERSE), unknown(p.size // 4, AXIAL)]) @ position,
        nonlinear=[stretching, tension],
        fields=[n, n],
        mu=constants(p),
        input_names=["force"],
        output_names=["w_middle", "u_quarter"],
        input_units=["N"],
        output_units=["m", "m"],
        field_names=["displacement", "velocity"],
        points=np.tile(h * np.arange(1, p.size).repeat(PER_NODE), 2),
    )
