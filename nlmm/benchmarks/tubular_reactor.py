"""A tubular reactor with concentration psi and temperature theta, on a limit cycle."""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import pick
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
    k, h, one = p.size, 1 / p.size, sp.eye_array(p.size)
    left, right = sp.eye_array(k - 1, k), sp.eye_array(k - 1, k, k=1)
    between = (left + right) / 2 - (right - left) / (h * p.Pe)
    flux_out = sp.vstack([between, pick(k, -1)])
    transport = (sp.eye_array(k, k=-1) - one) @ flux_out / h
    inlet = np.zeros(k)
    inlet[0] = 1 / h
    psi, theta = sp.eye_array(k, 2 * k), sp.eye_array(k, 2 * k, k=k)
    reaction = Term(
        f"{p.Da} * psi * exp({p.gamma} - {p.gamma} / theta)",
        {"psi": psi, "theta": theta},
        into=(p.B * theta - psi).T,
    )
    return MatrixModel(
        A=sp.block_diag([transport, transport - p.beta * one]),
        B=np.repeat([0, p.beta], k),
        C=pick(2 * k, -1),
        constant=np.tile(inlet, 2),
        nonlinear=[reaction],
        x0=np.ones(2 * k),
        fields=[k, k],
    )
