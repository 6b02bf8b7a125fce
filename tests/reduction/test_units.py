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
from nlmm.reduction import methods
from nlmm.simulation.signals import as_signal

from cases import SMALL_SIZES, outputs, rel_change, training

pytestmark = [
    pytest.mark.filterwarnings("ignore::nlmm.Notice"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
SIZES = SMALL_SIZES | {"heat_2d": 6, "heat_3d": 3, "cavity": 3, "flame": 4, "beam": 8}
QUICK = {("fitzhugh_nagumo", "pod"), ("tubular_reactor", "auto_nlmm"), ("spring_chain", "nlmm")}
NOISE = 1e-7
STEPS = 100
ORDER = 6
METHODS = [
    *((kind, None) for kind in methods.catalogue("kind")),
    *(("pod", rom) for rom in methods.catalogue("rom") if rom not in ("galerkin", "manifold")),
]


def options_for(kind, fom, run):
    """Shifts and amplitudes that suit the training run."""
    shifts = np.geomspace(2 / run["t_end"], 0.5 / run["dt"], 6)
    inputs = as_signal(run["train"], fom.n_inputs).sample(np.linspace(0, run["t_end"], STEPS))
    peak = inputs[np.abs(inputs).argmax(axis=0), np.arange(fom.n_inputs)].tolist()
    held = {"kind": "linear", "shift": shifts, "x0": 1, "input": peak}
    driven = {"kind": "linear", "shift": shifts[1], "x0": 1, "input": [f"{u} * x" for u in peak]}
    return {
        "nlmm": {"generators": held, "moments": 2, "columns": "unit", "r_defl": ORDER},
        "krylov": {"shifts": shifts, "moments": 2, "r_defl": ORDER},
        "irka": {"order": ORDER, "max_iterations": 30},
        "manifold": {"generator": driven, "degree": 2},
    }.get(kind, {"r_defl": ORDER})


def error_of(fom, y, kind, rom, run):
    """The outcome of a method: its error, or the kind of its refusal."""
    try:
        reduced = nlmm.reduce(fom, kind, rom=rom, **options_for(kind, fom, run), **run)
        return max(NOISE, min(1.0, rel_change(y, outputs(reduced, **run))))
    except nlmm.NumericalError:
        return 1.0


@pytest.mark.parametrize(
    ("name", "kind", "rom"),
    [
        pytest.param(name, kind, rom, marks=() if (name, kind) in QUICK else pytest.mark.slow)
        for name in names()
        for kind, rom in METHODS
    ],
)
def test_the_error_stays_within_a_factor_of_ten(name, kind, rom):
    fom, run = nlmm.load_model(name, size=SIZES.get(name, 24)), training(name)
    run["t_end"] = STEPS * run["dt"]
    y = outputs(fom, **run)
    try:
        as_given = error_of(fom, y, kind, rom, run)
    except nlmm.InputError as refusal:
        pytest.skip(str(refusal))
    rng = np.random.default_rng(zlib.crc32(f"{name} {kind} {rom}".encode()))
    for decades in (12, 1):  # fields that differ a little are treated otherwise
        factors = 10.0 ** rng.uniform(-decades, decades, (2, len(fom.fields)))
        rescaled = error_of(rescaled_fields(fom, *factors), y, kind, rom, run)
        assert rescaled <= 10 * as_given, factors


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
    assert rescaled < 5 * as_given < 1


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
        assert "Lyapunov" in rom.info["repair"]
        assert rel_change(y, outputs(rom, **run)) < 1e-4
