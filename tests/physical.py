"""Small models in physical units, each with its training run."""

import numpy as np
import scipy.sparse as sp

import nlmm

PIPE_RUN = {"train": "1e-3 * sin(300*t)", "t_end": 0.1, "dt": 2e-4}
ROD_RUN = {"train": "1 + sin(5*t)", "t_end": 2, "dt": 0.01}


def pipe(cells=40, declared=True):
    """Damped pressure waves in 10 m of water: pascals, and metres per second."""
    density, sound, h = 1000.0, 1500.0, 10 / cells
    modulus = density * sound**2
    one = sp.eye_array(cells)
    G = (one - sp.eye_array(cells, k=-1)) / h
    friction = 20 * one + 0.05 * sound * h * G.T @ G
    A = sp.block_array([[-20 * one, -modulus * G], [G.T / density, -friction]])
    states = sp.eye_array(2 * cells, format="csr")
    return nlmm.MatrixModel(
        A,
        modulus / h * states[[0]].T,
        states[[cells // 2, cells + cells // 2]],
        fields=[cells, cells] if declared else None,
    )


def rod_matrices(nodes=60):
    """Stiffness and mass of linear elements on the unit interval, with both ends free."""
    h = 1 / (nodes - 1)
    slope = sp.eye_array(nodes - 1, nodes, k=1) - sp.eye_array(nodes - 1, nodes)
    mean = abs(slope) / 2
    return (slope.T @ slope / h).tocsr(), h * (mean.T @ mean + slope.T @ slope / 12).tocsr()


def rod(ambient=0.0, nodes=60):
    """Held at the ambient temperature at one end, and heated weakly at the other."""
    K, M = (matrix[1:, 1:] for matrix in rod_matrices(nodes))
    one, x0 = np.eye(nodes - 1), np.full(nodes - 1, ambient)
    return nlmm.MatrixModel(-K, 0.1 * one[-1], one[[-1, 19]], E=M, x0=x0, constant=K @ x0)


def rescaled_fields(model, state_factors, equation_factors):
    """The same model with a new unit for each field, and for each field's equations."""
    return model.rescaled(
        np.repeat(state_factors, model.fields), np.repeat(equation_factors, model.fields)
    )


LINE_RUN = {"train": "40 * sin(4e7 * t)**2", "t_end": 4e-7, "dt": 1e-9}


def varistor_line(cells=60, idle=0):
    """A lossy line of 50 ohms with a varistor in each cell: volts and amperes.

    `idle` further states come first, as a field that nothing excites.
    """
    inductance, capacitance = 2.5e-7, 1e-10

    def f(x, u):
        spare, volts, amperes = np.split(x, [idle, idle + cells])
        leak = 1e-4 * volts + 2e-3 * (volts / 30) ** 3
        charging = amperes - np.append(amperes[1:], volts[-1] / 50) - leak
        driving = np.append(u[0], volts[:-1]) - volts - 1.5 * amperes
        return np.concatenate([-1e7 * spare, charging / capacitance, driving / inductance])

    n = idle + 2 * cells
    fields = [size for size in (idle, cells, cells) if size]
    sensors = np.eye(n)[[idle + cells // 4, idle + cells]]
    return nlmm.trace(f, n_states=n, n_inputs=1, output=sensors, fields=fields)
