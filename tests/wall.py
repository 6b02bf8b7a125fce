"""A wall of brick that is heated on one side and radiates on the other, in SI units."""

import numpy as np
import scipy.sparse as sp

import nlmm

GRID = {"t_end": 6e4, "dt": 1e3}
ENVELOPE = {
    "flux": [0, 3000],
    "T_gas": {"range": [280, 600], "rise_time": 5e3},
    "conductivity": [0.5, 2, "log"],
}


def wall(cells=30):
    h = 0.2 / cells
    ends = sp.eye_array(cells, format="csr")[[0, -1]]
    slopes = sp.eye_array(cells - 1, cells, k=1) - sp.eye_array(cells - 1, cells)
    radiation = nlmm.Term("-5e-8 * T**4", {"T": ends[[1]]}, into=ends[[1]].T)
    return nlmm.MatrixModel(
        {"conductivity": -slopes.T @ slopes / h, "1": -25 * ends[[1]].T @ ends[[1]]},
        ends.T @ np.diag([1.0, 25.0]),
        C=ends.toarray(),
        E=1.5e6 * h * sp.eye_array(cells),
        x0=np.full(cells, 293.0),
        nonlinear=[radiation],
        mu={"conductivity": 1.0},
        input_names=["flux", "T_gas"],
        output_names=["T_hot", "T_cold"],
        output_units=["K", "K"],
    )
