"""FitzHugh-Nagumo: a spiking neuron, with voltage v and recovery w. The paper's example."""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import laplacian, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Positive, Real

EXPERIMENT = {
    "t_end": 5,
    "dt": 0.01,
    "train": ["5e4 * t**3 * exp(-15*t)", 1],
    "test": {"unseen": ["4 * (1 - cos(2*pi*t / 1.3))", 1]},
}


class Parameters(Options):
    size: Count = Field(1000, ge=2)
    eps: Positive = 0.015
    b: Real = 0.5
    gamma: Real = 2.0
    c: Real = 0.05


def build(p: Parameters) -> MatrixModel:
    k, h = p.size, 1 / (p.size - 1)
    one, v = sp.eye_array(k), sp.eye_array(k, 2 * k)
    diffusion = p.eps**2 / h**2 * laplacian(k, -1, -1)
    B = np.zeros((2 * k, 2))
    B[0, 0], B[:, 1] = p.eps**2 / h, p.c
    return MatrixModel(
        E=sp.block_diag([p.eps * one, one]),
        A=sp.block_array([[diffusion, -one], [p.b * one, -p.gamma * one]]),
        B=B,
        C=pick(2 * k, 0, k),
        nonlinear=[Term("v * (v - 0.1) * (1 - v)", {"v": v}, into=v.T)],
        fields=[k, k],
    )
