"""A tubular reactor with concentration psi and temperature theta, on a limit cycle."""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import constants, field_selectors, laplacian, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Positive, Real

EXPERIMENT = {"t_end": 30, "dt": 0.01, "train": [1], "test": {"unseen": ["1 + 0.005 * sin(t)"]}}


class Parameters(Options):
    size: Count = Field(100, ge=2)
    Pe: Positive = 5.0
    gamma: Real = 25.0
    B: Real = 0.5
    beta: Real = 2.5
    Da: Real = 0.167


def build(p: Parameters) -> MatrixModel:
    k, h = p.size, 1 / p.size
    psi, theta = field_selectors(k, 2)
    left, right = sp.eye_array(k - 1, k), sp.eye_array(k - 1, k, k=1)
    # From each cell's flux out to its rate of change. The inlet's flux of 1 is the constant.
    balance = (sp.eye_array(k, k=-1) - sp.eye_array(k)) / h
    convection = balance @ sp.vstack([(left + right) / 2, pick(k, -1)])
    diffusion = laplacian(k, -1, -1) / h**2
    inlet = np.zeros(k)
    inlet[0] = 1 / h
    rate = "Da * psi * exp(gamma - gamma / theta)"
    arguments = {"psi": psi, "theta": theta}
    return MatrixModel(
        A={
            "1": sp.block_diag([convection, convection]),
            "1 / Pe": sp.block_diag([diffusion, diffusion]),
            "beta": -theta.T @ theta,
        },
        B={"beta": theta.T @ np.ones(k)},
        C=pick(2 * k, -1),
        constant=np.tile(inlet, 2),
        nonlinear=[
            Term(rate, arguments, into=-psi.T),
            Term(f"B * {rate}", arguments, into=theta.T),
        ],
        x0=np.ones(2 * k),
        fields=[k, k],
        mu=constants(p),
        input_names=["theta_coolant"],
        output_names=["theta_outlet"],
        field_names=["psi", "theta"],
        points=np.tile(h * (np.arange(k) + 0.5), 2),
    )
