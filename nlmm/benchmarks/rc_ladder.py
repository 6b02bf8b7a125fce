"""A ladder of capacitors and diodes, with the current exp(40 z) + z - 1 at a voltage z."""

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import constants, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Real

EXPERIMENT = {
    "t_end": 10,
    "dt": 0.01,
    "train": ["exp(-t)"],
    "test": {"unseen": ["(1 + cos(2*pi*t / 10)) / 2"]},
}
ENVELOPE = {"current": [0, 1]}


class Parameters(Options):
    size: Count = Field(1500, ge=2)
    steepness: Real = 40.0


def build(p: Parameters) -> MatrixModel:
    k, first = p.size, pick(p.size, 0)
    # The voltage across each branch. The first leads to the ground.
    G = sp.eye_array(k, k=-1) - sp.eye_array(k) + 2 * first.T @ first
    return MatrixModel(
        A=-G.T @ G,
        B=first.T,
        C=first,
        nonlinear=[Term("expm1(steepness * z)", {"z": G}, into=-G.T)],
        mu=constants(p),
        input_names=["current"],
        output_names=["first_voltage"],
        field_names=["voltage"],
        points=np.arange(1, k + 1),
    )
