"""A beam whose conductivity depends on its temperature, by finite elements (a full E)."""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import laplacian, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Many, Options, Positive, Real

EXPERIMENT = {
    "t_end": 3000,
    "dt": 5,
    "train": [5e4, 0],
    "test": {"unseen": ["5e4 * (1 - cos(t / 200))", 0]},
}


class Parameters(Options):
    size: Count = Field(410, ge=2)
    length: Positive = 0.1
    S: Positive = 1e-4
    rho: Positive = 3970.0
    cp: Positive = 766.0
    a: Many[Real] = Field([36, -0.1116, 1.7298e-4, -1.78746e-7, 1.3852815e-10])


def build(p: Parameters) -> MatrixModel:
    k, h = p.size, p.length / p.size
    M = sp.eye_array(k) + laplacian(k, -4, -2) / 6
    K = p.S / h * laplacian(k, -1, -2)
    B = np.zeros((k, 2))
    B[:, 1] = p.S * h
    B[0] = p.S, p.S * h / 2
    higher = " + ".join(f"{a / (i + 1)} * T**{i + 1}" for i, a in enumerate(p.a) if i)
    return MatrixModel(
        E=p.rho * p.cp * p.S * h * M,
        A=p.a[0] * K,
        B=B,
        C=pick(k, 0, k // 2 - 1),
        nonlinear=[Term(higher, {"T": sp.eye_array(k)}, into=K)] if higher else [],
    )
