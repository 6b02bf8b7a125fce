"""Eight benchmarks against scipy's integrators, on equations that are written out anew here.

The equations go cell by cell, or through scikit-fem's own assembly, and share no code or constant
with the benchmarks.
"""

import itertools
from math import pi

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import skfem
from skfem.helpers import ddot, det, dot, grad, inv, transpose

import nlmm

SAMPLES = 20


def assert_agrees(name, size, u, t_end, rates, start, output, scale, method="LSODA", within=1e-5):
    """Relative to the range that each output sweeps. `scale` is a typical size of the states."""
    model = nlmm.load_model(name, size=size)
    ours = nlmm.simulate(model, u, t_end, t_end / SAMPLES, scheme="bdf", rtol=1e-9)
    times = ours.time.values
    run = scipy.integrate.solve_ivp(
        lambda t, z: rates(z, *u(t)), (0, t_end), start, method, times, rtol=1e-9, atol=1e-9 * scale
    )
    exact = np.array([output(z, *u(t)) for t, z in zip(times, run.y.T, strict=True)])
    assert (np.abs(ours.y.values - exact).max(axis=0) < within * np.ptp(exact, axis=0)).all()
    return exact


def test_the_gas_network_is_a_tree_of_volumes_and_ducts():
    c, darcy = 363.0, 0.011
    # Each duct leads from a node to the node of its own number. Node -1 is the supply.
    upstream = [-1, 0, 1, 2, 1, 4]
    length = np.repeat([40e3, 25e3, 30e3], 2)
    diameter = np.repeat([0.7, 0.5, 0.45], 2)
    area = pi * diameter**2 / 4

    def rates(state, supply, town, plant):
        pressure, flow = np.append(state[:6], supply), state[6:]
        gain = flow - [0, 0, 0, town, 0, plant]
        for duct, node in enumerate(upstream[1:], 1):
            gain[node] -= flow[duct]
        density = (pressure[upstream] + pressure[:6]) / 2 / c**2
        speed = flow / (density * area)
        loss = darcy * length / diameter * density * speed * abs(speed) / 2
        push = pressure[upstream] - pressure[:6] - loss
        return np.append(c**2 * gain / (area * length), area * push / length)

    def u(t):
        return [70e5 + 2e5 * np.sin(t / 900), 40 + t / 400, 25 * np.cos(t / 1500)]

    start = nlmm.load_model("gas_network", size=2).x0
    assert np.abs(rates(start, 70e5, 40, 25)).max() < 1e-10  # it is steady
    assert_agrees("gas_network", 2, u, 4000, rates, start, lambda z, *u: z[[3, 5, 6]], scale=10)


def test_the_heating_pipe_is_a_row_of_stirred_tanks():
    tanks, dx, diameter, cp, k = 4, 375.0, 0.21, 4195.0, 0.67
    section = pi * diameter**2 / 4

    def rates(state, supply, flow):
        change = np.zeros((2, tanks))
        for i in range(tanks):
            water, wall = state[i], state[tanks + i]
            viscosity = 2.414e-5 * 10 ** (247.8 / (water - 140))
            reynolds = 4 * flow / (pi * diameter * viscosity)
            film = 0.023 * reynolds**0.8 * (cp * viscosity / k) ** 0.4 * k / diameter
            exchange = film * pi * diameter * dx * (water - wall)
            inflow = flow * cp * ((state[i - 1] if i else supply) - water)
            change[0, i] = (inflow - exchange) / (970 * section * dx * cp)
            steel = 7850 * pi * diameter * 0.0045 * dx
            change[1, i] = (exchange - 0.45 * dx * (wall - 281)) / (steel * 480)
        return change.ravel()

    def u(t):
        return [353 + 15 * np.sin(t / 300), 30 - t / 200]

    def output(z, supply, flow):
        return [z[3], z[2], flow * cp * (z[3] - 318)]

    start = nlmm.load_model("district_heating", size=tanks).x0
    assert np.abs(rates(start, 353, 30)).max() < 0.01  # K / s: it is all but steady
    assert_agrees("district_heating", tanks, u, 3000, rates, start, output, scale=1)


