"""FitzHugh-Nagumo: a spiking neuron, with voltage v and recovery w. The paper's example."""

import numpy as np
from pydantic import Field

from nlmm.benchmarks._parts import constants, field_selectors, laplacian, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Positive, Real

EXPERIMENT = {
    "t_end": 5,
    "dt": 0.01,
    "train": ["5e4 * t**3 * exp(-15*t)", 1],
    "test": {"unseen": ["4 * (1 - cos(2*pi*t / 1.3))", 1]},
}
ENVELOPE = {"stimulus": [0, 20], "bias": 1}


class Parameters(Options):
    size: Count = Field(1000, ge=2)
    eps: Positive = 0.015
    b: Real = 0.5
    gamma: Real = 2.0
    c: Real = 0.05


def build(p: Parameters) -> MatrixModel:
    k, h = p.size, 1 / (p.size - 1)
    v, w = field_selectors(k, 2)
    stimulus, bias = pick(2, 0), pick(2, 1)
    return MatrixModel(
        E={"eps": v.T @ v, "1": w.T @ w},
        A={
            f"eps**2 / {h**2}": v.T @ laplacian(k, -1, -1) @ v,
            "1": -v.T @ w,
            "b": w.T @ v,
            "gamma": -w.T @ w,
        },
        B={f"eps**2 / {h}": pick(2 * k, 0).T @ stimulus, "c": np.ones((2 * k, 1)) @ bias},
        C=pick(2 * k, 0, k),
        nonlinear=[Term("v * (v - 0.1) * (1 - v)", {"v": v}, into=v.T)],
        fields=[k, k],
        mu=constants(p),
        input_names=["stimulus", "bias"],
        output_names=["v_left", "w_left"],
        field_names=["v", "w"],
        points=np.tile(h * np.arange(k), 2),
    )
