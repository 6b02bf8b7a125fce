"""Viscous Burgers flow by upwind differences. The input is the boundary value."""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import constants, laplacian, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Positive

EXPERIMENT = {
    "t_end": 8,
    "dt": 0.01,
    "train": ["(1 + cos(2*pi*t / 10)) / 2"],
    "test": {"unseen": ["exp(-t)"]},
}
ENVELOPE = {"inflow": [0, 1]}


class Parameters(Options):
    size: Count = Field(1500, ge=2)
    nu: Positive = 0.05
    advection: Positive = 1.0


def build(p: Parameters) -> MatrixModel:
    k, h = p.size, 1 / (p.size + 1)
    upwind = (sp.eye_array(k) - sp.eye_array(k, k=-1)) / h
    # The first row's slope, (x_1 - u) / h, is a term of its own: split in two, its halves are
    # of size 1 / h and cancel, which no interpolation of one half survives.
    first, inner = pick(k, 0), sp.eye_array(k - 1, k, k=1)
    return MatrixModel(
        A={"nu": laplacian(k, -2, -1) / h**2},
        B={"nu": first.T / h**2},
        C=pick(k, -1),
        nonlinear=[
            Term("advection * x * slope", {"x": inner, "slope": inner @ upwind}, into=-inner.T),
            Term("advection * x * (x - u1)", {"x": first}, into=-first.T / h),
        ],
        mu=constants(p),
        input_names=["inflow"],
        output_names=["outflow"],
        field_names=["velocity"],
        points=h * np.arange(1, k + 1),
    )
