"""The numbers of Newton's policy for the exported C, from where the Python loops have theirs."""

import math
from typing import Any

from nlmm.export.c_equations import CEquations
from nlmm.export.c_text import PRECISIONS, Precision
from nlmm.kernels import gauge, implicit_step, march, newton, system
from nlmm.models.model import Model
from nlmm.simulation import continuation, rounding

_POLICY = {
    "TOLERANCE": (newton.RTOL, "for the error that remains, relative to the size of each state"),
    "CONTRACTION": (newton.CONTRACTION, "an update contracts if it is this part of the last"),
    "FASTEST_RATE": (newton.FASTEST_RATE, "no faster contraction is believed"),
    "ROUNDING": (newton.ROUNDING, "a residual is rounding at this part of its terms"),
    "UNMOVED": (newton.UNMOVED, "one that changes by less than this part has not moved"),
    "ITERATIONS": (newton.STEP_RULES.iterations, "at the most, in one attempt"),
    "SETBACKS": (newton.STEP_RULES.setbacks, "how often a new matrix may fail to contract"),
    "HALVINGS": (newton.HALVINGS, "of one damped update"),
    "REVERSALS": (newton.REVERSALS, "in a row, which an oscillation cannot make"),
    "REVERSED": (newton.REVERSED, "the cosine of a reversal, at the least"),
    "CLEARLY_NEGATIVE": (implicit_step.CLEARLY_NEGATIVE, "times the tolerance"),
    "PROBES": (implicit_step.PROBES, "on a state's way below zero"),
    "PROBE_RATIO": (implicit_step.PROBE_RATIO, "of each one's distance to the last one's"),
    "SMOOTH_FROM": (march.SMOOTH_FROM, "differences must contract before the past is extrapolated"),
    "PEAK_MEMORY": (march.PEAK_MEMORY, "a state that decays keeps this part of its peak as size"),
    "STRONG_COUPLING": (gauge.STRONG_COUPLING, "passes a size on unchanged"),
    "MOST_SWEEPS": (gauge.MOST_SWEEPS, "in which sizes are passed on"),
    "DRIFT": (gauge.DRIFT, "sizes are found again once a state has moved by this part"),
    "NO_SIZE": (gauge.NO_SIZE, "the size of a state that is zero"),
    "MAY_BE_ROUNDING": (system.MAY_BE_ROUNDING, "a smooth function contracts at this distance"),
    "SAMPLES": (len(rounding.POSITIONS), "by which the rounding is measured"),
    "SHORTEST_SPACING": (rounding.SHORTEST_SPACING, "of those, relative to the states"),
    "WIDENING": (rounding.WIDENING, "of a spacing that f does not resolve"),
    "WIDENINGS": (rounding.WIDENINGS, "at the most"),
    "ROUNDING_MARGIN": (rounding.MARGIN, "since a few samples miss the largest error"),
    "MOST_INCREMENTS": (continuation.MOST_INCREMENTS, "by which one step is lengthened"),
    "INCREMENT_GROWTH": (continuation.INCREMENT_GROWTH, "after one that succeeds"),
    "INCREMENT_CUT": (continuation.INCREMENT_CUT, "after one that fails"),
    "LEAST_INCREMENT": (continuation.LEAST_INCREMENT, "of the way so far; the root ends there"),
    # A new inverse costs about ten iterations at order 20, and more above.
    "KEEP_RATE": (0.1, "an old matrix is kept while each update is this part of the last"),
    "KEEP_SHIFT": (0.02, "and while the shift is within this part of its own"),
    "SAME_STEP": (1e-6, "steps that differ by less than this part are equal for extrapolation"),
    "SAME_INPUT": (1e-9, "an input that changes by less than this part has not jumped"),
    "BDF2_GROWTH": (2.4, "BDF2 is unstable if each step is longer than the last by 1 + sqrt(2)"),
    "STAGE": (1 - math.sqrt(0.5), "the part of a step at which the first of two stages ends"),
}

# The numbers that follow from the rounding, which is 1.2e-7 in a float.
_EPS = float(PRECISIONS["single"].limits.eps)
_TOLERANCE = 1e-6  # a looser one saves few iterations, and its errors add up over the steps
_IN_SINGLE_PRECISION = {
    "TOLERANCE": _TOLERANCE,
    "ROUNDING": 10 * _EPS,
    "PEAK_MEMORY": 4 * _EPS / _TOLERANCE,  # as in a double, four roundings of the peak are resolved
    "NO_SIZE": 1e-25,
    "MAY_BE_ROUNDING": 1e-2,
    "SHORTEST_SPACING": math.sqrt(_EPS),
    "WIDENING": 30.0,
    "LEAST_INCREMENT": 1e-4,
    "SAME_STEP": 1e-4,
    "SAME_INPUT": 10 * _EPS,
}


def policy(precision: Precision) -> dict[str, tuple[float, str]]:
    """Each macro's value, and a remark on it."""
    own = _IN_SINGLE_PRECISION if precision.type == "float" else {}
    return {name: (own.get(name, value), remark) for name, (value, remark) in _POLICY.items()}


def newton_context(
    model: Model, equations: CEquations, is_fixed: bool, settles: bool
) -> dict[str, Any]:
    """What the templates of Newton's method read. Its arrays are added to those of the equations.

    Steps with a fixed number of iterations judge nothing, but a consistent start still must.
    """
    has_policy = settles or not is_fixed
    signs = continuation.inertia_signs(model)
    is_watched = signs.any() and not is_fixed
    return {
        "has_policy": has_policy,
        "must_continue": bool(equations.parts["E"].summands) and not model.is_linear,
        "inertia_signs": is_watched and equations.add("inertia_signs", signs),
        "sample_positions": has_policy and equations.add("sample_positions", rounding.POSITIONS),
        "left_over": has_policy and equations.add("beyond_a_parabola", rounding.LEFT_OVER),
    }
