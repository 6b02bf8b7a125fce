"""Nonlinear heat conduction on a square, where a full-order solve is expensive."""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import cell_centres, constants, laplacian, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 2,
    "dt": 0.005,
    "train": ["5 * (1 - cos(2*pi*t))"],
    "test": {"unseen": ["10 * sin(3 * t**2)**2"]},
}
ENVELOPE = {"heat_flux": [0, 10]}


class Parameters(Options):
    size: Count = Field(150, ge=4, le=30_000)
    conductivity: Positive = 1.0


def build(p: Parameters) -> MatrixModel:
    k, h = p.size, 1 / p.size
    L = sp.kronsum(laplacian(k, -1, -1), laplacian(k, -1, -3), "csr") / h**2
    heated = sp.csr_array(np.arange(k * k)[None] < k // 4, dtype=float)
    middle_of_far_edge = pick(k * k, (k // 2) * k + k - 1)
    conduction = Term("conductivity * (T**2 / 2 + T**3 / 3)", {"T": sp.eye_array(k * k)}, into=L)
    return MatrixModel(
        A={"conductivity": L},
        B=heated.T / h,
        C=sp.vstack([heated / heated.sum(), middle_of_far_edge]),
        nonlinear=[conduction],
        mu=constants(p),
        input_names=["heat_flux"],
        output_names=["T_heater", "T_edge"],
        field_names=["T"],
        points=cell_centres(k, k, h),
    )
