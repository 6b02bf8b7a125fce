"""What auto_nlmm says of its own error is true, on models that try to mislead it."""

import numpy as np
import pytest
import scipy.sparse as sp
from physical import PIPE_RUN, pipe

import nlmm
from nlmm.analysis.errors import worst_error
from nlmm.analysis.residual import Residual
from nlmm.bases.nlmm import auto_nlmm
from nlmm.bases.nlmm.estimator import Estimate, estimate
from nlmm.bases.nlmm.intermediate import IntermediateRun
from nlmm.bases.nlmm.space import Space
from nlmm.roms.interface import Request
from nlmm.simulation.integration import integrate
from nlmm.simulation.run_specs import run_specs
from nlmm.simulation.runs import Training
from nlmm.simulation.time_grid import TimeGrid

from cases import laplacian, outputs, training


def enriched(fom, train, request=None, stabilize=True, options=None, **grid):
    """The basis, and the true error of its target."""
    runs = tuple(spec.run(fom, TimeGrid(**grid)) for spec in run_specs(train, "train", fom))
    chosen = auto_nlmm.Options(**options or {})
    basis = auto_nlmm.basis(fom, Training(runs), chosen, stabilize, request or Request())
    pairs = zip(runs, np.split(basis.evidence.target, len(runs)), strict=True)
    return basis, np.max([worst_error(integrate(fom, run), target) for run, target in pairs])


def is_met(basis):
    return (
        any(note.startswith("indicator met") for note in basis.evidence.notes)
        and not basis.evidence.warnings
    )


def rod(n=60, ambient=0.0):
    one = sp.eye_array(n, format="csr")
    A = n**2 * laplacian(n)
    x0 = np.full(n, ambient)
    cooling = nlmm.Term(f"-20 * (T - {ambient})**3", {"T": one}, one)
    return nlmm.MatrixModel(
        A, n * one[[9]].T, one[[9, 40]], x0=x0, constant=-A @ x0, nonlinear=[cooling]
    )


ROD_RUN = {"train": "1 + sin(5 * t)", "t_end": 2, "dt": 0.02}


@pytest.mark.parametrize(
    "scheme", ["implicit_euler", "bdf2", "bdf", pytest.param("radau", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_the_target_is_as_good_as_it_claims_under_every_scheme(scheme, tolerance):
    fom = nlmm.load_model("fitzhugh_nagumo", size=60)
    run = training("fitzhugh_nagumo", t_end=1, scheme=scheme)
    basis, error = enriched(fom, request=Request(tolerance=tolerance), **run)
    assert is_met(basis)
    assert error <= 2 * basis.evidence.target_error <= tolerance / 5


def test_an_enrichment_that_adds_nothing_of_use_is_not_convergence(monkeypatch):
    fom = nlmm.load_model("spring_chain", size=60)
    moments = Space.moments
    rng = np.random.default_rng(0)

    def far_from_the_action(space, *arguments):
        if space.order < 12:
            return moments(space, *arguments)
        columns = np.zeros((120, 1))
        columns[45:60, 0] = rng.standard_normal(15)
        return [space.new_columns(columns)]

    monkeypatch.setattr(Space, "moments", far_from_the_action)
    basis, error = enriched(fom, **training("spring_chain", t_end=10))
    assert error > 1e-4
    assert "indicator not met" in basis.evidence.warnings[0]
    assert basis.evidence.target_error > error


@pytest.mark.parametrize("size", [1e99, np.inf, np.nan])
def test_two_equal_runs_that_have_blown_up_are_not_convergence(size):
    growing = np.geomspace(1, 1e99, 50)[:, None]
    run, nothing = IntermediateRun(growing, growing), np.zeros(1)
    for before, now in [(min(size, 0.1), size), (size, 0.1), (0.1, 0.1)]:
        residual = Residual(now, 0, nothing, nothing, nothing)
        assert not estimate(run, residual, Estimate(run, before), accumulation=10).error.worst < 0.1


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("stabilize", [True, False])
def test_a_model_whose_projections_blow_up_is_solved(declared, stabilize):
    basis, error = enriched(pipe(declared=declared), stabilize=stabilize, **PIPE_RUN)
    assert is_met(basis) and error <= 2 * basis.evidence.target_error < 1e-7
    assert basis.scaling.is_uniform != (stabilize and declared)


def test_the_zero_of_the_temperature_scale_does_not_matter():
    orders = []
    for ambient in (0.0, 300.0):
        fom = rod(ambient=ambient)
        rom = nlmm.reduce(fom, "auto_nlmm", tolerance=1e-4, **ROD_RUN)
        assert worst_error(outputs(fom, **ROD_RUN), outputs(rom, **ROD_RUN)) <= 1e-4
        orders.append(rom.n_states)
    assert orders[0] == orders[1]


def test_an_input_that_falls_from_its_resting_value_moves_the_model():
    fom = rod()
    held = nlmm.MatrixModel(fom.A, fom.B, fom.C, constant=-300 * fom.B.toarray().ravel())
    basis, error = enriched(held, **ROD_RUN | {"train": "300 - 20 * t"})
    assert is_met(basis) and error < 1e-7


@pytest.mark.parametrize("penalty", [1e20, 1e27, 1e30])
def test_a_boundary_value_held_by_a_penalty(penalty):
    fom = rod()
    A = fom.A.tolil()
    A[0, 0] = -penalty
    held = nlmm.MatrixModel(A.tocsr(), penalty * np.eye(60)[:, :1], fom.C, nonlinear=fom.nonlinear)
    basis, error = enriched(held, **ROD_RUN)
    assert is_met(basis) and error < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_matter_even_for_a_field_that_only_the_reaction_excites(seed):
    fom = nlmm.load_model("flame", size=4)
    states, equations = 10.0 ** np.random.default_rng(seed).uniform(-12, 12, (2, 4))
    other = fom.rescaled(states.repeat(fom.fields), equations.repeat(fom.fields))
    run = training("flame", t_end=0.02)
    basis, error = enriched(other, request=Request(order=10), **run)
    assert is_met(basis) and error <= 2 * basis.evidence.target_error < 1e-3
    changes = basis.scaling.states[:, None] * basis.V @ basis.samples.q.T
    sizes = [np.sqrt(np.mean(field**2)) for field in np.split(changes, 4)]
    assert sizes == pytest.approx(np.ones(4), rel=1e-6)


def test_it_pays_only_for_the_accuracy_that_is_asked_for():
    fom = nlmm.load_model("heat_2d", size=24)
    run = training("heat_2d", t_end=1, dt=0.01)

    def order(request, **options):
        return enriched(fom, request=request, options=options, **run)[0].V.shape[1]

    whole = order(Request())
    assert order(Request(order=4)) < order(Request(order=16)) <= whole
    assert order(Request(tolerance=1e-2)) < whole
    assert order(Request(order=4), accuracy=1e-7) == whole
    assert order(Request(order=whole + 30)) >= whole + 30


def test_an_output_of_tiny_undeclared_states_is_not_overlooked():
    large = rod()
    A = sp.block_diag([large.A, 0.1 * large.A])
    B = sp.block_diag([large.B, 1e-14 * large.B])
    fom = nlmm.MatrixModel(A, B, sp.block_diag([large.C, large.C]))
    run = ROD_RUN | {"train": ["cos(5 * t)", "t"]}
    basis, error = enriched(fom, request=Request(tolerance=1e-3), **run)
    assert error < 1e-4 or (basis.evidence.warnings and basis.evidence.target_error > 1e-2)