def test_the_column_balances_each_solute_in_each_cell():
    cells, dz, v, dispersion = 5, 0.03, 2.5e-3, 1e-6

    def rates(state, *feed):
        c, q = state.reshape(2, 2, cells)
        dc, dq = np.zeros((2, 2, cells))
        for s, (henry, transfer) in enumerate([(1.5, 1.0), (2.7, 0.8)]):
            for i in range(cells):
                equilibrium = henry * c[s, i] / (1 + 0.05 * c[0, i] + 0.09 * c[1, i])
                dq[s, i] = transfer * (equilibrium - q[s, i])
                neighbours = [j for j in (i - 1, i + 1) if 0 <= j < cells]
                mixing = dispersion * sum(c[s, j] - c[s, i] for j in neighbours) / dz**2
                flow = v * ((c[s, i - 1] if i else feed[s]) - c[s, i]) / dz
                dc[s, i] = flow + mixing - 0.6 / 0.4 * dq[s, i]
        return np.append(dc, dq)

    def u(t):
        return [5 * np.sin(t / 100) ** 2, t / 100]

    start = np.zeros(4 * cells)
    assert_agrees("chromatography", cells, u, 400, rates, start, lambda z, *u: z[[4, 9]], scale=1)


def test_the_rectifier_is_a_chain_of_pi_sections():
    dx = 400 / 3
    R, L, C = 0.05 * dx, 250e-9 * dx, 100e-12 * dx

    def rates(state, source):
        v0, v1, v2, v3, load, i0, i1, i2 = state
        diode = 2.52e-9 * np.expm1(min((v3 - load) / (1.752 * 0.02585), 50))
        return [
            ((source - v0) / 50 - i0) / (C / 2),
            (i0 - i1) / C,
            (i1 - i2) / C,
            (i2 - diode) / (C / 2),
            (diode - load / 200) / 100e-9,
            (v0 - v1 - R * i0) / L,
            (v1 - v2 - R * i1) / L,
            (v2 - v3 - R * i2) / L,
        ]

    def u(t):
        return [12 * np.sin(6e5 * t)]

    def output(z, source):
        return [z[4], (source - z[0]) / 50]

    exact = assert_agrees("rectifier", 3, u, 2e-5, rates, np.zeros(8), output, scale=0.1)
    assert exact[1:, 0].min() > 0 and exact[:, 0].max() > 2  # it rectifies


def thermal_network(*widths):
    """Boxes with these widths along each axis: their volumes, and the heat that each one takes."""
    shape = tuple(map(len, widths))
    sizes = {cell: [w[i] for w, i in zip(widths, cell, strict=True)] for cell in np.ndindex(shape)}
    links = []
    for cell, axis in itertools.product(sizes, range(len(shape))):
        other = tuple(i + (k == axis) for k, i in enumerate(cell))
        if other in sizes:
            area = np.prod(sizes[cell]) / sizes[cell][axis]
            ends = np.ravel_multi_index(np.transpose([cell, other]), shape)
            links.append((*ends, sizes[cell][axis] / 2 / area, sizes[other][axis] / 2 / area))
    first, second, half_first, half_second = map(np.array, zip(*links, strict=True))

    def heat(T, k):
        T, k = T.ravel(), k.ravel()
        flow = (T[first] - T[second]) / (half_first / k[first] + half_second / k[second])
        return (np.bincount(second, flow, T.size) - np.bincount(first, flow, T.size)).reshape(shape)

    return np.prod(list(sizes.values()), axis=1).reshape(shape), heat


