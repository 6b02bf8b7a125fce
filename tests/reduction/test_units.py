"""With declared fields, no method's error depends on the units of a field or of its equations."""

import zlib

import numpy as np
import pytest
from physical import (
    LINE_RUN,
    brake_disc,
    motor_with_shaft,
    relief_line,
    rescaled_fields,
    varistor_line,
)

import nlmm
from nlmm.benchmarks._parts import names
from nlmm.simulation.signals import as_signal

from cases import SMALL_SIZES, outputs, rel_change, training

pytestmark = [
    pytest.mark.filterwarnings("ignore::nlmm.Notice"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
SIZES = SMALL_SIZES | {"cavity": 3, "flame": 4, "beam": 8}
STEPS = 100
ORDER = 12
NOISE = 1e-7
OF_USE = 0.2  # a case whose error is larger proves nothing, since it could hardly get worse
SEVERAL_FIELDS = [
    name for name in names() if len(nlmm.load_model(name, size=SIZES.get(name, 24)).fields) > 1
]
CASES = [
    *((name, kind, "deim") for name in SEVERAL_FIELDS for kind in ("pod", "auto_nlmm")),
    *(
        (name, kind, None)
        for name in ("gas_network", "tubular_reactor")
        for kind in ("balanced_nlmm", "balanced_pod", "irka", "krylov", "nlmm")
    ),
    *(("gas_network", "pod", rom) for rom in ("classical_deim", "opinf", "tpwl")),
]
QUICK = [("gas_network", "pod", "deim"), ("tubular_reactor", "auto_nlmm", "deim")]


def options_for(kind, fom, run):
    """Shifts and amplitudes that suit the training run."""
    shifts = np.geomspace(2 / run["t_end"], 0.5 / run["dt"], 6)
    inputs = as_signal(run["train"], fom.n_inputs).sample(np.linspace(0, run["t_end"], STEPS))
    peak = inputs[np.abs(inputs).argmax(axis=0), np.arange(fom.n_inputs)].tolist()
    held = {"kind": "linear", "shift": shifts, "x0": 1, "input": peak}
    return {
        "nlmm": {"generators": held, "moments": 2, "columns": "unit", "r_defl": ORDER},
        "krylov": {"shifts": shifts, "moments": 2, "r_defl": ORDER},
        "irka": {"order": ORDER, "max_iterations": 30},
    }.get(kind, {"r_defl": ORDER})


def error_of(fom, y, kind, rom, run):
    reduced = nlmm.reduce(fom, kind, rom=rom, **options_for(kind, fom, run), **run)
    return max(NOISE, rel_change(y, outputs(reduced, **run)))


@pytest.mark.parametrize(
    ("name", "kind", "rom"),
    [pytest.param(*case, marks=() if case in QUICK else pytest.mark.slow) for case in CASES],
)
def test_the_error_hardly_depends_on_the_units(name, kind, rom):
    fom, run = nlmm.load_model(name, size=SIZES.get(name, 24)), training(name)
    run["t_end"] = STEPS * run["dt"]
    y = outputs(fom, **run)
    as_given = error_of(fom, y, kind, rom, run)
    assert as_given < OF_USE
    rng = np.random.default_rng(zlib.crc32(f"{name} {kind} {rom}".encode()))
    for decades in (12, 1):  # fields that differ a little are left as they are
        factors = 10.0 ** rng.uniform(-decades, decades, (2, len(fom.fields)))
        rescaled = error_of(rescaled_fields(fom, *factors), y, kind, rom, run)
        assert rescaled < min(10 * as_given, 2 * OF_USE), factors


def test_a_manifold_hardly_depends_on_the_units():
    """It holds only for its generator's inputs, so no training run above would prove anything."""
    fom, run = varistor_line(cells=6), {"train": "5 * sin(1e7 * t)", "t_end": 2e-6, "dt": 1e-8}
    generator = {"kind": "linear", "shift": 1e7j, "x0": 1}
    first, second = (
        outputs(nlmm.reduce(rescaled_fields(fom, *units), "manifold", generator=generator), **run)
        for units in ([(1e9, 1e-6), (1, 1e5)], [(1e-12, 1e3), (1e-8, 1)])
    )
    assert 10 * rel_change(first, second) < rel_change(outputs(fom, **run), first) < OF_USE


@pytest.mark.parametrize("kind", ["pod", "auto_nlmm", "nlmm", "krylov"])
def test_a_field_that_nothing_excites_costs_no_accuracy(kind):
    errors = []
    for fom in (varistor_line(cells=12), varistor_line(cells=12, idle=5)):
        run = LINE_RUN | {"t_end": 1e-7}
        errors.append(error_of(fom, outputs(fom, **run), kind, None, run))
    assert errors[1] == pytest.approx(errors[0], rel=0.2) and errors[0] < 0.5


@pytest.mark.parametrize("factors", [(1e12, 1e-12), (1e-12, 1e12)])
@pytest.mark.parametrize("kind", ["pod", "auto_nlmm", "nlmm"])
def test_a_field_that_only_a_nonlinear_term_excites(kind, factors):
    fom, run = brake_disc(), {"train": "500 * sin(4 * t)**2", "t_end": 1, "dt": 0.01}
    y = outputs(fom, **run)
    as_given = error_of(fom, y, kind, None, run)
    rescaled = error_of(rescaled_fields(fom, factors, (1, 1)), y, kind, None, run)
    assert as_given < OF_USE and rescaled == pytest.approx(as_given, rel=0.5)


def test_the_rounding_of_a_state_at_rest_does_not_steer_auto_nlmm():
    fom, run = relief_line(), {"train": "2e5 * sin(60 * t)**2", "t_end": 0.1, "dt": 5e-4}
    y = outputs(fom, **run)
    expected = rel_change(y, outputs(nlmm.reduce(fom, "pod", r_defl=10, **run), **run))
    for factors in 10.0 ** np.random.default_rng(1).uniform(-12, 12, (4, 2, 3)):
        rom = nlmm.reduce(rescaled_fields(fom, *factors), "auto_nlmm", r_defl=10, **run)
        assert rom.info["message"].startswith("indicator met")
        assert rel_change(y, outputs(rom, **run)) == pytest.approx(expected, rel=0.1)


def test_the_lyapunov_repair_of_a_stiff_free_structure_works_in_any_units():
    fom = motor_with_shaft()
    run = {"train": ["24 * (1 - exp(-50 * t))", "0.5 * sin(40 * t)**2"], "t_end": 0.3, "dt": 1e-3}
    y = outputs(fom, **run)
    options = options_for("krylov", fom, run) | {"r_defl": 12}
    for factors in 10.0 ** np.random.default_rng(5).uniform(-12, 12, (3, 2, 3)):
        rom = nlmm.reduce(rescaled_fields(fom, *factors), "krylov", **options, **run)
        assert rom.info["projection"] == "lyapunov"
        assert rel_change(y, outputs(rom, **run)) < 1e-4
