"""Small models in physical units, each with its training run."""

import numpy as np
import scipy.sparse as sp

import nlmm

from cases import laplacian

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


def brake_disc(cells=20):
    """Slip spreads from one end, and heats a second field. No linearisation shows that."""
    spread = laplacian(cells).toarray()

    def f(x, u):
        slip, heat = np.split(x, 2)
        driven = 300 * spread @ slip + u[0] * np.eye(cells)[0]
        return np.concatenate([driven, 30 * spread @ heat + slip**2])

    sensors = np.eye(2 * cells)[[3, cells + 3]]
    return nlmm.trace(f, n_states=2 * cells, n_inputs=1, output=sensors, fields=[cells, cells])


def relief_line(cells=48):
    """Oil at 1 bar in a long pipe, whose valve opens when the pressure wave arrives."""

    def f(x, u):
        pressure, flow, lift = np.split(x, [cells, 2 * cells])
        excess = pressure[-1:] - 1e5
        filling = flow - np.append(flow[1:], 1e-8 * excess * (1 + 200 * lift))
        drop = np.append(1e5 + u[0], pressure[:-1]) - pressure - (2e7 + 2e9 * abs(flow)) * flow
        return np.concatenate([2e12 * filling, drop / 2e6, 1e-7 * excess - 50 * lift])

    n, x0 = 2 * cells + 1, np.pad(np.full(cells, 1e5), (0, cells + 1))
    sensors = np.eye(n)[[8, cells + 2, -1]]
    return nlmm.trace(f, n_states=n, n_inputs=1, output=sensors, x0=x0, fields=[cells, cells, 1])


def motor_with_shaft(cells=40):
    """Two windings in amperes turn a long shaft, in radians and per second. A pole is at zero."""
    twist = laplacian(cells).toarray()
    twist[0, 0] = twist[-1, -1] = -1
    first, last = np.eye(cells)[[0, -1]]

    def f(x, u):
        current, angle, speed = np.split(x, [2, cells + 2])
        volts = np.array([1, 0.5]) * u[0] - 0.3 * current + (1e-4 * current[::-1] - 0.05) * speed[0]
        torque = twist @ (4e3 * angle + 2e-2 * speed) - 1e-3 * speed
        ends = first * 0.05 * (current[0] + current[1]) - last * (u[1] + 1e-6 * speed**3)
        return np.concatenate([volts, speed, torque + ends])

    fields = [2, cells, cells]
    E = np.diag(np.repeat([1e-3, 2e-3, 1, 1e-4], [1, 1, cells, cells]))
    sensors = np.eye(len(E))[[0, cells + 1, -1]]
    return nlmm.trace(f, n_states=len(E), n_inputs=2, E=E, output=sensors, fields=fields)
