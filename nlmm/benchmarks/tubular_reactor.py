"""A tubular reactor with concentration psi and temperature theta, on a limit cycle."""

import numpy as np
from pydantic import Field

from nlmm.arrays import Array
from nlmm.benchmarks._parts import constants, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Positive, Real

EXPERIMENT = {"t_end": 30, "dt": 0.01, "train": [1], "test": {"unseen": ["1 + 0.005 * sin(t)"]}}
ENVELOPE = {"theta_coolant": [0.995, 1.005]}


class Parameters(Options):
    size: Count = Field(100, ge=2)
    Pe: Positive = 5.0
    gamma: Real = 25.0
    B: Real = 0.5
    beta: Real = 2.5
    Da: Real = 0.167


def build(p: Parameters) -> MatrixModel:
    k, h = p.size, 1 / p.size

    def transport(field: Array, Pe: float) -> Array:
        between_cells = (field[:-1] + field[1:]) / 2 - np.diff(field) / (h * Pe)
        flux = np.concatenate([[1.0], between_cells, field[-1:]])
        return -np.diff(flux) / h

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        psi, theta = x.reshape(2, k)
        rate = mu["Da"] * psi * np.exp(mu["gamma"] - mu["gamma"] / theta)
        heat = mu["B"] * rate - mu["beta"] * (theta - u[0])
        return np.concatenate([transport(psi, mu["Pe"]) - rate, transport(theta, mu["Pe"]) + heat])

    return trace(
        f,
        n_states=2 * k,
        n_inputs=1,
        output=pick(2 * k, -1),
        x0=np.ones(2 * k),
        fields=[k, k],
        mu=constants(p),
        input_names=["theta_coolant"],
        output_names=["theta_outlet"],
        field_names=["psi", "theta"],
        points=np.tile(h * (np.arange(k) + 0.5), 2),
    )
