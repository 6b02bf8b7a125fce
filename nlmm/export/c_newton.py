"""The numbers of Newton's policy for the exported C, from where the Python loops have theirs."""

from typing import Any

from nlmm.export.c_equations import Equations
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
    "SMOOTH_FROM": (march.SMOOTH_FROM, "differences must shrink before the past is extrapolated"),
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
}


def newton_policy(model: Model, equations: Equations) -> dict[str, Any]:
    """What `stepping.c.j2` reads. Its arrays are added to those of the equations."""
    signs = continuation.inertia_signs(model)
    has_inertia = bool(equations.parts["E"].summands)
    return {
        "policy": _POLICY,
        "must_continue": has_inertia and not model.is_linear,
        "inertia_signs": equations.add("inertia_signs", signs) if signs.any() else None,
        "sample_positions": equations.add("sample_positions", rounding.POSITIONS),
        "left_over": equations.add("beyond_a_parabola", rounding.LEFT_OVER),
    }
