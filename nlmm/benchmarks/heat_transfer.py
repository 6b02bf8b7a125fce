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
ENVELOPE = {"heat_flux": [0, 1e5], "heat_source": 0}


class Parameters(Options):
    size: Count = Field(410, ge=2)
    length: Positive = 0.1
    S: Positive = 1e-4
    rho: Positive = 3970.0
    cp: Positive = 766.0
    a: Many[Real] = Field([36, -0.1116, 1.7298e-4, -1.78746e-7, 1.3852815e-10])


def build(p: Parameters) -> MatrixModel:
    k = p.size
    M = (sp.eye_array(k) + laplacian(k, -4, -2) / 6) / k  # these two are for a length of 1
    K = k * laplacian(k, -1, -2)
    through_the_end = np.zeros((k, 2))
    through_the_end[0, 0] = 1
    in_the_volume = np.zeros((k, 2))
    in_the_volume[:, 1] = 1 / k
    in_the_volume[0, 1] /= 2

    # The conductivity is a0 + a1 T + a2 T^2 + ..., and K acts on its integral over T.
    coefficients = {f"a{i}": a for i, a in enumerate(p.a)}
    higher = " + ".join(f"a{i} / {i + 1} * T**{i + 1}" for i in range(1, len(p.a)))
    conduction = Term(f"S / length * ({higher})", {"T": sp.eye_array(k)}, into=K)
    return MatrixModel(
        E={"rho * cp * S * length": M},
        A={"a0 * S / length": K},
        B={"S": through_the_end, "S * length": in_the_volume},
        C=pick(k, 0, k // 2 - 1),
        nonlinear=[conduction] if higher else [],
        mu=p.model_dump(exclude={"size", "a"}) | coefficients,
        input_names=["heat_flux", "heat_source"],
        output_names=["T_end", "T_middle"],
        field_names=["T"],
        points=p.length * np.arange(k) / k,
    )
