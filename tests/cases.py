"""Small models and measures that several test files use."""

from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense
from nlmm.benchmarks._parts import benchmark

ROOT = Path(__file__).parent.parent
PAPER_NLMM = {
    "generators": {"kind": "linear", "shift": 1, "offset": 0.3, "x0": -0.29, "input": ["x", 1]},
    "interval": [0, 5],
    "snapshots": 41,
}
# Sizes for sweeps over all benchmarks, where one size for all would give these far too many states.
SMALL_SIZES = {"gas_network": 4, "chromatography": 6, "power_module": 1, "latent_heat_store": 7}
SMALL_SIZES |= {"iron_core": 4, "rubber_cantilever": 2}


def training(name, **changes):
    """A benchmark's `train`, `t_end` and `dt`, and its `scheme` if it has one."""
    experiment = benchmark(name).EXPERIMENT
    return {key: experiment[key] for key in experiment if key != "test"} | changes


def outputs(model, train, t_end, dt, **more):
    return nlmm.simulate(model, train, t_end, dt, **more).y.values


def rel_l1(y, approximation):
    return (np.abs(y - approximation).sum(axis=0) / np.abs(y).sum(axis=0)).max()


def rel_change(y, approximation):
    return rel_l1(y - y[0], approximation - y[0])


def error(fom, rom, **run):
    return rel_l1(outputs(fom, **run), outputs(rom, **run))


def basis_of(rom):
    return (rom.reconstruct(np.eye(rom.n_states)) - rom.reconstruct(np.zeros(rom.n_states))).T


def largest_angle(V, W):
    assert V.shape == W.shape
    return scipy.linalg.subspace_angles(V, W).max()


def laplacian(n):
    return sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def linear_model(n=30, m=2, p=2, seed=0):
    """Stable, with an unsymmetric A and an unsymmetric, full E."""
    rng = np.random.default_rng(seed)
    A = -np.diag(np.geomspace(1, 50, n)) + 0.5 * rng.standard_normal((n, n)) / n**0.5
    E = np.eye(n) + 0.2 * rng.standard_normal((n, n)) / n**0.5
    return nlmm.MatrixModel(A, rng.standard_normal((n, m)), rng.standard_normal((p, n)), E=E)


def as_functions(model, jacobian=True, sparsity=False):
    """The same model, known only through functions."""
    at = np.full(model.n_states, 0.37), np.ones(model.n_inputs)
    reads_states = isinstance(model, nlmm.MatrixModel) and not dense(model.D).any()
    return nlmm.FunctionModel(
        model.rhs,
        model.n_states,
        model.n_inputs,
        jacobian=model.jacobian if jacobian else None,
        sparsity=model.jacobian(*at) if sparsity else None,
        E=model.E,
        output=model.C if reads_states else model.output,
        x0=model.x0,
    )


def jacobian_mismatch(model, x, u, step=1e-6):
    J = dense(model.jacobian(x, u))
    columns = [model.rhs(x + d, u) - model.rhs(x - d, u) for d in step * np.eye(len(x))]
    return np.abs(J - np.transpose(columns) / (2 * step)).max() / np.abs(J).max()
