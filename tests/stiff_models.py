"""Seeded stiff models in four families, and what independent solvers make of them.

A family's equations are written for single numbers, so that nlmm and CasADi can both read them.
"""

from collections.abc import Callable
from typing import NamedTuple

import casadi
import numpy as np

import nlmm


class Stiff(NamedTuple):
    rates: Callable  # of the state and one input, and of a library that has exp and tanh
    x0: np.ndarray
    dt: float  # far longer than the fastest time constant
    levels: np.ndarray  # of the input, which is held for three steps at a time

    @property
    def t_end(self):
        return 3 * len(self.levels) * self.dt

    @property
    def signal(self):
        """It switches between the grid's times."""
        jumps = enumerate(np.diff(self.levels).tolist(), 1)
        parts = [f"{jump!r} * (t > {(3 * k + 0.5) * self.dt!r})" for k, jump in jumps]
        return " + ".join([repr(float(self.levels[0])), *parts])

    def model(self):
        return nlmm.trace(lambda x, u: self.rates(x, u[0]), len(self.x0), 1, x0=self.x0)

    def linearization(self, x, u):
        """f and its Jacobian, by a complex step in each state."""
        values = np.array(self.rates(x[:, None] + 1e-100j * np.eye(len(x)), u))
        return values[:, 0].real, values.imag / 1e-100


def decades(rng, low, high, size=None):
    return 10.0 ** rng.uniform(low, high, size)


def kinetics(rng):
    """Mass action that conserves the number of molecules. Some reactions are autocatalytic."""
    n = rng.integers(3, 7)
    shapes = [(2, order) for order in rng.choice([1, 2, 2], 2 * n)]
    reactions = [(decades(rng, -2, 4), *rng.integers(n, size=shape)) for shape in shapes]

    def rates(x, u, library=np):
        change = [0 * x[i] for i in range(n)]
        for constant, reactants, products in reactions:
            rate = constant
            for i in reactants:
                rate = rate * x[i]
            for used, made in zip(reactants, products, strict=True):
                change[used] = change[used] - rate
                change[made] = change[made] + rate
        return change

    x0 = decades(rng, -3, 0, n) * (rng.random(n) < 0.8)
    return Stiff(rates, x0 + np.eye(n)[0], decades(rng, -1, 2), np.zeros(2))


def radiation(rng):
    """Shields in kelvin, between a heater that is switched and a room."""
    n = rng.integers(1, 5)
    capacities, conductances = decades(rng, 0, 2, n), decades(rng, -1, 1, n)

    def rates(T, u, library=np):
        flux = [u] + [5.67e-8 * (T[i] ** 4 - T[i + 1] ** 4) for i in range(n - 1)]
        flux.append(5.67e-8 * (T[n - 1] ** 4 - 293.0**4))
        losses = [conductances[i] * (T[i] - 293) for i in range(n)]
        return [(flux[i] - flux[i + 1] - losses[i]) / capacities[i] for i in range(n)]

    levels = decades(rng, 3, 6) * np.array([0, 1, 0])
    return Stiff(rates, rng.uniform(300, 3000, n), decades(rng, -0.5, 1.5), levels)


def saturation(rng):
    """A chain of enzymes with Michaelis-Menten rates, whose feed is switched."""
    n = rng.integers(1, 5)
    speeds, halves = decades(rng, -0.5, 1, n), decades(rng, -5, -1, n)

    def rates(c, u, library=np):
        flow = [u] + [speeds[i] * c[i] / (halves[i] + c[i]) for i in range(n)]
        return [flow[i] - flow[i + 1] for i in range(n)]

    levels = 2 * speeds[0] * np.array([0, 0, 1, 0])
    return Stiff(rates, rng.uniform(0, 1, n), decades(rng, -1.5, 0), levels)


def switching(rng):
    """A ladder of capacitors and diodes behind a square wave, with a current limit on its load."""
    n = rng.integers(1, 4)
    farads, leaks = decades(rng, -6, -4, n), decades(rng, -12, -8, n)

    def rates(v, u, library=np):
        flow = [(u - v[0]) / 50]
        flow += [leaks[i] * (library.exp((v[i] - v[i + 1]) / 0.04) - 1) for i in range(n - 1)]
        flow.append(0.01 * library.tanh(v[n - 1] / 0.02))
        return [(flow[i] - flow[i + 1]) / farads[i] for i in range(n)]

    return Stiff(
        rates, np.zeros(n), decades(rng, -4, -2), rng.uniform(2, 12) * np.array([1, -1, 1])
    )


FAMILIES = {family.__name__: family for family in (kinetics, radiation, saturation, switching)}


def stiff(family, seed):
    return FAMILIES[family](np.random.default_rng(seed))


def by_sundials(case):
    """The states at the grid's times, by CVODES, which is started anew at each switch."""
    x, u = casadi.SX.sym("x", len(case.x0)), casadi.SX.sym("u")
    f = casadi.vertcat(*case.rates(x, u, casadi))
    options = {"reltol": 1e-12, "abstol": 1e-15, "max_num_steps": 10**6}
    options["linear_solver"] = "csparse"  # its QR factorisation fails on the diodes
    half_step = casadi.integrator(
        "F", "cvodes", {"x": x, "p": u, "ode": f}, 0, case.dt / 2, options
    )
    states = [case.x0]
    for k in range(6 * len(case.levels)):
        level = case.levels[max(k - 1, 0) // 6]
        states.append(half_step(x0=states[-1], p=level)["xf"].full().ravel())
    return np.array(states[::2])


def continued_root(case, last, before, level):
    """The root of a step from `last`, followed as the step grows from nothing. None at a fold.

    With the state `before` that, the step is one of BDF2 at unequal spacing, else implicit Euler.
    The increments are so short that no state changes by much in one.
    """
    identity = np.eye(len(last))
    least = 1e-8 * max(np.abs(last).max(), np.abs(case.x0).max(), 0.1)

    def corrected(start, part):
        anchor, h = last, part * case.dt
        if before is not None:
            anchor = last + part**2 / (1 + 2 * part) * (last - before)
            h *= (1 + part) / (1 + 2 * part)
        z = start
        for _ in range(6):
            rate, J = case.linearization(z, level)
            matrix = identity - h * J
            if not np.linalg.det(matrix) > 0:
                return None
            update = np.linalg.solve(matrix, anchor + h * rate - z)
            z = z + update
            if not (np.abs(z - start) <= 0.5 * np.abs(start) + least).all():
                return None
            if (np.abs(update) <= 1e-11 * np.abs(z) + 1e-5 * least).all():
                return z
        return None

    z, reached, increment = last, 0.0, 1.0
    while reached < 1:
        found = corrected(z, min(reached + increment, 1))
        if found is not None:
            z, reached, increment = found, reached + increment, 2 * increment
        elif (increment := increment / 4) < 1e-13 * reached:
            return None
    return z
