"""`flame` and `beam` against scipy's integrator, on equations that are written out anew here."""

import numpy as np
import pytest
import scipy.integrate
import scipy.interpolate
import scipy.linalg

import nlmm


def mismatch(y, exact):
    """The largest error of an output, relative to the range that it sweeps."""
    return (np.abs(y - exact).max(axis=0) / np.ptp(exact, axis=0)).max()


def test_the_flame_follows_its_conservation_laws_with_ghost_cells():
    along, across, h = 6, 3, 0.3
    molar_masses = np.array([2.016, 31.9, 18.0])
    moles = np.array([-2, -1, 2])
    density = 1.39e-3

    def rates(t, state):
        fields = state.reshape(4, along, across)
        padded = np.pad(fields, ((0, 0), (1, 1), (1, 1)), mode="edge")
        padded[:, 0, :] = np.array([[0], [0], [0], [300]])
        padded[:, 0, 2] = 0.0282 * (1 + 5 * t), 0.2259, 0, 900 + 2000 * t
        upstream, downstream = padded[:, :-2, 1:-1], padded[:, 2:, 1:-1]
        neighbours = upstream + downstream + padded[:, 1:-1, :-2] + padded[:, 1:-1, 2:]
        change = 2 * (neighbours - 4 * fields) / h**2 - 50 * (fields - upstream) / h
        fuel = density * fields[0] / molar_masses[0]
        oxygen = density * fields[1] / molar_masses[1]
        reaction = 5.5e12 * fuel**2 * oxygen * np.exp(-5.5e3 / (8.314472 * fields[3]))
        sources = np.multiply.outer(moles * molar_masses / density, reaction)
        change[:3] += sources
        change[3] += 9800 * sources[2]
        return change.ravel()

    ours = nlmm.simulate(
        nlmm.load_model("flame", size=across),
        ["900 + 2000*t", "1 + 5*t"],
        0.04,
        1e-3,
        scheme="radau",
    )
    start = np.repeat([0.0, 0.0, 0.0, 300.0], along * across)
    run = scipy.integrate.solve_ivp(
        rates, (0, 0.04), start, "LSODA", ours.time.values, rtol=1e-9, atol=1e-12
    )
    exact = run.y.reshape(4, along, across, -1)[[3, 0], 3, 1].T
    assert exact[-1, 0] > 1200  # it burns
    assert mismatch(ours.y.values, exact) < 1e-5


def test_the_beam_follows_the_principle_of_virtual_work():
    elements, h = 4, 0.25
    area, second_moment, young = 6e-5, 4.5e-11, 210e9
    nodes = h * np.arange(elements + 1)
    points, weights = np.polynomial.legendre.leggauss(4)
    x = (nodes[:-1, None] + h * (points + 1) / 2).ravel()
    dx = np.tile(weights * h / 2, elements)

    # Each column is the field of one free unknown, by scipy's splines.
    unknowns = np.eye(3 * len(nodes))[:, 3:-3].reshape(len(nodes), 3, -1)
    u = scipy.interpolate.make_interp_spline(nodes, unknowns[:, 0], k=1)
    w = scipy.interpolate.CubicHermiteSpline(nodes, unknowns[:, 1], unknowns[:, 2])
    u_x, w_x, w_xx = u(x, 1), w(x, 1), w(x, 2)
    M = 7850 * area * ((u(x).T * dx) @ u(x) + (w(x).T * dx) @ w(x))
    K = young * (area * (u_x.T * dx) @ u_x + second_moment * (w_xx.T * dx) @ w_xx)
    inverse_mass, damping, loaded = np.linalg.inv(M), 2 * M + 2e-5 * K, w(0.25)

    def rates(t, state):
        q, v = state.reshape(2, -1)
        slope = w_x @ q
        normal_force = young * area * (u_x @ q + slope**2 / 2)
        moment = young * second_moment * (w_xx @ q)
        internal = (dx * normal_force) @ (u_x + slope[:, None] * w_x) + (dx * moment) @ w_xx
        external = 60 * np.sin(125 * t) * loaded
        return np.concatenate([v, inverse_mass @ (external - internal - damping @ v)])

    beam = nlmm.load_model("beam", size=elements)
    ours = nlmm.simulate(beam, "60 * sin(125 * t)", 0.02, 2e-6, scheme="bdf2").y[::500]
    run = scipy.integrate.solve_ivp(
        rates, (0, 0.02), np.zeros(2 * len(M)), "LSODA", ours.time.values, rtol=1e-7, atol=1e-13
    )
    q = run.y[: len(M)].T
    exact = np.column_stack([q @ w(0.5), q @ u(0.25)])
    assert exact[:, 0].max() > 0.003  # it bends by more than its thickness, so it stiffens
    assert mismatch(ours.values, exact) < 1e-4


def test_the_beam_has_the_first_frequency_of_a_clamped_euler_bernoulli_beam():
    beam = nlmm.load_model("beam", size=20, mass_damping=0, stiffness_damping=0)
    n = beam.fields[0]
    K = -beam.jacobian(beam.x0, np.zeros(1))[n:, :n].toarray()
    lowest = scipy.linalg.eigvalsh(K, beam.E[n:, n:].toarray())[0] ** 0.5
    root = 4.730040745  # the first of cos(z) cosh(z) = 1
    assert lowest == pytest.approx(root**2 * (210e9 * 0.003**2 / 12 / 7850) ** 0.5, rel=1e-5)
