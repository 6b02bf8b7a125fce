"""An implicit step returns the root that continues from the last state, or says that none does."""

import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
import skfem
from stiff_models import FAMILIES, by_sundials, continued_root, stiff

import nlmm
from nlmm.cost import measured
from nlmm.simulation.integration import integrate
from nlmm.simulation.run_specs import run_specs
from nlmm.simulation.time_grid import TimeGrid

from cases import as_functions, outputs

SLOW = pytest.mark.slow


def in_random_units(model, seed):
    return model.rescaled(*10 ** np.random.default_rng(seed).uniform(-9, 9, (2, model.n_states)))


@pytest.mark.parametrize(
    "seeds", [range(3), pytest.param(range(3, 20), marks=SLOW)], ids=["few", "many"]
)
@pytest.mark.parametrize("scheme", ["implicit_euler", "bdf2"])
@pytest.mark.parametrize("family", FAMILIES)
def test_fixed_steps_agree_with_continuation_in_their_length(family, scheme, seeds):
    compared = 0
    for seed in seeds:
        case = stiff(family, seed)
        model = in_random_units(case.model(), seed) if seed % 2 else case.model()
        with warnings.catch_warnings(record=True) as notices, np.errstate(all="ignore"):
            warnings.simplefilter("always")
            try:
                y = outputs(model, case.signal, case.t_end, case.dt, scheme=scheme)
            except nlmm.DivergedError:
                # BDF2 extrapolates a concentration below zero, and may not find its way back.
                assert scheme == "bdf2"
                continue
            if notices:
                assert scheme == "bdf2" and "no solution that continues" in str(notices[0].message)
                continue
            for step in range(1, len(y)):
                before = y[step - 2] if scheme == "bdf2" and step > 1 else None
                root = continued_root(case, y[step - 1], before, case.levels[(step - 1) // 3])
                assert y[step] == pytest.approx(root, rel=1e-6, abs=1e-9 * np.abs(y).max()), seed
        compared += 1
    assert compared >= len(seeds) / 3


@pytest.mark.parametrize(
    ("scheme", "seeds"),
    [
        ("bdf", range(3)),
        pytest.param("bdf", range(3, 20), marks=SLOW),
        pytest.param("radau", range(4), marks=SLOW),
    ],
)
@pytest.mark.parametrize("family", FAMILIES)
def test_adaptive_steps_agree_with_sundials(family, scheme, seeds):
    for seed in seeds:
        case = stiff(family, seed)
        model = in_random_units(case.model(), seed) if seed % 2 else case.model()
        y = outputs(model, case.signal, case.t_end, case.dt, scheme=scheme, rtol=1e-7)
        expected = by_sundials(case)
        assert (np.abs(y - expected) <= 1e-4 * (np.abs(expected).max(axis=0) + 1e-9)).all(), seed


# The rate, x0, dt, and a bracket that holds only the right roots.
SCALARS = {
    "recombination": (lambda x: -5 * x**2, 1, 1, (0, 1)),
    "radiation": (lambda T: -5.67e-8 * (T**4 - 293.0**4) / 20, 2500, 1, (293, 2500)),
    "saturation": (lambda c: -c / (1e-6 + c), 0.55, 0.1, (0, 1)),
    "growth": (lambda x: x * (1 - x), 1e-6, 2, (1e-7, 1.1)),
    "growth about 300": (lambda T: (T - 300) * (301 - T), 300.01, 3, (300.001, 302)),
    "two wells": (lambda T: (T - 300) - (T - 300) ** 3, 300.45, 10, (300.4, 302)),
}


def euler_steps(rate, x0, dt, bracket, steps):
    x = [x0]
    for _ in range(steps):
        step = lambda z: z - x[-1] - dt * rate(z)  # noqa: E731
        x.append(scipy.optimize.brentq(step, *bracket, xtol=1e-300, maxiter=2000))
    return np.array(x)


@pytest.mark.parametrize("form", ["traced", "functions"])
@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("name", SCALARS)
def test_the_physical_root_of_a_single_equation(name, copies, form):
    rate, x0, dt, bracket = SCALARS[name]
    model = nlmm.trace(lambda x, u: rate(x), copies, 0, x0=np.full(copies, x0))
    with warnings.catch_warnings(action="error"):
        y = outputs(as_functions(model) if form == "functions" else model, [], 10 * dt, dt)
    assert y[:, -1] == pytest.approx(euler_steps(rate, x0, dt, bracket, 10), rel=1e-9, abs=1e-14)


@pytest.mark.parametrize("scheme", ["implicit_euler", "bdf2"])
def test_a_jump_is_not_extrapolated_beyond_a_pole(scheme):
    """In a ROM no state is a concentration, so only the guess keeps it from a far root."""

    def rates(x, u):
        adsorption = 3 * x[0] / (1 + 0.5 * x[0]) - x[1]
        return [2 * (u[0] - x[0]) - adsorption, adsorption]

    model = nlmm.trace(rates, 2, 1)
    rotation = np.array([[0.8, 0.6], [-0.6, 0.8]])
    run = {"train": "5 * (t < 40.5)", "t_end": 50, "dt": 1, "scheme": scheme}
    y = outputs(model.projected(rotation, rotation), **run)
    assert y[:, 0].min() > -2
    assert y == pytest.approx(outputs(model, **run), abs=1e-9)


def ignition():
    """A batch that heats itself, in kelvin, and its share of fuel."""

    def rates(x, u):
        burning = 1e9 * np.exp(-1e4 / x[0]) * x[1]
        return [300 * burning, -burning]

    return nlmm.trace(rates, 2, 0, x0=[400, 1])


def test_a_step_beyond_a_fold_is_split_and_says_so():
    with pytest.warns(nlmm.Notice, match=r"at t = [23] .*no solution that continues") as notices:
        y = outputs(ignition(), [], 10, 1)
    assert len(notices) == 1
    assert y[-1] == pytest.approx([700, 0], abs=1e-6)


def test_a_model_on_trial_gets_no_rescue():
    model = ignition()
    run = run_specs([], "run", model)[0].run(model, TimeGrid(t_end=10, dt=1))
    with measured(1) as cost, pytest.raises(nlmm.DivergedError):
        integrate(model, run, rescue=False)
    assert cost.factorizations < 40


@pytest.mark.parametrize(
    ("scheme", "load"),
    [("implicit_euler", 0), ("implicit_euler", "0.3 * t"), pytest.param("bdf", 0, marks=SLOW)],
)
def test_a_model_at_rest_whose_forces_cancel_but_for_rounding(scheme, load):
    """A viscous rubber block in plane strain, which is nearly incompressible."""
    mesh = skfem.MeshTri().refined(1)
    elements = skfem.ElementVector(skfem.ElementTriP2()), skfem.ElementTriP1()
    bases = [skfem.Basis(mesh, element, intorder=4) for element in elements]
    motion, pressure = map(nlmm.quadrature, bases)
    free = bases[0].complement_dofs(bases[0].get_dofs(lambda x: x[1] == 0))
    n, weight = len(free), motion.against_values(np.array([[0], [1.0]]))

    def forces(x, u):
        displacement = np.zeros_like(x, shape=bases[0].N)
        displacement[free] = x[:n]
        F, p = motion.gradient(displacement) + np.eye(2)[:, :, None], pressure.value(x[n:])
        cofactor = np.array([[F[1, 1], -F[1, 0]], [-F[0, 1], F[0, 0]]])
        swelling = F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0] - 1 - (p + 1) / 1e4
        net = weight * u[0] - motion.against_gradients(F + p * cofactor)
        return np.concatenate([net[free], pressure.against_values(swelling)])

    m = bases[1].N
    E = sp.block_diag([motion.mass()[free][:, free], sp.csr_array((m, m))], format="csr")
    model = nlmm.trace(forces, n + m, 1, E=E, x0=np.repeat([0, -1], [n, m]))
    with measured(n) as cost, warnings.catch_warnings(action="ignore"):
        y = outputs(model, load, 0.5, 0.05, scheme=scheme)
    moved = np.abs(y - model.x0).max()
    assert 1e-3 < moved < 1 or not load
    assert moved < 1e-10 or load  # the pressure magnifies rounding 1e4 times
    assert cost.factorizations < (300 if scheme == "bdf" else 60)
