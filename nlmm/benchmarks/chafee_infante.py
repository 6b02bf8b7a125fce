"""Chafee-Infante: diffusion with a bistable reaction, driven at one boundary."""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import constants, laplacian, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Real

EXPERIMENT = {
    "t_end": 5,
    "dt": 0.01,
    "train": ["(1 + cos(pi*t)) / 2"],
    "test": {"unseen": ["5 * t * exp(-t)"]},
}
ENVELOPE = {"left_end": [0, 2]}


class Parameters(Options):
    size: Count = Field(500, ge=2)
    reaction: Real = 1.0


def build(p: Parameters) -> MatrixModel:
    k, h = p.size, 1 / (p.size + 1)
    one = sp.eye_array(k)
    return MatrixModel(
        A={"1": laplacian(k, -2, -1) / h**2, "reaction": one},
        B=pick(k, 0).T / h**2,
        C=pick(k, -1),
        nonlinear=[Term("reaction * x**3", {"x": one}, into=-one)],
        mu=constants(p),
        input_names=["left_end"],
        output_names=["right_end"],
        field_names=["concentration"],
        points=h * np.arange(1, k + 1),
    )
