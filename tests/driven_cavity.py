"""The driven cavity of Behr, Benner and Heiland, assembled from its public file."""

import numpy as np
import scipy.io
import scipy.sparse as sp

import nlmm

RUN = {"t_end": 10, "dt": 0.025}
INPUT = ["sin(0.2*pi*t)", "cos(0.2*pi*t)"]


def cavity_parts(file, reynolds=800):
    """M v' = A v - H (v kron v) + J^T p + B u + f and J v = g, without the last pressure."""
    data = scipy.io.loadmat(file)
    matrix = {key: sp.csr_array(data[key]) for key in ("M", "A", "L1", "L2", "H", "J", "B")}
    vector = {key: data[key].ravel() for key in data if key.startswith(("f", "v_ss", "p_ss"))}
    n_inputs = matrix["B"].shape[1]
    return {
        "M": matrix["M"],
        "A": -(matrix["A"] / reynolds + matrix["L1"] + matrix["L2"]),
        "H": matrix["H"],
        "J": matrix["J"][:-1],
        "B": matrix["B"][:, [0, n_inputs // 2]],  # the first force in each direction
        "f": vector["fv"] + vector["fv_diff"] / reynolds + vector["fv_conv"],
        "g": (vector["fp"] + vector["fp_div"])[:-1],
        "Cv": sp.csr_array(data["Cv"]),
        "Cp": sp.csr_array(data["Cp"])[:, :-1],
        "v0": vector["v_ss_stokes"],
    }


def cavity(file, reynolds=800):
    """The states are the velocities and the pressures. The last output is a pressure."""
    parts = cavity_parts(file, reynolds)
    J, H = parts["J"], parts["H"].tocoo()
    n_pressures, n_velocities = J.shape
    n = n_velocities + n_pressures
    first, second = np.divmod(H.col.astype(np.int64), n_velocities)
    return nlmm.MatrixModel(
        E=sp.block_diag([parts["M"], sp.csr_array((n_pressures, n_pressures))]),
        A=sp.block_array([[parts["A"], J.T], [J, None]]),
        B=sp.vstack([parts["B"], sp.csr_array((n_pressures, 2))]),
        C=sp.block_diag([parts["Cv"], parts["Cp"]]),
        quadratic=sp.csr_array((-H.data, (H.row, first * n + second)), shape=(n, n * n)),
        constant=np.concatenate([parts["f"], -parts["g"]]),
        x0=np.concatenate([parts["v0"], np.zeros(n_pressures)]),
        fields=[n_velocities, n_pressures],
    )
