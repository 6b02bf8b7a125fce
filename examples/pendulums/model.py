"""A row of damped pendulums, joined by springs. The input is a torque on the first."""

import numpy as np
import scipy.sparse as sp

import nlmm


def build(size: int = 200, damping: float = 0.5) -> nlmm.FunctionModel:
    one = sp.eye_array(size)
    springs = 25 * sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr()

    def f(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        angle, speed = x[:size], x[size:]
        torque = springs @ angle - np.sin(angle) - damping * speed
        torque[0] += u[0]
        return np.concatenate([speed, torque])

    return nlmm.FunctionModel(
        f,
        n_states=2 * size,
        n_inputs=1,
        output=lambda x: np.sin(x[[0, 4]]),  # how far two of them swing out
        sparsity=sp.block_array([[None, one], [springs, one]]),  # optional, like jacobian=
        fields=[size, size],
    )
