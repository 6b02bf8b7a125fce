"""Unit masses between two walls, joined by hardening springs. Oscillatory, and hard to reduce."""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import constants, field_selectors, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Real

EXPERIMENT = {
    "t_end": 50,
    "dt": 0.05,
    "train": ["sin(t / 2)"],
    "test": {"unseen": ["2 * t * exp(-t / 2)"]},
}


class Parameters(Options):
    size: Count = Field(200, ge=10)
    hardening: Real = 0.5
    damping: Real = 0.1


def build(p: Parameters) -> MatrixModel:
    k = p.size
    position, momentum = field_selectors(k, 2)
    G = sp.eye_array(k + 1, k) - sp.eye_array(k + 1, k, k=-1)  # gives the springs' elongations
    K = G.T @ G
    return MatrixModel(
        A={
            "1": position.T @ momentum - momentum.T @ K @ position,
            "damping": -momentum.T @ (K + sp.eye_array(k)) @ momentum,
        },
        B=pick(2 * k, k).T,
        C=pick(2 * k, 0, 9),
        nonlinear=[Term("hardening * d**3", {"d": G @ position}, into=-(G @ momentum).T)],
        fields=[k, k],
        mu=constants(p),
        input_names=["force"],
        output_names=["position_1", "position_10"],
        field_names=["position", "momentum"],
        points=np.tile(np.arange(1, k + 1), 2),
    )
