"""What tracing costs: a million states, and traced models beside the same ones written as terms.

python bench/tracing.py [large | runs]
"""

import resource
import sys
import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

import nlmm
from nlmm.benchmarks._parts import benchmark

REPEATS = 5
GRAVITY = 9.81


def large() -> None:
    """Two fields on a grid: nonlinear diffusion, upwind transport and an Arrhenius reaction."""
    side = 708

    def f(x, u, mu):
        T, fuel = x.reshape(2, side, side)
        rate = mu["A"] * fuel * np.exp(-2000 / T)
        heating = 50 * rate
        for axis in (0, 1):
            padded = np.pad(np.moveaxis(T, axis, 0), ((1, 1), (0, 0)), "edge")
            padded[0] = u[0]
            k = 1 + 1e-3 * (padded[1:] + padded[:-1]) / 2
            heating += np.moveaxis(np.diff(k * np.diff(padded, axis=0), axis=0), 0, axis)
        return np.concatenate([heating, np.roll(fuel, 1, axis=0) - fuel - rate])

    start = time.process_time()
    model = nlmm.trace(f, 2 * side**2, 1, x0=np.repeat([300, 1], side**2), mu={"A": 10})
    seconds = time.process_time() - start
    unit = 1 if sys.platform == "darwin" else 1024
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(
        f"{model.n_states:,} states, {len(model.terms)} terms: {seconds:.1f} s, {gigabytes:.1f} GB"
    )


def heat_2d() -> tuple[nlmm.MatrixModel, nlmm.MatrixModel, dict]:
    by_hand = nlmm.load_model("heat_2d", size=60)
    L, B = by_hand.A, by_hand.B
    traced = nlmm.trace(
        lambda T, u: L @ (T + T**2 / 2 + T**3 / 3) + B @ u, by_hand.n_states, 1, output=by_hand.C
    )
    experiment = benchmark("heat_2d").EXPERIMENT
    return by_hand, traced, {"u": experiment["train"], "t_end": 2, "dt": 0.005}


def shallow_water(cells: int = 1000) -> tuple[nlmm.MatrixModel, nlmm.MatrixModel, dict]:
    def f(x, u):
        h, q = x.reshape(2, cells)
        h, q = np.pad(h, 1, "edge"), np.pad(q, 1, constant_values=(u[0], 0))
        flux = np.stack([q, q**2 / h + GRAVITY * h**2 / 2])
        return -(flux[:, 2:] - flux[:, :-2]) / 2 + 2 * np.diff(np.stack([h, q]), 2)

    common = {"x0": np.repeat([1, 0], cells), "fields": [cells, cells]}
    C = sp.eye_array(1, 2 * cells, k=cells // 10)
    traced = nlmm.trace(f, 2 * cells, 1, output=C, **common)
    rows = sp.eye_array(2 * cells, format="csr")
    inner = sp.eye_array(cells + 2, cells, k=-1, format="csr")
    central = (sp.eye_array(cells, cells + 2) - sp.eye_array(cells, cells + 2, k=2)) / 2
    momentum = nlmm.Term(
        f"q**2 / h + {GRAVITY / 2} * h**2",
        {"h": rows[np.pad(np.arange(cells), 1, "edge")], "q": inner @ rows[cells:]},
        into=rows[cells:].T @ central,
        inputs={"q": sp.eye_array(cells + 2, 1)},
    )
    by_hand = nlmm.MatrixModel(traced.A, traced.B, C, nonlinear=[momentum], **common)
    return by_hand, traced, {"u": "0.5 * sin(t / 10)", "t_end": 200, "dt": 0.2}


def van_der_pol() -> tuple[nlmm.MatrixModel, nlmm.MatrixModel, dict]:
    damping = nlmm.Term("-x**2 * v", {"x": [[1, 0]], "v": [[0, 1]]}, into=[[0], [1]])
    by_hand = nlmm.MatrixModel([[0, 1], [-1, 1]], [0, 1], [1, 0], nonlinear=[damping])
    traced = nlmm.trace(
        lambda x, u: [x[1], (1 - x[0] ** 2) * x[1] - x[0] + u[0]], 2, 1, output=lambda x: x[0]
    )
    return by_hand, traced, {"u": "sin(t)", "t_end": 50, "dt": 0.001}


def fastest(run: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def runs() -> None:
    for build in (heat_2d, shallow_water, van_der_pol):
        *models, run = build()
        y, y_traced = (nlmm.simulate(model, **run).y.values for model in models)
        assert np.abs(y - y_traced).max() < 1e-6 * np.ptp(y)
        by_hand, traced = (fastest(lambda m=m, run=run: nlmm.simulate(m, **run)) for m in models)
        print(f"{build.__name__}: {by_hand:.4f} s as terms, {traced / by_hand:.2f}x that traced")


if __name__ == "__main__":
    for part in (large, runs):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
