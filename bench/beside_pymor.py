"""pyMOR and nlmm in turn on the same model, steps and tolerance, on one thread: `make bench`."""

import functools
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pymor
import pymor_models
import threadpoolctl
from pymor.algorithms.pod import pod
from pymor.core.logger import set_log_levels
from timing import Run, parser_of, seconds

import nlmm
from nlmm.analysis.errors import relative_error
from nlmm.bases import pod as our_pod
from nlmm.benchmarks._parts import benchmark
from nlmm.kernels.newton import RTOL
from nlmm.roms.snapshots import Snapshots, Trajectory
from nlmm.simulation import runs
from nlmm.simulation.signals import as_signal
from nlmm.simulation.time_grid import TimeGrid
from nlmm.study.running.machine import machine

ORDER = 22
INPUTS = {  # the training inputs, in pyMOR's notation
    "fitzhugh_nagumo": "[5e4 * t[0]**3 * exp(-15*t[0]), 1.]",
    "heat_2d": "[5 * (1 - cos(2*pi*t[0]))]",
}
PAPER_PARTS = ["fom", "pod", "galerkin", "deim"]


class Case(NamedTuple):
    title: str
    theirs: Run
    ours: Run
    allowed: float  # how far the results may differ


def simulations(name: str, theirs: Any, ours: Any) -> tuple[Run, Run]:
    e = benchmark(name).EXPERIMENT
    return (
        lambda: theirs.output(input=INPUTS[name]).T,
        lambda: nlmm.simulate(ours, e["train"], e["t_end"], e["dt"]).y.values,
    )


class Paper:
    """The paper's case in both packages."""

    name = "fitzhugh_nagumo"

    def __init__(self, rtol: float) -> None:
        experiment = benchmark(self.name).EXPERIMENT
        self.u, self.t_end, self.dt = (experiment[key] for key in ("train", "t_end", "dt"))
        self.theirs = pymor_models.full_model(self.name, self.t_end, self.dt, rtol)
        self.ours = nlmm.load_model(self.name)

    @functools.cached_property
    def snapshots(self) -> Any:
        return self.theirs.solve(input=INPUTS[self.name])

    @functools.cached_property
    def basis(self) -> Any:
        return pod(self.snapshots, modes=ORDER, method="qr_svd")[0]

    def fom(self) -> Iterator[Case]:
        yield Case("FOM", *simulations(self.name, self.theirs, self.ours), 1e-7)

    def pod(self) -> Iterator[Case]:
        X, ours = self.snapshots, self.ours
        run = runs.Run(as_signal(self.u, ours.n_inputs), TimeGrid(t_end=self.t_end, dt=self.dt))
        states = np.ascontiguousarray(X.to_numpy().T)
        snapshots = Snapshots([Trajectory(run, ours.outputs(states, run.inputs), states)])

        def our_values() -> np.ndarray:
            return our_pod.basis(ours, snapshots, our_pod.Options()).singular_values[:ORDER, None]

        for method, allowed in (("qr_svd", 1e-10), ("method_of_snapshots", 1e-7)):
            yield Case(
                f"POD, against {method}",
                lambda method=method: pod(X, modes=ORDER, method=method)[1][:, None],
                our_values,
                allowed,
            )

    def rom(self, kind: str) -> Iterator[Case]:
        training = {"train": self.u, "t_end": self.t_end, "dt": self.dt}
        ours = nlmm.reduce(self.ours, "pod", r_defl=ORDER, rom=kind, **training)
        points = 2 * ORDER if kind == "deim" else 0
        theirs = pymor_models.reduced_model(self.theirs, self.basis, self.snapshots, points)
        title = f"ROM, {kind}, r = {ORDER}"
        yield Case(title, *simulations(self.name, theirs, ours), 1e-6 if points else 1e-7)


def heat(rtol: float) -> Iterator[Case]:
    experiment = benchmark("heat_2d").EXPERIMENT
    theirs = pymor_models.full_model("heat_2d", experiment["t_end"], experiment["dt"], rtol)
    yield Case("FOM, heat_2d", *simulations("heat_2d", theirs, nlmm.load_model("heat_2d")), 1e-7)


def compare(case: Case, rounds: int) -> None:
    case.ours()  # compiles the kernels, or loads them
    their_seconds, our_seconds = np.empty((2, rounds))
    for k in range(rounds):
        their_seconds[k], their_result = seconds(case.theirs)
        our_seconds[k], our_result = seconds(case.ours)
        difference = relative_error(their_result, our_result)
        if not difference <= case.allowed:
            sys.exit(f"{case.title}: the results differ by {difference:.1e}; no time is comparable")
    ratios = their_seconds / our_seconds
    cells = (
        case.title,
        f"{np.median(their_seconds):.3g}",
        f"{np.median(our_seconds):.3g}",
        f"{np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})",
        f"{difference:.0e}",
    )
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = parser_of(__doc__, [*PAPER_PARTS, "heat_2d"], default=PAPER_PARTS)
    parser.add_argument("--rounds", type=int, default=5, help="heat_2d takes half as many")
    parser.add_argument("--pymor-rtol", type=float, default=RTOL, help="its Newton's tolerance")
    arguments = parser.parse_args()
    set_log_levels({"pymor": "ERROR"})
    paper = Paper(arguments.pymor_rtol)
    parts = {
        "fom": paper.fom(),
        "pod": paper.pod(),
        "galerkin": paper.rom("galerkin"),
        "deim": paper.rom("deim"),
        "heat_2d": heat(arguments.pymor_rtol),
    }
    print(f"pyMOR {pymor.__version__}, nlmm {nlmm.__version__}, {machine()['cpu']}\n")
    print("| | pyMOR (s) | nlmm (s) | median ratio (range) | results differ by |")
    print("|---|---|---|---|---|")
    with threadpoolctl.threadpool_limits(1):
        for part in arguments.parts:
            for case in parts[part]:
                compare(
                    case, (arguments.rounds + 1) // 2 if part == "heat_2d" else arguments.rounds
                )


if __name__ == "__main__":
    main()
