"""`krylov` and `irka` on models as engineers have them."""

import warnings

import numpy as np
import pytest
from linear_cases import NODES, driven_boundary, heated_rod, in_other_units, stokes
from physical import pipe, rod_matrices

import nlmm

from cases import outputs, rel_change

RUN = {"train": "1 + sin(5*t)", "t_end": 2, "dt": 0.02}
BUMP = 5 * np.sin(np.linspace(0, 7, NODES))
KINDS = {
    "one-sided": {"kind": "krylov", "shifts": [2, 40], "moments": 3},
    "two-sided": {"kind": "krylov", "shifts": [2, 40], "moments": 2, "sides": 2},
    "irka": {"kind": "irka", "order": 10},
}


def one_output(model):
    return nlmm.MatrixModel(**model.parts() | {"C": model.C[[0]], "D": None, "output_offset": None})


def run_error(fom, rom, run=RUN, x0=None):
    start = None if x0 is None else rom.project(x0)
    return rel_change(outputs(fom, **run, x0=x0), outputs(rom, **run, x0=start))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("drive", ["x0", "constant", "x0 of a run", "no inputs"])
def test_what_moves_a_model_besides_its_inputs_is_taken_in(kind, drive):
    parts, run, more = one_output(heated_rod()).parts(), dict(RUN), {}
    options = dict(KINDS[kind])
    if drive == "constant":
        parts["constant"] = parts["E"] @ (20 * BUMP)
    elif drive == "x0 of a run":
        more["x0"] = BUMP
        options |= RUN | {"train": {"input": RUN["train"], "x0": BUMP}}
    else:
        parts["x0"] = BUMP
    if drive == "no inputs":
        parts |= {"B": np.zeros((NODES, 0)), "D": None}
        run["train"] = []
    fom = nlmm.MatrixModel(**parts)
    assert run_error(fom, nlmm.reduce(fom, **options), run, **more) < 2e-3


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_that_nothing_moves_is_refused(kind):
    fom = nlmm.MatrixModel(-np.eye(20), np.zeros((20, 0)), np.ones(20))
    with pytest.raises(nlmm.InputError, match="nothing moves"):
        nlmm.reduce(fom, **KINDS[kind])


def test_the_rounding_of_an_equilibrium_is_no_drift():
    rod = heated_rod()
    x0 = np.full(NODES, 293.15)
    kelvin = heated_rod(x0=x0, constant=-(rod.A.toarray() @ x0) * (1 + 1e-15))
    assert nlmm.reduce(kelvin, **KINDS["one-sided"]).n_states == 6


@pytest.mark.parametrize("loss", [0.0, -3.0])
def test_irka_keeps_a_marginal_or_unstable_pole_and_says_why(loss):
    fom = heated_rod(loss)
    with warnings.catch_warnings(action="error"):
        rom = nlmm.reduce(fom, "irka", order=8)
    assert "IRKA converged" in rom.info["message"]
    assert "not asymptotically stable" in rom.info["message"]
    assert run_error(fom, rom) < 5e-3


def test_the_irka_generator_copes_with_a_pole_at_zero_and_refuses_no_inputs():
    fom, generator = heated_rod(0.0), {"kind": "irka", "order": 6, "x0": 1}
    rom = nlmm.reduce(fom, "nlmm", generators=generator, snapshots=1)
    assert run_error(fom, rom) < 2e-2
    idle = nlmm.MatrixModel(fom.A, 0 * fom.B, fom.C, E=fom.E)
    with pytest.raises(nlmm.InputError, match="IRKA needs an input"):
        nlmm.reduce(idle, "nlmm", generators=generator, snapshots=1)


def test_an_input_that_vanishes_in_the_linearisation_is_named():
    rod = heated_rod()
    furnace = nlmm.Term("1e-10 * u1**4", {}, np.eye(NODES)[:, :1])
    B = np.column_stack([np.zeros(NODES), rod.B.toarray()])
    fom = nlmm.MatrixModel(rod.A, B, rod.C, E=rod.E, nonlinear=[furnace])
    blind = nlmm.reduce(fom, **KINDS["one-sided"])
    assert "u1 has no effect" in blind.info["message"]
    rom = nlmm.reduce(fom, **KINDS["one-sided"], operating_input=[600, 0])
    run = RUN | {"train": ["600 * sin(t)", 0]}
    assert run_error(fom, rom, run) < 1e-3 < run_error(fom, blind, run)