@pytest.mark.slow
def test_the_power_module_is_a_network_of_thermal_resistances():
    dx, dy = 1e-3 * np.array([5, 10, 10, 10, 10, 10, 5]), 1e-3 * np.array([5, 10, 5, 10, 5])
    volume, conducted = thermal_network(
        dx, dy, 1e-3 * np.array([0.2, 0.1, 0.3, 0.38, 0.3, 1.5, 1.5])
    )
    chips = list(itertools.product((1, 3, 5), (1, 3)))
    k300 = np.tile([0.2, 0.2, 398, 26, 398, 398, 398], (7, 5, 1))
    capacity = 1e6 * np.tile([1.5, 1.5, 3.45, 3, 3.45, 3.45, 3.45], (7, 5, 1))
    for i, j in chips:
        k300[i, j, :2], capacity[i, j, :2] = (148, 55), (1.63e6, 1.67e6)

    def rates(state, *u):
        T = state.reshape(volume.shape)
        heat = conducted(T, k300 * (300 / T) ** np.array([1.3, 0, 0.07, 0.9, 0.07, 0.07, 0.07]))
        heat[:, :, 6] -= 1.2e4 * np.outer(dx, dy) * (T[:, :, 6] - u[6])
        for (i, j), current in zip(chips, u, strict=False):
            junction = T[i, j, 0]
            volts = 0.8 - (junction - 298) / 1000 + 3e-3 * current * (junction / 298) ** 1.6
            heat[i, j, 0] += 0.6 * volts * current
        return (heat / (capacity * volume)).ravel()

    def u(t):
        return [*(200 * np.sin(k * t) ** 2 for k in range(1, 7)), 338 - 5 * t]

    def output(z, *u):
        T = z.reshape(volume.shape)
        return [*(T[i, j, 0] for i, j in chips), T[3, 2, 2]]

    assert_agrees("power_module", 1, u, 1, rates, np.full(245, 338.0), output, 1, "BDF")


def test_the_heat_store_follows_the_paraffins_curve_of_enthalpy():
    dx, dy = np.array([7e-3, 7e-3, 4e-3]), np.array([0.5e-3, 4.75e-3, 4.75e-3])
    volume, conducted = thermal_network(dx, dy)
    is_fin = np.array([[1, 0, 0], [1, 0, 0], [0, 0, 0]], dtype=bool)
    kelvin = np.array([273, 307, 309, 400])
    enthalpy = 820 * (2000 * (kelvin - 273) + 160e3 * np.array([0, 0, 1, 1]))

    def properties(state, water):
        H = state.reshape(3, 3)
        T = np.where(is_fin, 273 + H / 2.43e6, np.interp(H, enthalpy, kelvin))
        return T, np.interp(T, [307, 309], [0, 1]), 500 * dy * (water - T[0])

    def rates(state, water):
        T, melt, from_water = properties(state, water)
        heat = conducted(T, np.where(is_fin, 200, 0.24 * (1 - melt) + 0.16 * melt))
        heat[0] += from_water
        return (heat / volume).ravel()

    def output(z, water):
        T, melt, from_water = properties(z, water)
        molten = np.average(melt[~is_fin], weights=volume[~is_fin])
        return [molten, from_water.sum() / 0.01, T[0, 2]]

    def u(t):
        return [293 + 40 * np.sin(t / 1000)]

    start = 20 * np.where(is_fin, 2.43e6, 1.64e6).ravel()
    exact = assert_agrees("latent_heat_store", 3, u, 3000, rates, start, output, scale=1e6)
    assert exact[-1, 0] < exact[:, 0].max() > 0.5  # it melts, and starts to freeze


