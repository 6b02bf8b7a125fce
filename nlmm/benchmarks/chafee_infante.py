"""Chafee-Infante: diffusion with a bistable reaction, driven at one boundary."""

import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import laplacian, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Real

EXPERIMENT = {
    "t_end": 5,
    "dt": 0.01,
    "train": ["(1 + cos(pi*t)) / 2"],
    "test": {"unseen": ["5 * t * exp(-t)"]},
}


class Parameters(Options):
    size: Count = Field(500, ge=2)
    reaction: Real = 1.0


def build(p: Parameters) -> MatrixModel:
    k, h, one = p.size, 1 / (p.size + 1), sp.eye_array(p.size)
    return MatrixModel(
        A=laplacian(k, -2, -1) / h**2 + p.reaction * one,
        B=pick(k, 0).T / h**2,
        C=pick(k, -1),
        nonlinear=[Term("x**3", {"x": one}, into=-p.reaction * one)],
    )
