"""Unit masses between two walls, joined by hardening springs. Oscillatory, and hard to reduce."""

import numpy as np
from pydantic import Field

from nlmm.arrays import Array
from nlmm.benchmarks._parts import constants, pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.tracing import trace
from nlmm.options import Count, Options, Real

EXPERIMENT = {
    "t_end": 50,
    "dt": 0.05,
    "train": ["sin(t / 2)"],
    "test": {"unseen": ["2 * t * exp(-t / 2)"]},
}
ENVELOPE = {"force": [-1.5, 1.5]}


class Parameters(Options):
    size: Count = Field(200, ge=10)
    hardening: Real = 0.5
    damping: Real = 0.1


def build(p: Parameters) -> MatrixModel:
    k = p.size

    def f(x: Array, u: Array, mu: dict[str, float]) -> Array:
        position, momentum = x.reshape(2, k)
        elongation = np.diff(np.pad(position, 1))  # the walls stand at both ends
        tension = elongation + mu["hardening"] * elongation**3
        tension += mu["damping"] * np.diff(np.pad(momentum, 1))
        force = np.diff(tension) - mu["damping"] * momentum
        force[0] += u[0]
        return np.concatenate([momentum, force])

    return trace(
        f,
        n_states=2 * k,
        n_inputs=1,
        output=pick(2 * k, 0, 9),
        fields=[k, k],
        mu=constants(p),
        input_names=["force"],
        output_names=["position_1", "position_10"],
        field_names=["position", "momentum"],
        points=np.tile(np.arange(1, k + 1), 2),
    )
