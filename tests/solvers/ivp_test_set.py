"""Problems of the Test Set for IVP Solvers (Mazzia and Magherini, University of Bari, release 2.4).

Each is written from its equations, and has the published values of its first states at t_end.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg

import nlmm


class Problem(NamedTuple):
    model: nlmm.MatrixModel
    t_end: float
    published: list
    u: tuple = ()


def mass_action(reactions, species, x0):
    """From (rate constant, reactants, products), with the species given by name."""
    species = species.split()

    def rates(y, u):
        change = dict.fromkeys(species, 0)
        for constant, reactants, products in reactions:
            rate = constant
            for name in reactants.split():
                rate = rate * y[species.index(name)]
            for names, sign in ((reactants, -1), (products, 1)):
                for name in names.split():
                    change[name] = change[name] + sign * rate
        return list(change.values())

    return nlmm.trace(rates, len(species), 0, x0=[x0.get(name, 0) for name in species])


def hires():
    def rates(y, u):
        binding = 280 * y[5] * y[7]
        return [
            -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
            1.71 * y[0] - 8.75 * y[1],
            -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
            8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
            -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
            -binding + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
            binding - 1.81 * y[6],
            -binding + 1.81 * y[6],
        ]

    published = [7.371312573325668e-4, 1.442485726316185e-4, 5.888729740967575e-5]
    published += [1.175651343283149e-3, 2.386356198831331e-3, 6.238968252742796e-3]
    return Problem(nlmm.trace(rates, 8, 0, x0=[1, 0, 0, 0, 0, 0, 0, 0.0057]), 321.8122, published)


def robertson():
    reactions = [(0.04, "A", "B"), (3e7, "B B", "B C"), (1e4, "B C", "A C")]
    published = [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050]
    return Problem(mass_action(reactions, "A B C", {"A": 1}), 1e11, published)


def van_der_pol():
    model = nlmm.trace(lambda y, u: [y[1], ((1 - y[0] ** 2) * y[1] - y[0]) / 1e-6], 2, 0, x0=[2, 0])
    return Problem(model, 2, [1.706167732170483, -0.8928097010247975])


def oregonator():
    def rates(y, u):
        s, w, q = 77.27, 0.161, 8.375e-6
        return [
            s * (y[1] - y[0] * y[1] + y[0] - q * y[0] ** 2),
            (y[2] - y[1] - y[0] * y[1]) / s,
            w * (y[0] - y[2]),
        ]

    published = [1.000814870318523, 1228.178521549917, 132.0554942846706]
    return Problem(nlmm.trace(rates, 3, 0, x0=[1, 2, 3]), 360, published)


def pollution():
    reactions = [
        (0.35, "NO2", "NO O3P"),
        (26.6, "NO O3", "NO2"),
        (1.23e4, "HO2 NO", "NO2 OH"),
        (8.6e-4, "HCHO", "HO2 HO2 CO"),
        (8.2e-4, "HCHO", "CO"),
        (1.5e4, "HCHO OH", "HO2 CO"),
        (1.3e-4, "ALD", "MEO2 HO2 CO"),
        (2.4e4, "ALD OH", "C2O3"),
        (1.65e4, "C2O3 NO", "NO2 MEO2 CO2"),
        (9e3, "C2O3 NO2", "PAN"),
        (0.022, "PAN", "C2O3 NO2"),
        (1.2e4, "MEO2 NO", "CH3O NO2"),
        (1.88, "CH3O", "HCHO HO2"),
        (1.63e4, "NO2 OH", "HNO3"),
        (4.8e6, "O3P", "O3"),
        (3.5e-4, "O3", "O1D"),
        (0.0175, "O3", "O3P"),
        (1e8, "O1D", "OH OH"),
        (4.44e11, "O1D", "O3P"),
        (1240, "SO2 OH", "SO4 HO2"),
        (2.1, "NO3", "NO"),
        (5.78, "NO3", "NO2 O3P"),
        (0.0474, "NO2 O3", "NO3"),
        (1780, "NO3 NO2", "N2O5"),
        (3.12, "N2O5", "NO3 NO2"),
    ]
    species = "NO2 NO O3P O3 HO2 OH HCHO CO ALD MEO2 C2O3 CO2 PAN CH3O HNO3 O1D SO2 SO4 NO3 N2O5"
    x0 = {"NO": 0.2, "O3": 0.04, "HCHO": 0.1, "CO": 0.3, "ALD": 0.01, "SO2": 0.007}
    published = [5.646255480022769e-2, 0.1342484130422339, 4.139734331099427e-9]
    published += [5.523140207484359e-3, 2.018977262302196e-7, 1.464541863493966e-7]
    return Problem(mass_action(reactions, species, x0), 60, published)


def pleiades():
    masses = np.arange(1, 8)
    star, other = np.nonzero(1 - np.eye(7))
    summed = np.eye(7)[:, star] * masses[other]

    def rates(z, u):
        dx, dy = z[other] - z[star], z[7 + other] - z[7 + star]
        cubed = (dx**2 + dy**2) ** 1.5
        return np.concatenate([z[14:], summed @ (dx / cubed), summed @ (dy / cubed)])

    places = [3, 3, -1, -3, 2, -2, 2, 3, -3, 2, 0, 0, -4, 4]
    speeds = [0, 0, 0, 0, 0, 1.75, -1.5, 0, 0, 0, -1.25, 1, 0, 0]
    published = [0.3706139143970502, 3.237284092057233, -3.222559032418324, 0.6597091455775310]
    return Problem(nlmm.trace(rates, 28, 0, x0=places + speeds), 3, published)


def akzo_nobel():
    """Of index 1, with an equilibrium as its last equation."""
    equilibrium = 115.83

    def rates(y, u):
        root = np.sqrt(y[1])
        r1, r2 = 18.7 * y[0] ** 4 * root, 0.58 * y[2] * y[3]
        r3, r4 = 0.58 / 34.4 * y[0] * y[4], 0.09 * y[0] * y[3] ** 2
        r5 = 0.42 * y[5] ** 2 * root
        inflow = 3.3 * (0.9 / 737 - y[1])
        return [
            -2 * r1 + r2 - r3 - r4,
            -r1 / 2 - r4 - r5 / 2 + inflow,
            r1 - r2 + r3,
            -r2 + r3 - 2 * r4,
            r2 - r3 + r5,
            equilibrium * y[0] * y[3] - y[5],
        ]

    x0 = [0.444, 0.00123, 0, 0.007, 0, equilibrium * 0.444 * 0.007]
    published = [0.1150794920661702, 1.203831471567715e-3, 0.1611562887407974]
    published += [3.656156421249283e-4, 1.708010885264404e-2, 4.873531310307455e-3]
    return Problem(nlmm.trace(rates, 6, 0, E=np.diag([1, 1, 1, 1, 1, 0]), x0=x0), 180, published)


def transistor_amplifier():
    """Of index 1, with floating capacitors, so that E has no zero row."""
    supply, ohms, gain = 6, 9000, 0.99

    def currents(v, u):
        first, second = (1e-6 * np.expm1((v[k] - v[k + 1]) / 0.026) for k in (1, 4))
        return [
            (u[0] - v[0]) / 1000,
            (supply - 2 * v[1]) / ohms - (1 - gain) * first,
            first - v[2] / ohms,
            (supply - v[3]) / ohms - gain * first,
            (supply - 2 * v[4]) / ohms - (1 - gain) * second,
            second - v[5] / ohms,
            (supply - v[6]) / ohms - gain * second,
            -v[7] / ohms,
        ]

    floating = np.array([[1, -1], [-1, 1]])
    E = 1e-6 * scipy.linalg.block_diag(floating, 2, 3 * floating, 4, 5 * floating)
    model = nlmm.trace(currents, 8, 1, E=E, x0=[0, 3, 3, 6, 3, 3, 6, 0])
    published = [-5.562145012262709e-3, 3.006522471903042, 2.849958788608128, 2.926422536206241]
    published += [2.704617865010554, 2.761837778393145, 4.770927631616772, 1.236995868091548]
    return Problem(model, 0.2, published, ("0.1 * sin(200 * pi * t)",))


def car_axis():
    """With its two constraints differentiated once, which leaves index 2."""
    mass = 5e-4

    def forces(z, u):
        left, right, left_speed, right_speed = z[0:2], z[2:4], z[4:6], z[6:8]
        bump, bump_speed = u[:2], u[2:]
        axis, weight = left - right, np.array([0, mass])

        def spring(arm):
            return (0.5 / np.sqrt(arm @ arm) - 1) * arm

        return np.concatenate(
            [
                z[4:8],
                spring(left) + z[8] * bump + 2 * z[9] * axis - weight,
                spring(right - bump) - 2 * z[9] * axis - weight,
                np.stack(
                    [bump @ left_speed + bump_speed @ left, axis @ (left_speed - right_speed)]
                ),
            ]
        )

    height, rise = "0.1 * sin(10*t)", "cos(10*t)"
    width = f"sqrt(1 - ({height})**2)"
    u = width, height, f"-{height} * {rise} / {width}", rise
    E = np.diag(np.repeat([1, mass, 0], [4, 4, 2]))
    model = nlmm.trace(forces, 10, 4, E=E, x0=[0, 0.5, 1, 0.5, -0.5, 0, -0.5, 0, 0, 0])
    published = [4.934557842754028e-2, 0.4969894602301712, 1.041742524885422, 0.3739110272653613]
    return Problem(model, 3, published, u)


PROBLEMS = {
    build.__name__: functools.cache(build)
    for build in (
        hires,
        robertson,
        van_der_pol,
        oregonator,
        pollution,
        pleiades,
        akzo_nobel,
        transistor_amplifier,
        car_axis,
    )
}
