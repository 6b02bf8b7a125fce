"""pyMOR and nlmm in turn on the same model, steps and tolerance, on one thread: `make bench`."""

import argparse
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pymor
import pymor_models
import threadpoolctl
from pymor.algorithms.pod import pod
from pymor.core.logger import set_log_levels

import nlmm
from nlmm.analysis.errors import relative_error
from nlmm.bases import pod as our_pod
from nlmm.benchmarks._parts import benchmark
from nlmm.roms.snapshots import Snapshots, Trajectory
from nlmm.simulation import runs
from nlmm.simulation.newton import RTOL
from nlmm.simulation.signals import as_signal
from nlmm.simulation.time_grid import TimeGrid
from nlmm.study.running.machine import machine

ORDER = 22
INPUTS = {  # the training inputs, in pyMOR's notation
    "fitzhugh_nagumo": "[5e4 * t[0]**3 * exp(-15*t[0]), 1.]",
    "heat_2d": "[5 * (1 - cos(2*pi*t[0]))]",
}
Run = Callable[[], np.ndarray]
Case = tuple[str, Run, Run, float]  # the title, their run, ours, and how far the results may differ


def simulations(name: str, theirs: Any, ours: Any) -> tuple[Run, Run]:
    e = benchmark(name).EXPERIMENT
    return (
        lambda: theirs.output(input=INPUTS[name]).T,
        lambda: nlmm.simulate(ours, e["train"], e["t_end"], e["dt"]).y.values,
    )


def paper_cases(rtol: float) -> Iterator[Case]:
    name = "fitzhugh_nagumo"
    u, t_end, dt = (benchmark(name).EXPERIMENT[key] for key in ("train", "t_end", "dt"))
    theirs, ours = pymor_models.full_model(name, t_end, dt, rtol), nlmm.load_model(name)
    yield "FOM", *simulations(name, theirs, ours), 1e-7

    X = theirs.solve(input=INPUTS[name])
    run = runs.Run(as_signal(u, ours.n_inputs), TimeGrid(t_end=t_end, dt=dt))
    states = np.ascontiguousarray(X.to_numpy().T)
    snapshots = Snapshots([Trajectory(run, ours.outputs(states, run.inputs), states)])
    for method, allowed in (("qr_svd", 1e-10), ("method_of_snapshots", 1e-7)):
        yield (
            f"POD, against {method}",
            lambda method=method: pod(X, modes=ORDER, method=method)[1][:, None],
            lambda: our_pod.basis(ours, snapshots, our_pod.Options()).singular_values[:ORDER, None],
            allowed,
        )

    V = pod(X, modes=ORDER, method="qr_svd")[0]
    for kind, points, allowed in (("galerkin", 0, 1e-7), ("deim", 2 * ORDER, 1e-6)):
        their_rom = pymor_models.reduced_model(theirs, V, X, points)
        our_rom = nlmm.reduce(ours, "pod", r_defl=ORDER, rom=kind, train=u, t_end=t_end, dt=dt)
        yield f"ROM, {kind}, r = {ORDER}", *simulations(name, their_rom, our_rom), allowed


def heat_case(rtol: float) -> Case:
    name, e = "heat_2d", benchmark("heat_2d").EXPERIMENT
    theirs = pymor_models.full_model(name, e["t_end"], e["dt"], rtol)
    return "FOM, heat_2d", *simulations(name, theirs, nlmm.load_model(name)), 1e-7


def seconds(run: Run) -> tuple[float, np.ndarray]:
    """A short run is repeated, and the median taken."""
    times: list[float] = []
    while sum(times) < 0.2:
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def compare(case: Case, rounds: int) -> None:
    title, theirs, ours, allowed = case
    ours()  # the warm-up; their code has run while the case was set up
    pairs = [(seconds(theirs), seconds(ours)) for _ in range(rounds)]
    difference = relative_error(pairs[0][0][1], pairs[0][1][1])
    if not difference <= allowed:
        sys.exit(f"{title}: the results differ by {difference:.1e}, so the times mean nothing")
    times = np.array([(a[0], b[0]) for a, b in pairs])
    (their_s, our_s), ratios = np.median(times, axis=0), times[:, 0] / times[:, 1]
    spread = f"{np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})"
    print(f"| {title} | {their_s:.3g} | {our_s:.3g} | {spread} | {difference:.0e} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="heat_2d takes half as many")
    parser.add_argument("--pymor-rtol", type=float, default=RTOL, help="its Newton's tolerance")
    parser.add_argument("--no-heat", action="store_true", help="leave out heat_2d (minutes)")
    arguments = parser.parse_args()
    set_log_levels({"pymor": "ERROR"})
    with threadpoolctl.threadpool_limits(1):
        print(f"pyMOR {pymor.__version__}, nlmm {nlmm.__version__}, {machine()['cpu']}\n")
        print("| | pyMOR (s) | nlmm (s) | median ratio (range) | results differ by |")
        print("|---|---|---|---|---|")
        for case in paper_cases(arguments.pymor_rtol):
            compare(case, arguments.rounds)
        if not arguments.no_heat:
            compare(heat_case(arguments.pymor_rtol), (arguments.rounds + 1) // 2)


if __name__ == "__main__":
    main()
