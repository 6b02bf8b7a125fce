"""kind: auto takes the cheaper route to POD's basis, and says which."""

import numpy as np
import pytest
from physical import LINE_RUN, rescaled_fields, varistor_line

import nlmm
from nlmm.bases import auto
from nlmm.bases.nlmm.work import Work

from cases import basis_of, error, laplacian, largest_angle

FLUXES = {"input": "a * (1 - cos(6 * t))", "vary": {"a": [1, 6]}, "samples": 4}
HEAT_RUN = {"train": FLUXES, "t_end": 1, "dt": 0.005}
UNSEEN = HEAT_RUN | {"train": "4 * sin(4 * t)**2"}


def test_a_small_model_is_simulated_and_gets_the_rom_of_pod_in_any_units():
    fom = rescaled_fields(varistor_line(cells=20), (1e6, 1e-3), (1, 1))
    run = LINE_RUN | {"t_end": 1e-7}
    ours = nlmm.reduce(fom, "auto", r_defl=12, **run)
    theirs = nlmm.reduce(fom, "pod", rom="deim", r_defl=12, **run)
    assert "auto simulated the full model" in ours.info["message"]
    assert ours.info["fom_steps"] == 100
    assert error(theirs, ours, **run) < 1e-8


def test_many_runs_of_a_larger_model_take_no_full_order_step():
    fom = nlmm.load_model("heat_2d", size=40)
    rom = nlmm.reduce(fom, "auto", r_defl=10, **HEAT_RUN)
    assert "auto enriched" in rom.info["message"] and rom.info["fom_steps"] == 0
    assert rom.terms[0].n_points < 100
    assert error(fom, rom, **UNSEEN) < 1e-3


def test_enrichment_is_given_up_when_it_has_cost_as_much_as_simulating(monkeypatch):
    counts = []
    monkeypatch.setattr(Work, "enrichment", lambda work, _: counts.append(work) or 0.0)
    fom, run = nlmm.load_model("spring_chain", size=60), {"train": 1, "t_end": 60, "dt": 0.3}
    rom = nlmm.reduce(fom, "auto", r_defl=10, **run)
    assert "after enrichment had cost as much" in rom.info["message"]
    assert 0 < counts[0].spent <= counts[0].simulation
    pod = nlmm.reduce(fom, "pod", r_defl=10, **run)
    assert largest_angle(basis_of(rom), basis_of(pod)) < 1e-6


def test_an_enrichment_that_fails_is_replaced_by_simulation_and_that_is_said(monkeypatch):
    def diverge(*_):
        raise nlmm.NumericalError("the intermediate ROM still diverges")

    monkeypatch.setattr(Work, "enrichment", lambda *_: 0.0)
    monkeypatch.setattr(auto, "first_state", diverge)
    fom, run = nlmm.load_model("burgers", size=120), {"train": 0.5, "t_end": 1, "dt": 0.02}
    rom = nlmm.reduce(fom, "auto", tolerance=1e-3, **run)
    assert "since enrichment gave no reference" in rom.info["message"]
    assert error(fom, rom, **run) <= 1e-3


@pytest.mark.slow
def test_it_balances_where_that_adds_little_and_gains_by_it(monkeypatch):
    monkeypatch.setattr(auto, "AUTO", auto.Settings(balancing=100.0))
    monkeypatch.setattr(Work, "simulation", np.inf)
    fom = nlmm.load_model("heat_2d", size=40)
    balanced = nlmm.reduce(fom, "auto", r_defl=8, **HEAT_RUN)
    assert "auto enriched and balanced" in balanced.info["message"]
    one_sided = nlmm.reduce(fom, "auto_nlmm", rom="deim", r_defl=8, **HEAT_RUN)
    assert balanced.info["change_estimate"] < one_sided.info["change_estimate"] / 5


def test_a_function_that_cannot_be_sampled_is_projected():
    L = 100 * laplacian(30)
    fom = nlmm.FunctionModel(lambda x, u: L @ x - x**3 + u[0], 30, 1, output=np.eye(30)[[5]])
    run = {"train": "sin(t)", "t_end": 2, "dt": 0.05}
    assert error(fom, nlmm.reduce(fom, "auto", r_defl=5, **run), **run) < 1e-3
    with pytest.raises(nlmm.InputError, match="auto needs `train`"):
        nlmm.reduce(fom, "auto", r_defl=5)
