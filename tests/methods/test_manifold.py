"""The statements of section III."""

import runpy

import numpy as np
import pytest

import nlmm

from cases import ROOT, jacobian_mismatch

SLOPES = runpy.run_path(ROOT / "examples/manifold_slopes.py")
GENERATORS = {
    "linear": ({"kind": "linear", "shift": 2, "x0": 1}, lambda w: 2 * w),
    "logistic": ({"kind": "nonlinear", "rate": "x * (1 - x)", "x0": 1}, lambda w: w * (1 - w)),
    "pendulum": (
        {"kind": "nonlinear", "rate": ["x2", "-sin(x1) + x1 * x2"], "x0": [1, 0], "input": "x1"},
        lambda w: np.array([w[1], -np.sin(w[0]) + w[0] * w[1]]),
    ),
}


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("name", GENERATORS)
def test_theorem_2_the_residual_of_the_pde_is_of_the_next_degree(name, degree):
    fom, (generator, s) = nlmm.load_model("burgers", size=15), GENERATORS[name]
    rom, sizes = nlmm.reduce(fom, "manifold", generator=generator, degree=degree), []
    for w in np.outer([0.004, 0.002], [1, 0.6][: rom.n_states]):
        along = rom.reconstruct(w + 1e-30j * s(w)).imag / 1e-30  # Dnu(w) s(w), by a complex step
        sizes.append(np.abs(fom.E @ along - fom.rhs(rom.reconstruct(w), w[:1])).max())
    assert np.log2(sizes[0] / sizes[1]) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "degree", "slope"),
    [
        *(("rc_ladder", 1, 2), ("rc_ladder", 2, 3), ("rc_ladder", 3, 4)),
        *(("chafee_infante", 1, 3), ("chafee_infante", 2, 3), ("chafee_infante", 3, 5)),
    ],
)
def test_corollary_2_the_steady_state_error_falls_with_the_amplitude(name, degree, slope):
    errors = SLOPES["errors"](name, degree, size=40)
    assert SLOPES["slope"](name, errors) == pytest.approx(slope, abs=0.2)


def test_omega_inverts_nu():
    fom, generator = nlmm.load_model("rc_ladder", size=20), SLOPES["OSCILLATOR"]
    x0 = nlmm.reduce(fom, "manifold", generator=generator).reconstruct([0.03, -0.01])
    moved = nlmm.MatrixModel(fom.A, fom.B, fom.C, nonlinear=fom.nonlinear, x0=x0, mu=fom.mu)
    rom = nlmm.reduce(moved, "manifold", generator=generator)
    assert rom.x0 == pytest.approx([0.03, -0.01])
    assert jacobian_mismatch(rom, rom.x0, np.ones(1)) < 1e-7


def test_a_hundred_thousand_states():
    small, large = (
        nlmm.reduce(
            nlmm.load_model("rc_ladder", size=size), "manifold", generator=SLOPES["OSCILLATOR"]
        )
        for size in (300, 100_000)
    )
    # The signal dies away along the ladder, so its length makes no difference.
    assert large.reconstruct([0.1, 0])[:50] == pytest.approx(small.reconstruct([0.1, 0])[:50])