@pytest.mark.slow
def test_the_iron_core_follows_the_laws_of_ampere_and_faraday():
    nodes = 1e-3 * np.array([0, 15, 17.5, 32.5, 35, 50, 60]), 1e-3 * np.array([0, 25, 30, 45, 60])
    basis = skfem.Basis(skfem.MeshTri.init_tensor(*nodes), skfem.ElementTriP1())
    x, y = 1e3 * np.array(basis.global_coordinates())
    iron = ((x < 15) | (x > 35) | (y > 30)) & (x < 50) & (y < 45)
    coil = (abs(x - 25) < 7.5) & (y < 25)
    free = np.flatnonzero((basis.doflocs[0] > 0) & (basis.doflocs < 0.0599).all(axis=0))
    turns = skfem.LinearForm(lambda v, _: coil * 50 / (0.015 * 0.025) * v).assemble(basis)[free]
    M = skfem.BilinearForm(lambda a, v, _: 2e4 * iron * a * v).assemble(basis).toarray()
    in_air = skfem.BilinearForm(lambda a, v, _: ~iron * dot(grad(a), grad(v)) / (4e-7 * pi))
    M, K = M[np.ix_(free, free)], in_air.assemble(basis).toarray()[np.ix_(free, free)]

    @skfem.LinearForm
    def in_iron(v, w):
        brauer = 3.8 * np.exp(np.minimum(2.17 * dot(grad(w.A), grad(w.A)), 50)) + 396.2
        return iron * np.minimum(brauer, 1 / (4e-7 * pi)) * dot(grad(w.A), grad(v))

    # The potentials in the iron and the flux linkage decide those in the air and the current.
    core = M.diagonal() > 0
    known = [np.eye(len(free) + 1)[:-1][core], np.append(4 * 0.04 * turns, 0)]
    ampere = np.column_stack([-K, turns])
    lift = np.linalg.inv(np.vstack([*known, ampere[~core]]))[:, : core.sum() + 1]

    def rates(z, voltage):
        state, A = lift @ z, basis.zeros()
        A[free] = state[:-1]
        eddy = ampere @ state - in_iron.assemble(basis, A=A)[free]
        return np.append(
            np.linalg.solve(M[np.ix_(core, core)], eddy[core]), voltage - 2 * state[-1]
        )

    def u(t):
        return [60 * np.sin(250 * t)]

    def output(z, voltage):
        return [lift[-1] @ z, z[-1]]

    start = np.zeros(core.sum() + 1)
    exact = assert_agrees("iron_core", 2, u, 0.012, rates, start, output, scale=0.01)
    assert exact[:, 0].max() > 10  # amperes: the iron saturates


@pytest.mark.slow
def test_the_rubber_follows_the_virtual_work_of_its_second_piola_stress():
    shear, lame = 2e6 / 2.9, 2e6 * 0.45 / (1.45 * 0.1)
    mesh = skfem.MeshQuad.init_tensor(np.array([0, 0.05, 0.1]), np.array([0, 0.015]))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()), intorder=4)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    one = np.eye(2)[:, :, None, None]

    @skfem.LinearForm
    def internal(v, w):
        F = one + grad(w.d)
        C = np.einsum("ki...,kj...->ij...", F, F)
        S = shear * (one - inv(C)) + lame * np.log(det(C)) / 2 * inv(C)
        return ddot(S, np.einsum("ki...,kj...->ij...", F, grad(v)))

    @skfem.BilinearForm
    def hooke(d, v, _):
        stress = shear * (grad(d) + transpose(grad(d))) + lame * np.trace(grad(d)) * one
        return ddot(stress, grad(v))

    inertia = skfem.BilinearForm(lambda d, v, _: 1100 * dot(d, v))
    M, K = (form.assemble(basis).toarray()[np.ix_(free, free)] for form in (inertia, hooke))
    end = skfem.LinearForm(lambda v, w: v[1] * (w.x[0] > 0.0999)).assemble(basis.boundary())[free]
    inverse_mass = scipy.linalg.inv(M)

    def displacement(z):
        d = basis.zeros()
        d[free] = z[: len(free)]
        return d

    def rates(z, traction):
        v = z[len(free) :]
        force = traction * end - internal.assemble(basis, d=displacement(z))[free]
        return np.append(v, inverse_mass @ (force - (4 * M + 5e-5 * K) @ v))

    def output(z, traction):
        corner = np.flatnonzero((mesh.p.T == [0.1, 0.015]).all(axis=1))[0]
        return displacement(z)[basis.nodal_dofs[:, corner]]

    def u(t):
        return [1e4 * np.sin(30 * t) ** 2]

    start, scale = np.zeros(2 * len(free)), np.repeat([0.1, 100], len(free))
    exact = assert_agrees("rubber_cantilever", 2, u, 0.05, rates, start, output, scale)
    assert exact[:, 1].max() > 0.03  # a third of its length