def parametric_rod():
    K, M = rod_matrices(NODES)
    left = np.diag(np.arange(NODES) < 30) * 1.0
    A = {"1": -K - 2 * M, "h": -left @ M @ left}
    return nlmm.MatrixModel(A, heated_rod().B, np.eye(NODES)[20], E={"c": M}, mu={"h": 1, "c": 1})


POINTS = [{"h": 0.0}, {"h": 300.0, "c": 2.0}]


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("given_by", ["option", "training"])
def test_moments_match_at_each_parameter_point(sides, given_by):
    fom = parametric_rod()
    runs = {f"run{i}": {"input": 1, "mu": mu} for i, mu in enumerate(POINTS)}
    how = {"mu": POINTS} if given_by == "option" else RUN | {"train": runs}
    rom = nlmm.reduce(fom, "krylov", shifts=5, moments=2, sides=sides, **how)
    assert rom.n_states == 4
    for mu in POINTS:
        theirs, ours = (nlmm.moments(model.at(mu), 5, 2 * sides) for model in (fom, rom))
        assert ours == pytest.approx(theirs, rel=1e-8, abs=0)


def test_irka_serves_all_its_parameter_points_at_its_order():
    fom = parametric_rod()
    single = nlmm.reduce(fom, "irka", order=8)
    rom = nlmm.reduce(fom, "irka", order=8, mu=[*POINTS, {"h": 60}])
    assert rom.n_states == 8
    errors = [run_error(fom.at(POINTS[1]), model.at(POINTS[1])) for model in (single, rom)]
    assert errors[1] < min(errors[0] / 10, 5e-3)
    with pytest.raises(nlmm.InputError, match="point 2.*unknown parameter 'k'"):
        nlmm.reduce(fom, "irka", order=8, mu=[{}, {"k": 1}])


def two_inputs():
    parts = pipe(20).parts()
    B = np.column_stack([parts["B"].toarray(), np.eye(40)[-1] * 1e3])
    return nlmm.MatrixModel(**parts | {"B": B, "D": None})


@pytest.mark.parametrize(
    "kind", ["one-sided", "two-sided", pytest.param("irka", marks=pytest.mark.slow)]
)
def test_units_of_fields_inputs_outputs_and_time_do_not_matter(kind):
    s = 1j * np.array([30, 200, 500])
    errors = []
    for seed, second, inputs, results in [
        (None, 1, [1, 1], [1, 1]),
        (1, 1e-6, [1e9, 1e-5], [1e-7, 1e3]),
        (2, 1e8, [1e-12, 1], [1, 1e12]),
    ]:
        parts = (
            two_inputs() if seed is None else in_other_units(two_inputs(), seed, second)
        ).parts()
        parts |= {"B": parts["B"] * inputs, "C": parts["C"] * np.array(results)[:, None]}
        fom = nlmm.MatrixModel(**parts)
        options = KINDS[kind] | {"order": 16}
        if kind != "irka":
            options = KINDS[kind] | {"shifts": [300 * second, 800j * second], "moments": 3}
        with warnings.catch_warnings(action="ignore", category=nlmm.Notice):
            rom = nlmm.reduce(fom, **options)
        G, reduced = (nlmm.transfer_function(model, second * s) for model in (fom, rom))
        errors.append((np.abs(G - reduced).max(axis=0) / np.abs(G).max(axis=0)).max())
    assert max(errors) < min(3 * min(errors), 0.05)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("fom", [driven_boundary(), stokes()], ids=["index 1", "index 2"])
def test_krylov_with_algebraic_equations(fom, sides):
    fom = fom if sides == 1 else one_output(fom)
    rom = nlmm.reduce(fom, "krylov", shifts=[10, 300], moments=5, sides=sides)
    theirs, ours = (nlmm.moments(model, 10, 4 * sides) for model in (fom, rom))
    assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-12)
    assert run_error(fom, rom, RUN | {"train": "sin(5*t)"}) < 1e-4


def test_irka_refuses_algebraic_equations():
    with pytest.raises(nlmm.InputError, match="E is singular"):
        nlmm.reduce(stokes(), "irka", order=4)
