"""The adaptive schemes against the published values of the IVP Test Set."""

import numpy as np
import pytest
from ivp_test_set import PROBLEMS

from cases import outputs

pytestmark = pytest.mark.filterwarnings("ignore:E is (singular|diagonal)")

# How far the error at the end may be above the tolerance of a step.
GROWTH = 2e3
# Robertson's species end far below their peaks, and the stars' close encounters magnify errors.
SENSITIVE = {"robertson": 1e5, "pleiades": 3e4}
TOLERANCES = {"bdf": (1e-5, 1e-7, 1e-9), "radau": (1e-3, 1e-5, 1e-7)}
SLOW = [pytest.mark.slow]
QUICK_UNDER_RADAU = {"hires", "van_der_pol", "akzo_nobel"}


def error(name, scheme, rtol, samples, seed=None):
    """The worst relative error. With a seed, each state and each equation gets a random unit."""
    model, t_end, published, u = PROBLEMS[name]()
    if seed is not None:
        exponents = np.random.default_rng(seed).uniform(-9, 9, (2, model.n_states))
        model = model.rescaled(*10**exponents)
    y = outputs(model, list(u), t_end, t_end / samples, scheme=scheme, rtol=rtol)
    return np.abs(y[-1, : len(published)] / published - 1).max()


def cases():
    for name in PROBLEMS:
        for samples, seed in ((1, None), (20, 0), (250, 1)):
            yield pytest.param(name, "bdf", samples, seed)
            if samples < 250:
                is_quick = name in QUICK_UNDER_RADAU and seed is None
                yield pytest.param(name, "radau", samples, seed, marks=[] if is_quick else SLOW)


@pytest.mark.parametrize(("name", "scheme", "samples", "seed"), list(cases()))
def test_the_error_falls_with_the_tolerance(name, scheme, samples, seed):
    errors = np.array([error(name, scheme, rtol, samples, seed) for rtol in TOLERANCES[scheme]])
    assert (errors < SENSITIVE.get(name, GROWTH) * np.array(TOLERANCES[scheme])).all()
    assert errors[-1] < errors[0] / 30


@pytest.mark.parametrize("scheme", ["bdf", pytest.param("radau", marks=SLOW)])
@pytest.mark.parametrize("samples", [2, 20, 200])
def test_van_der_pol_at_the_default_tolerance(scheme, samples):
    assert error("van_der_pol", scheme, None, samples) < 1e-7
